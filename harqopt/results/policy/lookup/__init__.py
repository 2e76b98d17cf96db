"""`harqopt lookup` and `Policy.lookup`: applying a policy to SNRs from flags, logs or Python.

`series` takes the rows from Python, and `logs` from flags or, with `log_columns`, from a file. Both
call `rows.look_up`. That averages the SNRs with `history`, finds the tables of all rows at once
with `row_groups`, and tells the user of the result with `remarks`. `ranks` adds the layers, and
`antennas` keeps the SNR at an antenna apart from the SINR after the equaliser.
"""
