"""A study with a [search] table, checked as a whole before any work."""

import hashlib
import json
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.optimizer.search.objective import Bound
from harqopt.optimizer.search.settings import Settings, parse_settings
from harqopt.optimizer.search.vary import Varied
from harqopt.optimizer.sweep.solve import MODEM_VERSION
from harqopt.results.search.trials import Objective
from harqopt.scenarios.checks.crossed_arrays import commas_for_rounds, crossed_with_each_other
from harqopt.scenarios.fields import MOTION_FIELDS, RELAY_FIELDS, Purpose
from harqopt.scenarios.grids import Grid, parse_axes
from harqopt.scenarios.load import load_scenarios
from harqopt.scenarios.radio import Choices, FadingKind
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.scenarios import Scenarios
from harqopt.scenarios.study import read_study
from harqopt.scenarios.tables.options import ReadOptions

# It rises when the same study and seed give other trials, so that older journals are refused.
METHOD_VERSION = 1
# Grid points of one search: at seconds each, more would take days.
MAX_POINTS = 100_000

_TARGETS = {"outage_target", "first_outage_target"}
# Bounds and objectives under which a vanishing rate is no answer.
_THROUGHPUT = {"ltat", "energy_efficiency", "rate"}


@dataclass(frozen=True, eq=False)
class SearchStudy:
    """Everything that decides a search's result. A varied field in `scenarios` is its start."""

    scenarios: Scenarios
    settings: Settings
    choices: Choices
    notes: tuple[Note, ...]

    @property
    def rate_set(self) -> RateSet | None:
        return self.scenarios.radio.rate_set

    @property
    def fixes_rate(self) -> bool:
        return "rate" in self.scenarios.axes

    @property
    def keeps_rate_up(self) -> bool:
        """Whether a vanishing rate is ruled out, whatever the objective."""
        floors = {bound.column for bound in self.settings.bounds if bound.floor}
        return self.fixes_rate or bool(floors & _THROUGHPUT)

    @property
    def expected_rows(self) -> int:
        each = 1 if len(self.settings.objectives) == 1 else self.settings.front_points + 1
        return len(self.scenarios) * each

    def describe(self) -> dict[str, Any]:
        """The [search] table as it was understood, for JSON."""
        settings, real = self.settings, self.scenarios.radio.real
        return {
            "objectives": list(map(str, settings.objectives)),
            "vary": [varied.describe() for varied in settings.varied],
            "limits": {b.column: b.value for b in settings.bounds if not b.floor},
            "floors": {b.column: b.value for b in settings.bounds if b.floor},
            "rate_set": None if self.rate_set is None else self.rate_set.describe(orders=real),
            "seed": settings.seed,
        }

    @property
    def correction(self) -> str | None:
        """Why the trials of harqopt 0.2.0 and earlier do not hold for this study, if so."""
        rates = self.rate_set
        if self.scenarios.radio.real:
            return "its model of real modems has been corrected since"
        if rates is not None and rates.calibrated and len(np.unique(rates.rate)) < len(rates):
            return "it tried only one of the members that have the same rate"
        return None

    @property
    def fingerprint(self) -> str:
        """A hash of what a journal's trials depend on. More trials may be added to them."""
        if self.scenarios.radio.real:
            return self._hash(f"modem {MODEM_VERSION}")
        return self._hash("every member") if self.correction else self._hash()

    @property
    def outdated_fingerprint(self) -> str | None:
        """The fingerprint that this study had before a `correction`."""
        return self._hash() if self.correction else None

    def _hash(self, *further: str) -> str:
        described = self.describe()
        if described["rate_set"]:
            described["rate_set"] = described["rate_set"]["members"]
        facts = [METHOD_VERSION, self.scenarios.fingerprint, described, *further]
        return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:24]


def load_search(
    path: str | os.PathLike[str],
    overrides: Mapping[str, object] | None = None,
    choices: Choices | None = None,
    reading: ReadOptions | None = None,
    *,
    trials: int | None = None,
    seed: int | None = None,
    as_flags: bool = False,
) -> SearchStudy:
    """Read a study. `overrides` replace fields of [scenario], and the rest keys of [search]."""
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() != ".toml":
        given = path if isinstance(path, str | os.PathLike) else f"a {type(path).__name__}"
        raise InputError(
            f"{given}: a search takes a study, a .toml file with [scenario] and [search]. "
            "`harqopt example power-per-round` prints one."
        )
    study = read_study(path, reading.encoding if reading else None)
    settings = parse_settings(study, trials, seed, as_flags)
    flags = parse_axes(overrides or {}, as_flags=as_flags)
    axes = dict(study.grid(flags).axes)
    _check_variables(study.name, settings.varied, Scenarios(axes), set(flags))
    if "rate_index" in axes:
        raise InputError(
            f"{study.name}: a search chooses rate_index itself. Cap it with max_rate_index."
        )
    notes = [
        *study.notes(choices or Choices(), searching=True),
        *crossed_with_each_other(overrides or {}, flags, axes),
        *commas_for_rounds(overrides or {}, flags, Scenarios(axes).most_rounds),
    ]
    if "front_points" in study.tables["search"] and len(settings.objectives) == 1:
        notes.append(
            Note.unused("front_points has no effect with one objective. List two for a front.")
        )
    choices = (choices or Choices()).over(study.choices, Path(path).parent)
    settings, rates = _rates(study.name, settings, choices.rate_set, "rate" in axes)
    loading = replace(choices, rate_set=rates)

    # The scenario rules hold for all points if they hold with each variable at both its ends.
    ends = {
        v.field: [[v.low], [v.high]] if v.per_round else [v.low, v.high] for v in settings.varied
    }
    corners = load_scenarios(Grid(axes, study.name), ends, Purpose.SEARCH, reading, loading)
    scenarios = Scenarios(axes, None, study.name, radio=corners.radio)
    if len(scenarios) > MAX_POINTS:
        raise InputError(
            f"{study.name}: {len(scenarios):,} grid points are more than the {MAX_POINTS:,} that "
            "one search takes. Take wider steps, or split the study."
        )
    notes += [*corners.notes, *_notes(settings, scenarios, corners)]
    search = SearchStudy(scenarios, settings, choices, tuple(notes))
    _check_posed(search, corners)
    return search


