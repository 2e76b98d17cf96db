"""From whatever the user gave to validated scenarios."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from harqopt.errors import InputError
from harqopt.scenarios import cross_checks as rules
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.fields import FIELDS, RELAY_FIELDS, Purpose
from harqopt.scenarios.grids import Grid, parse_axes, refuse_too_many
from harqopt.scenarios.problems import Problems
from harqopt.scenarios.readers.options import ReadOptions
from harqopt.scenarios.scenarios import Scenarios
from harqopt.scenarios.study import read_study

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | Grid | None"


def load_scenarios(
    source: Source = None,
    overrides: Mapping[str, object] | None = None,
    purpose: Purpose | str = Purpose.OPTIMIZE,
    options: ReadOptions | None = None,
    *,
    as_flags: bool = False,
) -> Scenarios:
    """Read and validate every scenario, or raise an InputError that lists what is wrong.

    `source` is the path of a study (.toml) or of a table, a DataFrame, a grid, or None.
    `overrides` stand alone or replace fields of the source. They take what `grid` takes, which
    includes the text of flags; with `as_flags`, messages call them --snr-db rather than snr_db.

    >>> scenarios = load_scenarios(None, {"snr_db": "0:30:10", "rho": 0.5, "rate": 2}, "outage")
    >>> scenarios.batch().snr_db.tolist()
    [0.0, 10.0, 20.0, 30.0]
    """
    purpose, options, problems = Purpose(purpose), options or ReadOptions(), Problems()
    axes = parse_axes(overrides or {}, as_flags=as_flags)
    if purpose is Purpose.OPTIMIZE and "rate" in axes:
        raise InputError(
            f"{'--rate' if as_flags else 'rate'}: the rate is what is being chosen. Limit it with "
            "max_rate, or use outage to evaluate a given rate."
        )
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".toml":
        source = read_study(source, options.encoding).grid(axes)
    if source is None or isinstance(source, Grid):
        scenarios = _from_grid(source or Grid({}), Grid(axes), purpose)
    else:
        from harqopt.scenarios.sites import read_sites

        sites = read_sites(source, options, purpose, axes.keys(), problems)
        refuse_too_many({"rows": len(sites)} | {name: len(axis) for name, axis in axes.items()})
        scenarios = Scenarios(axes, sites, sites.table.name, sites.notes)
    rules.check(scenarios, purpose, problems)
    return replace(scenarios, notes=(*scenarios.notes, *_notes(scenarios)))


def _from_grid(base: Grid, overrides: Grid, purpose: Purpose) -> Scenarios:
    axes, notes = {**base.axes, **overrides.axes}, []
    if purpose is Purpose.OPTIMIZE and axes.pop("rate", None) is not None:
        notes.append("The input's rate is left out, since the rate is being chosen.")
    return Scenarios(Grid(axes).axes, None, base.name, tuple(notes))


def _notes(scenarios: Scenarios) -> Iterator[str]:
    """The defaults that were applied, and the fields that have no effect."""
    given = dict(scenarios.sites.values) if scenarios.sites else {}
    for name, axis in scenarios.axes.items():
        given[name] = axis.extremes().values.max(axis=0, keepdims=True)
    # One row for each row of the table, with the relay on if any value of the axis has it.
    batch = Batch(len(scenarios.sites) if scenarios.sites else 1, given)
    defaults = []
    for name, field in FIELDS.items():
        if field.default is not None and (count := _defaulted(batch, name)):
            where = f" (in {count:,} of {len(batch):,} rows)" if count < len(batch) else ""
            defaults.append(f"{name} = {field.default_text}{where}")
    if (implied := batch.relay[~batch.has("relay")]).size:
        mixed = "true where a relay field is given"
        defaults.append(
            f"relay = {'true' if implied.all() else mixed if implied.any() else 'false'}"
        )
    if defaults:
        yield f"Defaults applied: {', '.join(defaults)}."
    needs = {
        "path_loss_exponent": "relay_position",
        "carrier_ghz": "speed_kmh",
        "rtt_ms": "speed_kmh",
    }
    for name, needed in needs.items():
        if name in given and needed not in given:
            yield f"{name} has no effect without {needed}."


def _defaulted(batch: Batch, name: str) -> int:
    """The number of rows in which the default of a field takes effect."""
    rows = ~batch.has(name)
    if name in RELAY_FIELDS:
        rows &= batch.relay
    if name in ("gain_sr_db", "gain_rd_db"):
        rows &= ~batch.has("relay_position")
    if name == "path_loss_exponent":
        rows &= batch.relay & batch.has("relay_position")
    if name == "m":
        rows &= ~batch.has("m_sd") | (batch.relay & ~(batch.has("m_sr") & batch.has("m_rd")))
    return int(np.count_nonzero(rows))
