"""Outage by a second construction, which shares no numerics with harqopt.

harqopt inverts Laplace transforms. Here densities are convolved in real space, round after round,
by adaptive quadrature on their logarithms. Every sum has positive terms, so a tail of 1e-60 is
as easy as the bulk.

    kernels   the two inner loops, compiled
    density   a log density as adaptive piecewise polynomials; sums and tails
    fading    the density of what a link delivers in a run of rounds
    protocol  the outage after each round, at any rate
    optimum   the best rate, by exhaustive scan
"""
