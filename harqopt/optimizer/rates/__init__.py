"""Choosing the rate with the most throughput that meets the limits.

Start at `free_rate.best_rate`, which may choose any rate, or at `candidates.best_candidate`, which
chooses from a rate set. Both return a `choice.Choice`, and maximise a `goal.Goal`.

A free rate is found from whole outage curves, with the help of `guess`, `screening` and
`intervals`. A rate set, and a free rate under a model that gives no curves (`without_scanner`), go
through `ranking`, which evaluates rates one by one and skips those that `ltat_bounds` rules out.
"""
