"""Every method against the truth: `python -m benchmarks.validation` writes docs/validation.md."""
