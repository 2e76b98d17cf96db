"""Logs and traces of SNRs over time, as `fit`, `replay` and `lookup` read them."""
