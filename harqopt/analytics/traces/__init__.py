"""Numerics on time series of SNRs: simulating them, averaging them, and estimating their law."""
