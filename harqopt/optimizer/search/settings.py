"""The [search] table of a study."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

from harqopt.errors import InputError
from harqopt.optimizer.search.objective import Bound
from harqopt.optimizer.search.vary import Varied, parse_varied
from harqopt.results.search.trials import Objective
from harqopt.scenarios.fields import FIELDS, MAX_ROUNDS, Field, WorkOrder
from harqopt.scenarios.radio import CHOICES
from harqopt.scenarios.study import Study
from harqopt.scenarios.text.cells import checked, errors_at, parse_number, tidy
from harqopt.scenarios.text.problems import quoted, shown, suggestion

# Trials per grid point: more find narrower peaks, but TPE's cost per trial grows with their number.
DEFAULT_TRIALS, MAX_TRIALS = 120, 100_000
# Points of a Pareto front. Each costs a local search.
DEFAULT_FRONT_POINTS, MAX_FRONT_POINTS = 21, 1000
MAX_SEED = 2**63 - 1

_KEYS = ("objective", "vary", "limits", "floors", *CHOICES, "trials", "seed", "front_points")


def _column(name: str, meaning: str) -> Field:
    return Field(name, meaning, WorkOrder.LIMIT, exclusive=True)


# The result columns that can be bounded, each with the range of its bound.
BOUNDED = {
    field.name: field
    for field in (
        _column("ltat", "the throughput, in bit/s/Hz"),
        _column("rate", "the rate, in bit/s/Hz"),
        _column("mean_power", "a linear ratio to snr_db's power, and not in dB"),
        _column("energy_efficiency", "ltat over the mean transmit SNR"),
        replace(FIELDS["max_mean_rounds"], name="mean_rounds", meaning="the rounds per packet"),
        *(
            replace(FIELDS["outage_target"], name=name, meaning="a probability")
            for name in ("outage", *(f"outage_{k + 1}" for k in range(MAX_ROUNDS)))
        ),
    )
}


@dataclass(frozen=True)
class Settings:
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

    >>> settings = parse_settings(Study("", {"search": {"objective": "ltat"}}), seed=7)
    >>> settings.objectives, settings.trials, settings.seed
    ((<Objective.LTAT: 'ltat'>,), 120, 7)
    """
    if "search" not in study.tables:
        raise InputError(
            f"{study.name}: there is no [search] table. `harqopt example power-per-round` prints "
            "a study with one; to choose only the rate, use optimize."
        )
    table, prefix = dict(study.tables["search"]), f"{study.name}, [search] "
    if "objectives" in table and "objective" not in table:
        table["objective"] = table.pop("objectives")
    for key in table:
        if key in FIELDS:
            raise InputError(f"{prefix}{key}: a field belongs in [scenario] or in [search.vary].")
        _check_name(key, _KEYS, prefix, "key")

    def whole(key: str, given: int | None, default: int, least: int, most: int) -> int:
        value = table.get(key, default) if given is None else given
        place = prefix + key if given is None else "--" * as_flags + key
        if (
            isinstance(value, bool)
            or not isinstance(value, Integral)
            or not least <= int(value) <= most
        ):
            raise InputError(
                f"{place}: {shown(value)} is not a whole number from {least} to {most:,}."
            )
        return int(value)

    if not isinstance(rate_set := table.get("rate_set"), str | None):
        raise InputError(
            f"{prefix}rate_set: {quoted(rate_set)} is not a name. Give that of a bundled set, such "
            'as "nr-mcs-64qam", or of a file. Rates can be listed as rate in [search.vary].'
        )
    vary = _subtable(table, "vary", prefix)
    return Settings(
        _objectives(table.get("objective"), f"{prefix}objective"),
        tuple(parse_varied(*entry, f"{study.name}, [search.vary] ") for entry in vary.items()),
        _bounds(_subtable(table, "limits", prefix), _subtable(table, "floors", prefix), study.name),
        whole("trials", trials, DEFAULT_TRIALS, 1, MAX_TRIALS),
        whole("seed", seed, 0, 0, MAX_SEED),
        whole("front_points", None, DEFAULT_FRONT_POINTS, 2, MAX_FRONT_POINTS),
    )


def _subtable(table: Mapping[str, Any], key: str, prefix: str) -> Mapping[str, Any]:
    if not isinstance(inner := table.get(key, {}), Mapping):
        raise InputError(f"{prefix}{key}: {quoted(inner)} is not a table. Write [search.{key}].")
    return inner


def _check_name(name: str, known: Collection[str], prefix: str, kind: str) -> None:
    if name not in known:
        listed = ", ".join(list(known)[:8]) + " and so on" * (len(known) > 8)
        raise InputError(
            f"{prefix}{shown(name)}: there is no such {kind}.{suggestion(name, known)} "
            f"Choose from {listed}."
        )


def _objectives(given: object, place: str) -> tuple[Objective, ...]:
    names = (
        []
        if given is None
        else [str(x) for x in given]
        if isinstance(given, list)
        else [str(given)]
    )
    names = [tidy(name) for name in names]
    if not 1 <= len(set(names)) == len(names) <= 2:
        raise InputError(
            f"{place}: {'none is given' if not names else quoted(given) + ' will not do'}. Name "
            f"one of {', '.join(Objective)}, or for a Pareto front a list of two different ones."
        )
    for name in names:
        _check_name(name, list(Objective), f"{place} ", "objective")
    return tuple(map(Objective, names))


def _bounds(limits: Mapping[str, Any], floors: Mapping[str, Any], name: str) -> tuple[Bound, ...]:
    values: dict[tuple[str, bool], float] = {}
    for floor, table in ((False, limits), (True, floors)):
        prefix = f"{name}, [search.{'floors' if floor else 'limits'}] "
        for column, given in table.items():
            _check_name(column, BOUNDED, prefix, "result column to bound")
            with errors_at(f"{prefix}{column}"):
                value = checked(BOUNDED[column], parse_number(BOUNDED[column], given))
            if floor and value > (limit := values.get((column, False), value)):
                raise InputError(
                    f"{prefix}{column}: the floor {value:g} is above the limit {limit:g} in "
                    "[search.limits], so nothing could meet both."
                )
            values[column, floor] = value
    return tuple(Bound(column, value, floor) for (column, floor), value in values.items())
