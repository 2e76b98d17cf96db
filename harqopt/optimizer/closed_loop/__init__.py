"""What `replay`, `stress` and `tune` share: from a user's rule and channel to rows of scores.

`given_rule.py` reads the rule, `setup.py` takes its tables, timing and limits, and
`play_options.py` names the rules to play. `trace_episode.py` and `simulated_episode.py` make the
episodes. `compare.py` plays each rule on one with the engine of `analytics.closed_loop`,
`scores.py` scores the totals, and `verdicts.py` judges those.
"""
