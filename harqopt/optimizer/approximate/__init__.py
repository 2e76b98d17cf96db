"""The outage and the best rate by the methods other than the exact one, for comparison with it.

`method` holds the user's choice. `curves` gives a scenario's outage at any rate by that method, and
`scanning` finds the best rate on such a curve. Sweeps call `estimates` for its result rows.
"""

from harqopt.optimizer.approximate.method import Method

__all__ = ["Method"]
