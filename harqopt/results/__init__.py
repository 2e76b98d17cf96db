"""Checkpoints, result tables, policies and plots."""
