"""Tables whose rows carry searched fields, such as the power of each round, beside the MCS.

A row's MCS keeps the limits only together with that row's fields. So whatever reads such a table
either takes the two together, or refuses the table.

- `search` is the data: which fields the rows give, and the study's further limits.
- `scenarios` gives the scenarios of one row, and `faults` what can be wrong in a stored table.
"""
