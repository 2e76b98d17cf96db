"""One module for each file format that a table can come in. `tables.reader` chooses."""
