"""Logs and traces of SNRs over time, as `fit`, `replay` and `lookup` read them.

`times` reads the column of times, and `measurements` the column of SNRs. `trace` joins the two
into a `Trace`, which is sorted and divided into groups and stretches.
"""
