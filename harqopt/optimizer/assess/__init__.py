"""`harqopt assess`: whether a user's own thresholds keep the limits.

`api` is the entry, and the work goes through these modules in order:

    subjects   the tables of a file or a policy, each with what it says that it is for
    plan       the cases: each table in each scenario that it must serve
    rows       the values and the verdict of each threshold of a case
    notes      what was assumed and what was found, in sentences
"""
