"""`harqopt search`: the best values of several fields at once, each point at its best rate.

Optuna explores the fields, SLSQP finishes the promising points, and the rate is always solved for.
The modules, in the order in which a search uses them:

- `study` reads a study file and checks it as a whole. `settings` reads its [search] table, and
  `vary` its [search.vary], which gives the variables of `space`.
- `run` spreads the study's grid points over the cores, and `strategy` leads the search at each.
- `problem` turns points into trials. `objective` ranks trials, and `goal` puts the same ranking
  to the rate solver.
- `table` evaluates the best trials again for the result.
- `sites` searches each row of a site list instead, on the sweep.

`api` is the entry from Python, and `optuna_objective` serves a user's own Optuna study. `store`
opens the journal or the storage that a search was given.

A *point* gives each variable a value, a *trial* is a point with a
rate and its results, and an *aim* is an objective with bounds of its own.
"""
