"""Every method against the truth: `python -m tools.validation` writes docs/validation.md."""
