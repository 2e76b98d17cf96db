"""The page of a table from `optimize` or `outage`. Start at `page`."""
