"""`harqopt fit`: the fading law of a measured trace.

`api` reads the trace and makes a row for each of its groups. `channel_fit` fits one group, with the
estimators of `analytics.traces`. `logging_faults` gives the warnings about the log, and `caveats`
those about the fitted law. `example` simulates a trace to try the command on.
"""
