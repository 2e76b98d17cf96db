"""Fit the `nr` model to the bit-level link, and measure its error."""
