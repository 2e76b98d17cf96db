"""Measuring an outage on channels with taps and antennas, for `verify` and the audit.

`measure` is the way in. `splitting` draws the channels that matter, `reports` those that give a
report, and `channels` turns the draws into SINRs. None of this uses `analytics.wideband`, which it
is there to check.
"""
