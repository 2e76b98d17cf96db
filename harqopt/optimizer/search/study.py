"""A study with a [search] table, checked as a whole before any work.

`load_search` joins the scenario, the `settings` and the caller's overrides into a `SearchStudy`,
which `run` takes. It refuses variables without effect, and problems whose optimum is to send
nothing. The study's fingerprint ties a journal to it.
"""

from __future__ import annotations

import hashlib
import json
import os
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.optimizer.search.objective import Bound
from harqopt.optimizer.search.settings import Settings, bounds_table_name, parse_settings
from harqopt.optimizer.search.vary import OUTAGE_TARGETS, Varied
from harqopt.optimizer.sweep.solve import MODEM_VERSION
from harqopt.results.search.trials import Objective
from harqopt.scenarios.checks.crossed_arrays import commas_for_rounds, crossed_with_each_other
from harqopt.scenarios.fields import DEMAND_FIELDS, MOTION_FIELDS, RELAY_FIELDS, Purpose
from harqopt.scenarios.grids import Grid, parse_axes
from harqopt.scenarios.link.options import Choices, FadingKind
from harqopt.scenarios.load import load_scenarios
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.scenarios import Scenarios
from harqopt.scenarios.study import GivenStudy, Study, read_study, study_from_dict, study_in
from harqopt.scenarios.study_fields import StudyFields
from harqopt.scenarios.tables.dicts import TableSource
from harqopt.scenarios.tables.options import ReadOptions

# Raise this when the same study and seed give other trials, so that older journals are refused.
METHOD_VERSION = 1
# A search has at most this many grid points. At seconds each, more would take days.
MAX_POINTS = 100_000
# A fingerprint has this many hexadecimal digits. Journals store it, so this must not change.
_FINGERPRINT_DIGITS = 24

# A floor on one of these columns, or one of them as an objective, rules out a vanishing rate.
_THROUGHPUT_COLUMNS = {"ltat", "energy_efficiency", "rate"}


@dataclass(frozen=True, eq=False)
class SearchStudy:
    """Everything that decides a search's result. A varied field in `scenarios` is its start."""

    scenarios: Scenarios
    settings: Settings
    choices: Choices
    notes: tuple[Note, ...]

    @property
    def rate_set(self) -> RateSet | None:
        return self.scenarios.link_options.rate_set

    @property
    def fixes_rate(self) -> bool:
        return "rate" in self.scenarios.axes

    @property
    def keeps_rate_up(self) -> bool:
        """Whether a vanishing rate is ruled out, whatever the objective."""
        floors = {bound.column for bound in self.settings.bounds if bound.floor}
        return self.fixes_rate or bool(floors & _THROUGHPUT_COLUMNS) or self._all_have_demands

    @property
    def _all_have_demands(self) -> bool:
        """Whether every site has a demand, which is a floor on its LTAT."""
        if not any(name in self.scenarios.fields for name in DEMAND_FIELDS):
            return False
        batch = self.scenarios.batch()
        return bool(np.any([batch.value(name) > 0 for name in DEMAND_FIELDS], axis=0).all())

    @property
    def most_rounds(self) -> int:
        """The most rounds that any row can have."""
        for one in self.settings.varied:
            if one.field == "rounds":
                return int(one.high)
        return self.scenarios.most_rounds

    @property
    def expected_rows(self) -> int:
        """The rows of the result: one for each grid point, or about a front's points for each."""
        rows_per_point = 1 if len(self.settings.objectives) == 1 else self.settings.front_points + 1
        return len(self.scenarios) * rows_per_point

    def describe(self) -> dict[str, Any]:
        """The [search] table as it was understood, for JSON. The fingerprint holds these keys."""
        settings = self.settings
        rate_set = None
        if self.rate_set is not None:
            rate_set = self.rate_set.describe(orders=self.scenarios.link_options.real)
        return {
            "objectives": list(map(str, settings.objectives)),
            "vary": [varied.describe() for varied in settings.varied],
            "limits": {b.column: b.value for b in settings.bounds if not b.floor},
            "floors": {b.column: b.value for b in settings.bounds if b.floor},
            "rate_set": rate_set,
            "seed": settings.seed,
        }

    @property
    def correction(self) -> str | None:
        """Why the trials of harqopt 0.2.0 and earlier do not hold for this study, if so."""
        rates = self.rate_set
        if self.scenarios.link_options.real:
            return "its model of real modems has been corrected since"
        if rates is not None and rates.calibrated and len(np.unique(rates.rate)) < len(rates):
            return "it tried only one of the members that have the same rate"
        return None

    @property
    def fingerprint(self) -> str:
        """A hash of what a journal's trials depend on. More trials may be added to them."""
        if self.scenarios.link_options.real:
            return self._hash(f"modem {MODEM_VERSION}")
        if self.correction:
            # These words enter the fingerprints of stored journals, so they must not change.
            return self._hash("every member")
        return self._hash()

    @property
    def outdated_fingerprint(self) -> str | None:
        """The fingerprint that this study had before a `correction`."""
        return self._hash() if self.correction else None

    def _hash(self, *further: str) -> str:
        described = self.describe()
        if described["rate_set"]:
            described["rate_set"] = described["rate_set"]["members"]
        facts = [METHOD_VERSION, self.scenarios.fingerprint, described, *further]
        digest = hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()
        return digest[:_FINGERPRINT_DIGITS]


