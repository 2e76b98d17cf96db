"""`tune --stack`: a real stack's loop, as that stack runs it and as it is configured.

`loop` declares what the search needs of one, and `srsran` and `oai` give it. `chosen` makes one of
the user's options.
"""
