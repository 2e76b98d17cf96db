"""The best trial of each site, by the method that suits its variables.

Sites that have at most one range are scanned together. Any other site is searched alone, just as a
plain search would with the same seed. So is one for which a scan cannot tell the nearest miss.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.distinct import distinct_rows
from harqopt.optimizer.search.objective import Bound, BoundedObjective
from harqopt.optimizer.search.problem import Problem
from harqopt.optimizer.search.settings import Settings
from harqopt.optimizer.search.sites.bisection import leaders
from harqopt.optimizer.search.sites.points import NO_CANDIDATE, Evaluated, SiteProblems
from harqopt.optimizer.search.sites.ranges import varied_at
from harqopt.optimizer.search.sites.scan import grid_points, scan
from harqopt.optimizer.search.space import Space
from harqopt.optimizer.search.vary import at_highest, space_at
from harqopt.results.search.trials import Trial
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.limits import QUANTITY_LIMITS
from harqopt.scenarios.result_columns import LAYERS_USED


@dataclass(frozen=True)
class SiteResult:
    """A site's `best` trial or nearest miss, and the objective at a feasible start, or NaN."""

    best: Trial
    at_start: float


def best_of_sites(sites: Batch, settings: Settings, floors: FloatArray) -> list[SiteResult]:
    """Search each site for the one objective, with its own floor on the LTAT unless that is 0."""
    (objective,) = settings.objectives
    results: dict[int, SiteResult] = {}
    each_site = [sites.take(np.array([row])) for row in range(len(sites))]
    spaces = [space_at(varied_at(settings.varied, site), site) for site in each_site]
    for rows in _alike_sites(at_highest(settings.varied, sites), floors, spaces):
        aims = [BoundedObjective(objective, _floor(floors[row])) for row in rows]
        problems = SiteProblems(
            sites.take(rows), [spaces[row] for row in rows], settings.bounds, aims
        )
        scanned = _scanned(problems) if grid_points(problems.space) else {}
        for site, row in enumerate(rows.tolist()):
            if site in scanned:
                results[row] = scanned[site]
            else:
                bounds = (*settings.bounds, *aims[site].bounds)
                problem = Problem(each_site[row], spaces[row], bounds)
                results[row] = _explored(problem, settings)
    return [results[row] for row in range(len(sites))]


def _alike_sites(sites: Batch, floors: FloatArray, spaces: list[Space]) -> Iterator[IntArray]:
    """The sites in groups that have the same variables, the same model and the same constraints."""
    has_range = np.array([not space.is_finite for space in spaces])
    traits = [has_range, floors > 0, *(sites.has(name) for name in QUANTITY_LIMITS)]
    for rows in sites.alike_rows():
        _, kind = distinct_rows([has[rows].astype(float) for has in traits])
        for number in np.unique(kind):
            yield rows[kind == number]


def _floor(ltat: float) -> tuple[Bound, ...]:
    return (Bound("ltat", float(ltat), floor=True),) if ltat > 0 else ()


def _scanned(problems: SiteProblems) -> dict[int, SiteResult]:
    """The results of the sites that a scan settles."""
    spaces = problems.spaces
    start_values = np.array([[v.start for v in space.variables] for space in spaces])
    starts = problems.solve(np.arange(len(spaces)), start_values)
    points = Evaluated.joined([*scan(problems), starts])
    best = points.take(leaders(points.site, points.log_score, points.excess))

    is_settled = best.excess <= 0
    if problems.fixes_rate or problems.goal.equals_optimize:
        # Under other constraints, a rate that was not tried may come nearer or meet them all.
        is_settled = ~np.isnan(best.rate)
    at_start = np.where(starts.excess <= 0, starts.objective, np.nan)
    return {
        site: SiteResult(_trial(problems.space, best, site), float(at_start[site]))
        for site in np.flatnonzero(is_settled).tolist()
    }


def _trial(space: Space, points: Evaluated, row: int) -> Trial:
    """One of `points` as a trial. It has only those results that the table does not find again."""
    names = [variable.name for variable in space.variables]
    point = space.point(dict(zip(names, points.values[row].tolist(), strict=True)))
    results = {"rate": float(points.rate[row]), LAYERS_USED: float(points.layers[row])}
    candidate = None if points.candidate[row] == NO_CANDIDATE else int(points.candidate[row])
    miss = max(float(points.excess[row]), 0.0)
    return Trial(point, results, miss, candidate, bool(points.binding[row]))


def _explored(problem: Problem, settings: Settings) -> SiteResult:
    """The result of a plain search at one site."""
    # These load Optuna and SciPy's optimisers, which a scan is spared.
    from harqopt.optimizer.search.strategy.course import run_strategy
    from harqopt.optimizer.search.strategy.trial_log import TrialLog
    from harqopt.results.search.studies import quiet_optuna

    with quiet_optuna():
        # Only a front reads `keeps_rate_up`.
        outcome = run_strategy(problem, settings, TrialLog(problem.space), keeps_rate_up=True)
    (best,) = outcome.best
    start = outcome.start
    return SiteResult(best, start.results[settings.objectives[0]] if start.feasible else np.nan)