def load_search(
    given: GivenStudy,
    overrides: Mapping[str, object] | None = None,
    choices: Choices | None = None,
    reading: ReadOptions | None = None,
    *,
    trials: int | None = None,
    seed: int | None = None,
    as_flags: bool = False,
    loop_fields: Collection[str] = (),
    sites: TableSource | None = None,
) -> SearchStudy:
    """Read and check a study.

    Args:
        given: its .toml file, or a dict of that shape.
        overrides: fields that replace those of [scenario].
        choices: the modem, the fading and the rate set, where they replace those of the study.
        reading: how to read the table of a rate set.
        trials: if given, it replaces the study's number of trials.
        seed: if given, it replaces the study's seed.
        as_flags: whether messages name the caller's values as flags.
        loop_fields: the fields of a closed loop that the caller applies itself.
        sites: a site list, whose columns replace the fields of [scenario].
    """
    study, folder = _read(given, reading)
    overrides = overrides or {}
    choices = choices or Choices()
    settings = parse_settings(study, trials, seed, as_flags)
    overriding_axes = parse_axes(overrides, as_flags=as_flags)
    axes = dict(study.grid(overriding_axes).axes)
    _check_variables(study.name, settings.varied, Scenarios(axes), set(overriding_axes))
    if "rate_index" in axes:
        raise InputError(
            f"{study.name}: a search chooses rate_index itself. Cap it with max_rate_index."
        )

    notes = [
        *study.notes(choices, searching=True),
        *crossed_with_each_other(overrides, overriding_axes, axes),
    ]
    if sites is None:
        notes += commas_for_rounds(overrides, overriding_axes, Scenarios(axes).most_rounds)
    if "front_points" in study.tables["search"] and len(settings.objectives) == 1:
        notes.append(
            Note.unused("front_points has no effect with one objective. List two for a front.")
        )

    choices = choices.over(study.choices, folder)
    settings, rate_set = _resolve_rate(study.name, settings, choices.rate_set, "rate" in axes)
    # The scenario rules hold for all points if they hold with each variable at both its ends.
    extremes = _axes_of_extremes(settings.varied)
    load = partial(
        load_scenarios,
        purpose=Purpose.SEARCH,
        options=reading,
        choices=replace(choices, rate_set=rate_set),
        loop_fields=loop_fields,
    )
    if sites is None:
        _refuse_demands(study.name, axes)
        corners = load(Grid(axes, study.name), extremes)
        _check_grid_size(study.name, len(Grid(axes)))
    else:
        _check_for_sites(study.name, settings, sites)
        defaults = {name: axis for name, axis in axes.items() if name not in overriding_axes}
        # A strong site has its range of positions narrowed, and must allow only this one.
        extremes |= {v.field: v.nearest_midway for v in settings.varied if v.is_position_range}
        beside = StudyFields(defaults, parse_axes(extremes))
        corners = load(sites, overrides, as_flags=as_flags, beside=beside)
        axes = {name: axis for name, axis in axes.items() if name in corners.axes}
    scenarios = Scenarios(axes, corners.sites, study.name, link_options=corners.link_options)

    notes += [*corners.notes, *_variable_notes(settings, scenarios, corners)]
    search = SearchStudy(scenarios, settings, choices, tuple(notes))
    _check_well_posed(search, corners)
    _check_bounded_rounds(search, corners)
    return search


