"""`harqopt search --sites`: a search for each row of a site list, as the question of a sweep.

Start at `question`, which gives each site its row: the best point with and without its relay, and
whether that meets its demand. `best` chooses the method. With at most one range among the
variables, `scan` searches many sites at once: `points` evaluates them, and `bisection` says where.
Any other site gets the `strategy` of a plain search. `ranges` keeps a strong site's relay within
the SNRs that the models take.
"""
