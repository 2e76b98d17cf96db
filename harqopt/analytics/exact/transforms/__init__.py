"""Laplace transforms of what a receiver accumulates, from one round up to every term.

`conditional` transforms one round given the common factor. `integrand` multiplies rounds and
averages over that factor, and `information` runs both for a batch of links. `spectra` keeps the
results, and pairs runs into terms.
"""