def _read(given: object, reading: ReadOptions | None) -> tuple[Study, Path]:
    """The study, and the folder in which the files that it names are sought."""
    if isinstance(given, Mapping):
        return study_from_dict(given), Path()
    if not isinstance(given, str | os.PathLike):
        raise InputError(
            f"a {type(given).__name__}: a search takes a study, a .toml file or a dict with "
            "[scenario] and [search]. `harqopt example power-per-round` prints one."
        )
    if Path(given).suffix.lower() != ".toml":
        raise InputError(
            f"{given}: a search takes a study, a .toml file with [scenario] and [search]. "
            "`harqopt example power-per-round` prints one."
        )
    return read_study(given, reading.encoding if reading else None), Path(given).parent


def _refuse_demands(name: str, fields: Collection[str]) -> None:
    """Refuse a demand where there is no site to judge."""
    for field in DEMAND_FIELDS:
        if field in fields:
            raise InputError(
                f"{name}: {field} is a site's demand, which only a search with --sites judges. "
                "Give a site list, or a floor such as ltat = 1 under [search.floors]."
            )


def _check_grid_size(name: str, points: int) -> None:
    if points > MAX_POINTS:
        raise InputError(
            f"{name}: {points:,} grid points are more than the {MAX_POINTS:,} that "
            "one search takes. Take wider steps, or split the study."
        )


def _check_for_sites(name: str, settings: Settings, sites: object) -> None:
    """Refuse a front, which has no one row for a site, and sites that are no table."""
    if len(settings.objectives) > 1:
        first, second = settings.objectives
        raise InputError(
            f"{name}, [search] objective: each site gets one best point, but two objectives give "
            f"a front. Keep {first}, and hold {second} under {bounds_table_name(second.maximised)}."
        )
    if isinstance(sites, Grid) or study_in(sites, None):
        raise InputError(
            "sites: a study or a grid is no site list. Give a table with a row for each site, and "
            "put axes in the study's [scenario]."
        )


def _axes_of_extremes(varied: tuple[Varied, ...]) -> dict[str, object]:
    """An axis for each varied field, with its lowest and its highest value."""
    axes: dict[str, object] = {}
    for one in varied:
        if one.per_round:
            # A flat list would be read as one value for each round.
            axes[one.field] = [[one.low], [one.high]]
        else:
            axes[one.field] = [one.low, one.high]
    return axes


def _check_variables(
    name: str, varied: tuple[Varied, ...], scenarios: Scenarios, overridden: set[str]
) -> None:
    """Refuse a variable that the scenario contradicts, or that could change nothing."""
    axes = scenarios.axes
    fields = [one.field for one in varied]
    rounds = next((v.high for v in varied if v.field == "rounds"), scenarios.most_rounds)
    for field in fields:
        why = None
        if field in overridden:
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


