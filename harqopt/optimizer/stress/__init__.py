"""`harqopt stress`: a rule beside an outer loop, on simulated channels that are not as planned.

`planned.py` finds the channel that the rule was meant for, and `departures.py` lists the ways in
which the truth may differ. `job.py` plays them in independent parts, `resumable.py` keeps those,
and `api.py` pools them into rows. The rules and the scores are those of `optimizer.closed_loop`.
"""
