"""A user's own table of thresholds, as `assess` reads it.

`reader` reads a file and parts it into tables, with the help of `columns`, which finds and parses
the two columns that matter. `settings` reads what each table says that it is for, and `checks`
refuses or doubts a table that belongs to another rate set. `cqi` reads the thresholds of a
terminal's CQIs, for `export`.
`c_source` reads the arrays of a stack's source file.
"""
