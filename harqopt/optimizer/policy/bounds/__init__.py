"""Showing that an MCS keeps the limits over a stretch of SNRs, and finding its worst point."""
