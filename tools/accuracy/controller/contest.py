"""Playing the controller and its rivals on some cases, with the slow steps cached."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import joblib
import numpy as np

from harqopt.analytics.closed_loop.controller.design import Design
from harqopt.analytics.closed_loop.controller.rule import Controller
from harqopt.analytics.closed_loop.controller.spec import ControllerSpec
from harqopt.analytics.closed_loop.controller.tables import OrderTables, TableJob
from tools.accuracy.controller.case import Case, episode_of
from tools.accuracy.controller.rivals import Rivals, rivals_on
from tools.accuracy.controller.scoring import Score, Scorer
from tools.accuracy.harness import cached, mapped

_LOOP = "harqopt/analytics/closed_loop"
_MODEMS = ("harqopt/analytics/modems/**/*.py", "harqopt/analytics/harq.py", f"{_LOOP}/link.py")
# A controller's tables depend on these files, besides their job.
TABLE_SOURCES = (
    *_MODEMS,
    *(f"{_LOOP}/controller/{name}.py" for name in ("classes", "outages", "tables")),
)
# An episode and its rivals depend on these files, besides their case.
EPISODE_SOURCES = (
    *_MODEMS,
    *(f"{_LOOP}/{folder}*.py" for folder in ("", "simulated/", "rules/")),
    *(f"harqopt/analytics/{folder}/**/*.py" for folder in ("fading", "receivers")),
    *(
        f"harqopt/analytics/wideband/{name}.py"
        for name in ("eigenmodes", "equaliser", "resolution")
    ),
    "harqopt/analytics/traces/jakes_trace.py",
    "harqopt/optimizer/closed_loop/simulated_episode.py",
    *(f"tools/accuracy/controller/{name}.py" for name in ("case", "rivals", "scoring")),
)


@dataclass(frozen=True)
class Contest:
    """How the controller and its rivals did on one case."""

    case: Case
    limits: Mapping[str, float]
    controller: Score
    rivals: Rivals


def contests(cases: Sequence[Case], jobs: int = 1, *, use_cache: bool = True) -> list[Contest]:
    specs = _controllers(cases, jobs, use_cache)
    calls = [(case, spec, use_cache) for case, spec in zip(cases, specs, strict=True)]
    return mapped(_contest, calls, jobs, "Cases")


def _controllers(cases: Sequence[Case], jobs: int, use_cache: bool) -> list[ControllerSpec]:
    """The controller of each case. Cases with the same link, limits and ranges share the tables."""
    designs = [_design(case) for case in cases]
    keys = [joblib.hash(design.job) for design in designs]
    tables = cached(_tables, *TABLE_SOURCES, use=use_cache)
    distinct = dict(zip(keys, designs, strict=True))
    calls = [(design.job, design.parts) for design in distinct.values()]
    parts = dict(zip(distinct, mapped(tables, calls, jobs, "Controllers"), strict=True))
    return [
        design.spec(parts[key], case.cqi_snr_db())
        for case, design, key in zip(cases, designs, keys, strict=True)
    ]


def _design(case: Case) -> Design:
    scenario, link = case.loaded()
    times_ms = case.value("rtt_ms"), case.value("report_age_ms")
    return Design.of(link, scenario.limits, scenario.harq, *times_ms, case.ranges)


def _tables(job: TableJob, parts: int) -> list[OrderTables]:
    return [job.tables(part) for part in range(parts)]


def _contest(case: Case, spec: ControllerSpec, use_cache: bool) -> Contest:
    scenario, _ = case.loaded()
    # A flat episode is about as quick to simulate as to read.
    keeps_episode = use_cache and scenario.propagation.needs_wideband
    episode = cached(episode_of, *EPISODE_SOURCES, use=keeps_episode)(case)
    levels_db = None
    if case.cqi_table:
        levels_db = spec.arrays.cqi_tenths_db / 10
        cqi = np.searchsorted(case.cqi_snr_db(), episode.report_db, side="right")
        episode = replace(episode, report_db=levels_db[cqi])

    scorer = Scorer(episode, case.is_scored(episode))
    rivals = cached(_rivals, *EPISODE_SOURCES, use=use_cache, ignore=["scorer"])
    limits = dict(scenario.limits)
    return Contest(
        case, limits, scorer.score(Controller(spec)), rivals(scorer, limits, (case, levels_db))
    )


def _rivals(scorer: Scorer, limits: Mapping[str, float], key: object) -> Rivals:
    """The cache knows the scorer by `key`, which is far quicker to hash."""
    return rivals_on(scorer, limits)
