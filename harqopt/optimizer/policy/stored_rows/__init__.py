"""Evaluating the rows of a finished searched table, each at its own fields.

`ratios` gives the results that a study's further limits bound, for `verify` too. `explain` is
`lookup --explain` for such a table.
"""
