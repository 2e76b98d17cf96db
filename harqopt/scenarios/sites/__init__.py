"""Site lists: tables with a scenario in each row.

`site_columns.read_sites` decides what each column is, and gives a `sites.SiteList`. It draws on
`optional_columns` for fields that count only in some runs, on `earlier_results` for the output of a
run that is fed back in, on `logged_index` for the MCS of a log, and on `option_columns` and
`unread_columns` for notes on what is not read.
"""
