"""Single values as people type them, and the messages about those that are wrong."""