def _resolve_rate(
    name: str, settings: Settings, rate_set: Any, is_fixed: bool
) -> tuple[Settings, Any]:
    """The settings without a varied rate, and the rate set, if there is one.

    The rate is solved for and never sampled. So its choices in [search.vary] become a rate set,
    and its range becomes a floor and a limit.
    """
    rate = next((one for one in settings.varied if one.field == "rate"), None)
    ways = {
        "[scenario] fixes rate": is_fixed,
        "[search.vary] has rate": rate is not None,
        "a rate set is given": rate_set is not None,
    }
    used = [way for way, is_used in ways.items() if is_used]
    if len(used) > 1:
        raise InputError(f"{name}: {' and '.join(used)}. Keep only one.")
    if rate is None:
        return settings, rate_set

    settings = replace(settings, varied=tuple(v for v in settings.varied if v is not rate))
    if rate.choices:
        rates = np.array(rate.choices)
        no_gaps = np.full(len(rates), np.nan)
        return settings, RateSet("rate", "[search.vary]", np.arange(len(rates)), rates, no_gaps)
    if any(bound.column == "rate" for bound in settings.bounds):
        raise InputError(f"{name}: rate has a range and also a limit or a floor. Keep only one.")
    bounds = (*settings.bounds, Bound("rate", rate.low, floor=True), Bound("rate", rate.high))
    return replace(settings, bounds=bounds), None


def _check_well_posed(search: SearchStudy, corners: Scenarios) -> None:
    """Refuse a problem whose optimum is to send nothing, or which lacks its outage target.

    `corners` are the scenarios with each variable at its ends, so they have the varied fields too.
    """
    name = search.scenarios.name
    settings = search.settings
    objectives = settings.objectives
    asked = " and ".join(objective.phrase for objective in objectives)
    if not search.keeps_rate_up and _THROUGHPUT_COLUMNS.isdisjoint(objectives):
        of_sites = " A demand at every site does too." if search.scenarios.sites else ""
        raise InputError(
            f"{name}, [search] objective: {asked} is degenerate without a floor or a fixed rate, "
            "since it is best met by sending next to nothing, at a vanishing rate. Give a floor, "
            f"such as ltat = 1 under [search.floors], or fix rate in [scenario].{of_sites}"
        )

    limited_columns = {bound.column for bound in settings.bounds if not bound.floor}
    has_target = not OUTAGE_TARGETS.isdisjoint(corners.fields)
    restrains_outage = has_target or "outage" in {*limited_columns, *objectives}
    if not restrains_outage and not search.fixes_rate:
        raise InputError(
            f"{name}: outage_target is missing. It is the most outage allowed after the last "
            "round; give it in [scenario], such as outage_target = 1e-3, or 1 for no limit."
        )

    has_other_limit = not {"max_mean_rounds", *DEMAND_FIELDS}.isdisjoint(corners.fields)
    is_constrained = restrains_outage or has_other_limit or settings.bounds
    if objectives == (Objective.MEAN_POWER,) and not is_constrained:
        raise InputError(
            f"{name}, [search] objective: {asked} is degenerate without a floor or an outage "
            "target, since the least power wins even if no packet arrives. Give outage_target in "
            "[scenario], or a floor such as ltat = 1 under [search.floors]."
        )


def _check_bounded_rounds(search: SearchStudy, corners: Scenarios) -> None:
    """Refuse a bound on the outage after a round that is never sent."""
    for bound in search.settings.bounds:
        match = re.fullmatch(r"outage_(\d+)", bound.column)
        if match and int(match[1]) > corners.most_rounds:
            raise InputError(
                f"{search.scenarios.name}, {bounds_table_name(bound.floor)} {bound.column}: there "
                f"are at most {corners.most_rounds} rounds. Write outage for the last one."
            )


def _variable_notes(settings: Settings, scenarios: Scenarios, corners: Scenarios) -> Iterator[Note]:
    """Notes on variables that may not do what the study's author expects."""
    is_jakes = corners.link_options.fading is FadingKind.JAKES or "report_snr_db" in corners.fields
    follows_jakes = is_jakes and not {*MOTION_FIELDS}.isdisjoint(corners.fields)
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
