"""A policy in other formats, a file for each. Start at `formats`."""
