"""Search over several fields at once: Optuna explores, SLSQP finishes, the rate is solved for.

`study` reads and checks the [search] table, `strategy` is the search at one grid point, `run`
spreads the grid over the cores, and `table` evaluates the best trials again for the result.
"""
