"""Benchmarks and the validation page: run each module with `python -m`."""
