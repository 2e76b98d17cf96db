"""Rate sets: the finite choices of a real radio, from a standard or from the user's table."""
