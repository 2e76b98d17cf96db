"""The page of a search and its trials. Start at `page`."""
