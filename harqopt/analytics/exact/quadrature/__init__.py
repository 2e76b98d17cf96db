"""Nodes and weights for the integrals over a round's SNR and over the common factor.

`nodes` and `radial` make two kinds of rule. `node_counts` says how dense they must be, and
`templates` lets similar links share them. `bessel` tabulates the costly factor of the density.
"""
