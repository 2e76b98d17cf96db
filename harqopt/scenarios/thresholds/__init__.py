"""A user's own table of thresholds, as `assess` reads it. Start at `reader`."""
