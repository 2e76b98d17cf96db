"""The [search] table of a study, read into `Settings`.

Each key is checked by itself here. `vary` reads the entries of [search.vary], and `study` then
checks the settings against the scenario.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

from harqopt.errors import InputError
from harqopt.optimizer.search.objective import Bound
from harqopt.optimizer.search.vary import Varied, parse_varied
from harqopt.results.search.trials import Objective
from harqopt.scenarios.fields import FIELDS, MAX_ROUNDS, Field, WorkOrder
from harqopt.scenarios.link.options import CHOICES
from harqopt.scenarios.study import Study
from harqopt.scenarios.text.cells import checked, errors_at, parse_number, tidy
from harqopt.scenarios.text.other_words import word_hint
from harqopt.scenarios.text.problems import quoted, shown, suggestion

# Each grid point gets this many trials. More find narrower peaks, but TPE's cost per trial grows.
DEFAULT_TRIALS = 120
MAX_TRIALS = 100_000
# A Pareto front gets this many points. Each costs a local search.
DEFAULT_FRONT_POINTS = 21
MAX_FRONT_POINTS = 1000
# This is the largest integer that TOML can hold.
MAX_SEED = 2**63 - 1
# A message lists at most this many of the names that are allowed.
MAX_LISTED_NAMES = 8

_KEYS = ("objective", "vary", "limits", "floors", *CHOICES, "trials", "seed", "front_points")


def _bound_fields() -> dict[str, Field]:
    """For each result column that can be bounded, a field that parses and checks its bound."""

    def positive(name: str, meaning: str) -> Field:
        return Field(name, meaning, WorkOrder.LIMIT, exclusive=True)

    fields = [
        positive("ltat", "the throughput, in bit/s/Hz"),
        positive("rate", "the rate, in bit/s/Hz"),
        positive("mean_power", "a linear ratio to snr_db's power, and not in dB"),
        positive("energy_efficiency", "ltat over the mean transmit SNR"),
        replace(FIELDS["max_mean_rounds"], name="mean_rounds", meaning="the rounds per packet"),
    ]
    for name in ("outage", *(f"outage_{k + 1}" for k in range(MAX_ROUNDS))):
        fields.append(replace(FIELDS["outage_target"], name=name, meaning="a probability"))
    return {field.name: field for field in fields}


_BOUND_FIELDS = _bound_fields()


@dataclass(frozen=True)
class Settings:
    """What a study's [search] table asks for.

    Attributes:
        objectives: one, or the two of a Pareto front.
        varied: the entries of [search.vary].
        bounds: the entries of [search.limits], and then those of [search.floors].
        trials: the points to explore at each grid point.
        seed: it decides those points.
        front_points: the points of a Pareto front.
    """

    objectives: tuple[Objective, ...]
    varied: tuple[Varied, ...]
    bounds: tuple[Bound, ...]
    trials: int
    seed: int
    front_points: int


def parse_settings(
    study: Study, trials: int | None = None, seed: int | None = None, as_flags: bool = False
) -> Settings:
    """The [search] table, with `trials` and `seed` in place of its own where they are given.

    With `as_flags`, messages name those two as flags.

    >>> settings = parse_settings(Study("", {"search": {"objective": "ltat"}}), seed=7)
    >>> settings.objectives, settings.trials, settings.seed
    ((<Objective.LTAT: 'ltat'>,), 120, 7)
    """
    if "search" not in study.tables:
        raise InputError(
            f"{study.name}: there is no [search] table. `harqopt example power-per-round` prints "
            "a study with one; to choose only the rate, use optimize."
        )
    table = dict(study.tables["search"])
    prefix = f"{study.name}, [search] "
    if "objectives" in table and "objective" not in table:
        table["objective"] = table.pop("objectives")
    for key in table:
        if key in FIELDS:
            raise InputError(f"{prefix}{key}: a field belongs in [scenario] or in [search.vary].")
        _check_name(key, _KEYS, prefix, "key")

    def whole_number(key: str, override: int | None, default: int, least: int, most: int) -> int:
        if override is None:
            return _whole_number(table.get(key, default), prefix + key, least, most)
        return _whole_number(override, f"--{key}" if as_flags else key, least, most)

    rate_set = table.get("rate_set")
    if not isinstance(rate_set, str | None):
        raise InputError(
            f"{prefix}rate_set: {quoted(rate_set)} is not a name. Give that of a bundled set, such "
            'as "nr-mcs-64qam", or of a file. Rates can be listed as rate in [search.vary].'
        )
    vary = _subtable(table, "vary", prefix)
    objectives = _objectives(table.get("objective"), f"{prefix}objective")
    vary_prefix = f"{study.name}, [search.vary] "
    varied = tuple(parse_varied(name, given, vary_prefix) for name, given in vary.items())
    limits = _subtable(table, "limits", prefix)
    floors = _subtable(table, "floors", prefix)
    return Settings(
        objectives=objectives,
        varied=varied,
        bounds=_bounds(limits, floors, study.name),
        trials=whole_number("trials", trials, DEFAULT_TRIALS, 1, MAX_TRIALS),
        seed=whole_number("seed", seed, 0, 0, MAX_SEED),
        front_points=whole_number("front_points", None, DEFAULT_FRONT_POINTS, 2, MAX_FRONT_POINTS),
    )


def bounds_table_name(floor: bool) -> str:
    """The table of a study that holds its floors, or its upper limits."""
    return "[search.floors]" if floor else "[search.limits]"


def _whole_number(value: object, place: str, least: int, most: int) -> int:
    if isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most:
        return int(value)
    raise InputError(f"{place}: {shown(value)} is not a whole number from {least} to {most:,}.")


def _subtable(table: Mapping[str, Any], key: str, prefix: str) -> Mapping[str, Any]:
    inner = table.get(key, {})
    if not isinstance(inner, Mapping):
        raise InputError(f"{prefix}{key}: {quoted(inner)} is not a table. Write [search.{key}].")
    return inner


def _check_name(name: str, known: Collection[str], prefix: str, kind: str) -> None:
    """Refuse a `name` that is not among the `known` ones of its `kind`."""
    if name in known:
        return
    listed = ", ".join(list(known)[:MAX_LISTED_NAMES])
    if len(known) > MAX_LISTED_NAMES:
        listed += " and so on"
    hint = word_hint(name, known) or suggestion(name, known)
    raise InputError(f"{prefix}{shown(name)}: there is no such {kind}.{hint} Choose from {listed}.")


def _objectives(given: object, place: str) -> tuple[Objective, ...]:
    """The objectives, from one name or from a list of one or two."""
    if given is None:
        names = []
    elif isinstance(given, list):
        names = [tidy(str(name)) for name in given]
    else:
        names = [tidy(str(given))]
    if len(names) not in (1, 2) or len(set(names)) < len(names):
        problem = f"{quoted(given)} will not do" if names else "none is given"
        raise InputError(
            f"{place}: {problem}. Name one of {', '.join(Objective)}, or for a Pareto front a list "
            "of two different ones."
        )
    for name in names:
        _check_name(name, list(Objective), f"{place} ", "objective")
    return tuple(map(Objective, names))


def _bounds(
    limits: Mapping[str, Any], floors: Mapping[str, Any], study_name: str
) -> tuple[Bound, ...]:
    """The upper limits, and then the floors."""
    limits_prefix = f"{study_name}, {bounds_table_name(floor=False)} "
    limit_of = {
        column: _bound_value(column, given, limits_prefix) for column, given in limits.items()
    }
    bounds = [Bound(column, limit) for column, limit in limit_of.items()]

    floors_prefix = f"{study_name}, {bounds_table_name(floor=True)} "
    for column, given in floors.items():
        floor = _bound_value(column, given, floors_prefix)
        if column in limit_of and floor > limit_of[column]:
            raise InputError(
                f"{floors_prefix}{column}: the floor {floor:g} is above the limit "
                f"{limit_of[column]:g} in [search.limits], so nothing could meet both."
            )
        bounds.append(Bound(column, floor, floor=True))
    return tuple(bounds)


def _bound_value(column: str, given: object, prefix: str) -> float:
    _check_name(column, _BOUND_FIELDS, prefix, "result column to bound")
    field = _BOUND_FIELDS[column]
    with errors_at(f"{prefix}{column}"):
        return checked(field, parse_number(field, given))
