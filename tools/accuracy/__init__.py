"""The accuracy promise, checked against a slow reference: run `python -m tools.accuracy`."""
