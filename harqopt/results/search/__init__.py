"""What a search records: its trials, its journal, and reading either back.

`trials` defines a trial and the objectives. While `optimizer.search` runs, its trials are kept as
Optuna's `studies`, in the file of a `journal` or in a `storage` such as a database. `signature`
recognises a journal, and `reading` gives a report what a search left behind.
"""
