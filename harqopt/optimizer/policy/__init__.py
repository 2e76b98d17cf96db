"""`harqopt policy`: building tables from SNR to rate index, and explaining them.

`build` is the entry, and a table goes through these modules in order:

    plan             which tables there are, and the scenarios that each must serve
    cover, bounds/   a prover of the limits for each of those scenarios
    snr_grid         the cells of 0.1 dB that each get a rate
    feasibility      what is known so far of each candidate at each SNR
    choose           the best candidate for each cell, by `ties`, or by `monotone` if rows ascend
    tables           the rows, with the values that `table_evaluator` finds for them
    remarks          what to tell the user of the result

A table on average goes from its plan through `average/` instead. `reports/` has what that needs to
know of the reports, and gives the provers the outages behind a noisy one.

A table whose rows carry searched fields goes from its plan through `searched/`, which uses the same
provers.

The table of a class is built by any of these, again and again, under the search of `classes/`.

A controller for unknown channels has no such tables, and is built in `adaptive/`.

`resumable` keeps finished work in a checkpoint. `explain` and `performance` evaluate a finished
policy, for `lookup --explain` and for its report.
"""
