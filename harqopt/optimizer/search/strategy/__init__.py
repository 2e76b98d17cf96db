"""The search at one grid point, which proposes points and asks a `Problem` about them.

Start at `course`. `explore` samples points. `local` improves the best of them, with `polish` for
the continuous variables. `trial_log` collects their trials, and takes those that it can from a
journal.
"""
