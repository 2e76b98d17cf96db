"""A policy in other formats, for `harqopt export` and `Policy.save`.

`formats` picks the format by the suffix. `rows` makes the table of CSV, Parquet and xlsx, which
`matlab` writes too. `c_header` writes a C header with a lookup function, and `stacks` one with the
`arrays` of `srsran` or `oai`. `srsran_downlink` maps CQIs to MCSs, by the SNRs of `cqi_scale`. All
headers get their comments from `c_comments`. `settings` writes a stack's configuration.
"""
