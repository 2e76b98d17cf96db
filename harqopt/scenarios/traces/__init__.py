"""Logs and traces of SNRs over time, as `fit`, `replay`, `tune` and `lookup` read them.

`times` reads the column of times, with `dates` for unusual ones and `slots` for a log without it.
`measurements` reads the column of SNRs, and `scale` questions its values. `links` tells terminals
and cells apart, and `runs` finds where a clock starts again. `trace` joins all that into a `Trace`,
which is sorted and divided into groups and stretches. `long_logs` bounds the memory.
"""
