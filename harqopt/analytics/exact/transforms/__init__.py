"""Laplace transforms of what a receiver accumulates, from one round up to every term."""
