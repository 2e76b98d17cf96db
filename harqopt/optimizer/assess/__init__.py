"""`harqopt assess`: whether a user's own thresholds keep the limits. Start at `api`."""
