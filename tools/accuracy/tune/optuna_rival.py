"""Set the grids of `tune` against Optuna's TPE at equal plays, with and without `--shape`.

Both search the same packets, on the modem's thresholds for 10%. Each one's best gain and shape then
go through the last pass of `tune`, on fresh packets, and the LTAT of that choice is printed.
"""

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import optuna
import pandas as pd
from scipy.special import expit, logit

from harqopt.analytics.closed_loop.engine import play
from harqopt.analytics.closed_loop.episode import Episode
from harqopt.analytics.closed_loop.failed_rounds import decoded
from harqopt.analytics.closed_loop.rules.thresholds import Thresholds
from harqopt.optimizer.closed_loop.loop_options import PRESETS
from harqopt.optimizer.tune.measured import Measured
from harqopt.optimizer.tune.search import Curve, Search, Series, choose, passes
from harqopt.optimizer.tune.settings import ACCEPTED, GAINS_DB, Setting, Shape
from tools.accuracy.harness import mapped, parser_for
from tools.accuracy.tune import choices
from tools.accuracy.tune.fresh import EPISODE_PACKETS, FreshChannel

NAMES = ("Rayleigh, 30 km/h", "Rayleigh, 3 km/h", "shadowing, 30 km/h", "interference, 3 km/h")
_LIMITS = {"outage_target": choices.LINK["outage_target"]}
_FRESH_EPISODES = 4
_SEARCH = Search(ACCEPTED["sionna"], _LIMITS, noise_ratio=_FRESH_EPISODES**-0.5)

Scorer = Callable[[Sequence[Setting]], Measured]


def scorer(episodes: Sequence[Episode]) -> Scorer:
    """A function that plays settings on these episodes."""
    base = Thresholds.for_bler(episodes[0].link, 0.1)
    report_db = float(np.median(episodes[0].report_db))

    def measured(settings: Sequence[Setting]) -> Measured:
        totals, offsets_db = [], []
        for setting in settings:
            thresholds = setting.shape.applied(base) if setting.shape else base
            loop = replace(PRESETS["sionna"], target=setting.target, step_db=setting.step_db)
            outcomes = [play(each, replace(loop, thresholds=thresholds)) for each in episodes]
            totals.append(np.concatenate([outcome.block_totals for outcome in outcomes]))
            offsets_db.append(outcomes[0].choices.offset_db)
        burst = episodes[0].burst
        return Measured.of(np.array(totals), burst, _LIMITS, np.array(offsets_db), report_db)

    return measured


def by_grids(measured: Scorer, shape: bool) -> list[Curve]:
    """The curves of the passes of `tune`."""
    curves: list[Curve] = []
    for next_pass in passes(shape=shape):
        curves += [Curve(each, measured(each.settings)) for each in next_pass(_SEARCH, curves)]
    return curves


def by_optuna(
    measured: Scorer, shape: bool, plays: int, centre_db: float, seed: int
) -> list[Curve]:
    """Each trial as a curve of one point. A trial's LTAT is divided by its expected excess."""
    curves = []

    def objective(trial: optuna.Trial) -> float:
        target = float(expit(trial.suggest_float("log_odds", logit(0.01), logit(0.98))))
        gain_db = trial.suggest_float("gain_db", GAINS_DB[0], GAINS_DB[-1], log=True)
        new = None
        if shape:
            pivot_db = trial.suggest_float("pivot_db", centre_db - 10, centre_db + 10)
            spreads = [trial.suggest_float(side, 0.4, 12, log=True) for side in ("below", "above")]
            new = Shape(0.1, centre_db, pivot_db, *spreads)
        series = Series(gain_db, new, (_SEARCH.accepted.setting(target, gain_db, new),))
        found = measured(series.settings)
        curves.append(Curve(series, found))
        excess = found.excess + _SEARCH.noise_ratio * (found.excess_high - found.excess)
        return float(found.ltat[0] / max(math.sqrt(excess[0]), 1))

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(multivariate=True, seed=seed)
    optuna.create_study(direction="maximize", sampler=sampler).optimize(objective, plays)
    return curves


def compared(name: str, seed: int) -> list[dict]:
    """A row without `--shape`, and one with it."""
    channel = FreshChannel(choices.arguments_of(choices.CHANNELS[name]), EPISODE_PACKETS, seed)
    searched, *fresh = (decoded(channel.episode(number)) for number in range(1 + _FRESH_EPISODES))
    on_search, on_fresh = scorer([searched]), scorer(fresh)

    def final_ltat(curves: list[Curve]) -> float:
        last = on_fresh(_SEARCH.last_pass(curves).settings)
        return float(last.ltat[choose(last, _SEARCH.limits, None)])

    rows = []
    for shape in (False, True):
        grids = by_grids(on_search, shape)
        plays = sum(len(curve.series.settings) for curve in grids)
        trials = by_optuna(on_search, shape, plays, float(np.median(searched.report_db)), seed)
        row = {"channel": name, "shape": shape, "plays": plays}
        rows.append(row | {"grids": final_ltat(grids), "Optuna": final_ltat(trials)})
    return rows


def main(arguments: list[str] | None = None) -> int:
    parser = parser_for("tools.accuracy.tune.optuna_rival", __doc__, len(NAMES))
    options = parser.parse_args(arguments)
    calls = [(name, options.seed) for name in NAMES[: options.count]]
    rows = [row for pair in mapped(compared, calls, options.jobs, "Channels") for row in pair]
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.3f}".format))
    return 0


if __name__ == "__main__":
    sys.exit(main())