def _check_variables(
    name: str, varied: tuple[Varied, ...], scenarios: Scenarios, flags: set[str]
) -> None:
    """Refuse a variable that the scenario contradicts, or that could change nothing."""
    axes, fields = scenarios.axes, {one.field for one in varied}
    rounds = next((v.high for v in varied if v.field == "rounds"), scenarios.most_rounds)
    for field in (one.field for one in varied):
        why = None
        if field in flags:
            why = "it is given a value from outside the study too. Drop one of the two."
        elif len(axes.get(field, ())) > 1:
            why = "it is an axis of [scenario] too. Drop one of the two."
        elif field in RELAY_FIELDS and "relay" in axes and not axes["relay"].values.any():
            why = "it has no effect with relay = false. Turn the relay on, or drop the variable."
        elif field in RELAY_FIELDS and rounds == 1:
            why = "it has no effect with one round, as the relay never sends. Allow more rounds."
        elif field == "path_loss_exponent" and "relay_position" not in {*axes, *fields}:
            why = "it has no effect without relay_position. Give that too."
        if why:
            raise InputError(f"{name}, [search.vary] {field}: {why}")


def _rates(name: str, settings: Settings, given: Any, fixed: bool) -> tuple[Settings, Any]:
    """The rate set, if any. A varied rate is not sampled: it becomes a rate set, or two bounds."""
    rate = next((one for one in settings.varied if one.field == "rate"), None)
    ways = {
        "[scenario] fixes rate": fixed,
        "[search.vary] has rate": rate is not None,
        "a rate set is given": given is not None,
    }
    if sum(ways.values()) > 1:
        raise InputError(f"{name}: {' and '.join(k for k in ways if ways[k])}. Keep only one.")
    if rate is None:
        return settings, given
    settings = replace(settings, varied=tuple(v for v in settings.varied if v is not rate))
    if rate.choices:
        rates, index = np.array(rate.choices), np.arange(len(rate.choices))
        return settings, RateSet("rate", "[search.vary]", index, rates, np.full(len(rates), np.nan))
    if any(bound.column == "rate" for bound in settings.bounds):
        raise InputError(f"{name}: rate has a range and also a limit or a floor. Keep only one.")
    span = Bound("rate", rate.low, floor=True), Bound("rate", rate.high)
    return replace(settings, bounds=(*settings.bounds, *span)), None


def _check_posed(search: SearchStudy, corners: Scenarios) -> None:
    """Refuse a problem whose optimum is to send nothing, or which lacks its outage target."""
    name, settings = search.scenarios.name, search.settings
    objectives = settings.objectives
    asked = " and ".join(objective.phrase for objective in objectives)
    if not search.keeps_rate_up and not _THROUGHPUT & set(objectives):
        raise InputError(
            f"{name}, [search] objective: {asked} is degenerate without a floor or a fixed rate, "
            "since it is best met by sending next to nothing, at a vanishing rate. Give a floor, "
            "such as ltat = 1 under [search.floors], or fix rate in [scenario]."
        )
    limits = {bound.column for bound in settings.bounds if not bound.floor}
    targeted = bool(corners.axes.keys() & _TARGETS) or "outage" in {*limits, *objectives}
    if not targeted and not search.fixes_rate:
        raise InputError(
            f"{name}: outage_target is missing. It is the most outage allowed after the last "
            "round; give it in [scenario], such as outage_target = 1e-3, or 1 for no limit."
        )
    limited = corners.axes.keys() & {"first_outage_target", "max_mean_rounds"}
    if objectives == (Objective.MEAN_POWER,) and not (targeted or limited or settings.bounds):
        raise InputError(
            f"{name}, [search] objective: {asked} is degenerate without a floor or an outage "
            "target, since the least power wins even if no packet arrives. Give outage_target in "
            "[scenario], or a floor such as ltat = 1 under [search.floors]."
        )
    for bound in settings.bounds:
        match = re.fullmatch(r"outage_(\d+)", bound.column)
        if match and int(match[1]) > corners.most_rounds:
            raise InputError(
                f"{name}, [search.{'floors' if bound.floor else 'limits'}] {bound.column}: there "
                f"are at most {corners.most_rounds} rounds. Write outage for the last one."
            )


def _notes(settings: Settings, scenarios: Scenarios, corners: Scenarios) -> Iterator[Note]:
    is_jakes = corners.radio.fading is FadingKind.JAKES or "report_snr_db" in corners.axes
    follows_jakes = is_jakes and bool(corners.axes.keys() & MOTION_FIELDS)
    for one in settings.varied:
        if one.per_round and one.field in scenarios.axes:
            yield Note.unused(
                f"{one.field} in [scenario] is left out: it is varied, from equal power on."
            )
        if one.field in ("m", "m_sd", "m_sr", "m_rd") and not one.choices and follows_jakes:
            yield Note.suspect(
                "Jakes fading rounds m down to a multiple of 0.5, so on a moving link "
                f"most of the range of {one.field} changes nothing. List such values as choices.",
                warns=True,
            )
