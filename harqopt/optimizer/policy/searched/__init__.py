"""`harqopt policy --search`: tables whose rows carry a study's varied fields beside the MCS.

An *option* is a candidate with a point, which gives each varied field a value. A table goes through
these modules in order:

    study            the study, and what of it a table cannot keep
    table_space      the values that a row can hold, and the scenarios that follow from them
    proposals        options that may make good rows, each from a `row_problem`
    choose           an option for each cell of 0.1 dB, among those and the plain table's
    options          what is known of each option in each cell, and the proofs
    further_limits   the bounds on `mean_power` and on the study's other limits
    tables           the rows, and what they gain over the plain table
    remarks          what to tell the user of the result

Only `options` and `further_limits` bear on safety. The others decide how much a table carries.
"""
