"""What a finished tuning gives the user.

`rows` makes the table, with the `remarks` on each row. `saved_thresholds` makes the table of the
thresholds, and `saved_settings` writes a real stack's loop as that stack's keys.
"""
