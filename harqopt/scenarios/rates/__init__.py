"""Rate sets: the finite choices of a real radio, from a standard or from the user's table.

`load` is the entry point, and gives a `RateSet`. For the user's own set it calls `user_table`,
where `headers` finds the columns and `printed` turns cells such as 16QAM into numbers.
`listing` shows the sets in Python.

`curves` adds the BLER curves of the user's modem to a set, from the points that `bler_curves` and
`sionna` read. `stated` checks that they are of that set, `mixtures` that they are of one link, and
`noise` judges them by their trials. `candidates` pairs the rows of a set with numbers of layers,
and `eligibility` says which of those may be sent.
"""
