"""`harqopt replay`: a policy over a trace, beside an outer loop and the best fixed offset.

`replay.py` leads through the work. `setup.py` takes the link, the timing and the limits from the
policy, and `trace_episode.py` turns the trace into an episode. `compare.py` then plays each rule on
it with the engine of `analytics.closed_loop`, and `scores.py` scores the totals.
"""
