"""`harqopt replay`: a policy or thresholds over a trace, beside an outer loop and a fixed offset.

`api.py` leads through the work, with the setup, the rules and the scores of
`optimizer.closed_loop`. `best_offset.py` is the rule with hindsight, `wideband.py` says what a
trace misses of a band, `links.py` joins the replays of `--by`, and `notes.py` words the rest.
"""
