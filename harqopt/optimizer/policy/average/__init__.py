"""`policy --promise average`: the table with the most throughput whose limits hold on average.

With j(y) the table's candidate at the report y, it solves

    maximise    the mean over the scenarios of E[bits(y, j(y))] / E[rounds(y, j(y))]
    subject to  E[loss(y, j(y))] ≤ target, and likewise for each limit, in each scenario.

    conditions   each scenario's averages under any table, from the curves of `policy.reports`
    prices       the best mix of tables, with a price on each limit
    splices      from that mix to one table
    choose       proposes tables and samples what they rest on, until one is shown to be best
    tables       the rows and the averages that are recorded
    draft        the samples of an unfinished table
    remarks      what to tell the user of the result
    explain      why a report has its MCS
"""
