"""Averages over a scenario's reports, for tables on average and for noisy reports.

The model gives the outage at one *true* report. `distribution` says how often each occurs, and
what a scheduler sees of it through noise and bias. `curves` holds the outages at all of them, each
only as closely as it counts. `noisy_cache` joins the two into the outage given a noisy report.
`falling` warns of a table that sends less as the report rises.
"""
