"""What a search records: its trials, its journal, and reading either back.

`trials` defines a trial and the objectives. `journal` stores trials while `optimizer.search` runs,
and `signature` recognises such a file. `reading` gives a report what a search left behind.
"""
