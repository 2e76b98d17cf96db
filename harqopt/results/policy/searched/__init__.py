"""Tables whose rows carry searched fields, such as the power of each round, beside the MCS.

A row's MCS keeps the limits only together with that row's fields. So whatever reads such a table
either takes the two together, or refuses the table.

- `scenarios` gives the scenarios of one row, and `faults` what can be wrong in a stored table.
- `columns` gives the fields to lookups and exports, and `refusal` stops the other readers.
- `carrying_over` says where a row may serve beyond its interval, or in other conditions.
"""
