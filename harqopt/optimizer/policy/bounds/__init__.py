"""Showing that an MCS keeps the limits over a stretch of SNRs, and finding its worst point.

`prover.LimitProver` says what can be asked of one scenario. These provers answer:

    prover               outages from          a stretch is settled by
    ExactProver          the exact model       the bound of `bounding_prover`
    ScreenedCheck        the sampler           a check at every 0.1 dB
    SteadyProver         the sampler           the bound of `bounding_prover`
    WidebandCheck        the wideband sampler  a check at every 0.1 dB, on reports
    FallingCurveCheck    the wideband sampler  a check at its start, on the mean

All but the first build on `SampledLimitCheck`.
`cover.prover_for` picks one, and no other code asks which it has.
"""
