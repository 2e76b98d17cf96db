"""Answering one question about many scenarios, on any number of cores and machines.

Start at `sweep`. It has `chunks` cut the scenarios, and its `question` answer each chunk. That of
`optimize` and `outage` is `rate_question`, whose work is in `solve`. A library call collects the
results in memory, and a command has `resumable` write them through a checkpoint. `output` checks
the output file beforehand, and `forecast` serves `--dry-run`.
"""
