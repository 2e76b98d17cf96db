"""Answering one question about many scenarios, for `harqopt optimize` and `harqopt outage`.

Start at `sweep`. It has `chunks` cut the scenarios, and `solve` compute each chunk. A library call
collects the results in memory, and a command has `resumable` write them through a checkpoint.
`output` checks the output file beforehand, and `forecast` serves `--dry-run`.
"""
