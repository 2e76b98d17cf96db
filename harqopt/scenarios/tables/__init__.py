"""Users' tables in every format. Start at `reader`."""
