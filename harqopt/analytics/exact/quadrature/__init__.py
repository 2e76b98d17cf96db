"""Nodes and weights for the integrals over a round's SNR and over the common factor."""
