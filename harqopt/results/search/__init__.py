"""What a search records: its trials, its journal, and reading either back."""
