"""Fit the `srsran` modem to measurements of that receiver, and measure its error."""
