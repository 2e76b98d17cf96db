"""Result tables as CSV, JSON, Parquet and xlsx. Start at `tables`."""
