"""From whatever the user gave to validated scenarios: the way in for every command that takes them.

`load_scenarios` parses the flags (`grids`), reads a study (`study`) or a site list (`sites`), loads
the modem and the rate set (`link`), and then checks the whole and collects its notes (`checks`).
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.axes import Axis
from harqopt.scenarios.checks import cross_checks
from harqopt.scenarios.checks.crossed_arrays import (
    commas_for_rounds,
    crossed_with_each_other,
    crossed_with_rows,
)
from harqopt.scenarios.checks.notes import notes_on
from harqopt.scenarios.checks.option_checks import check_options
from harqopt.scenarios.fields import ANTENNA_FIELDS, FIELDS, RATE_FIELDS, Purpose
from harqopt.scenarios.grids import Grid, parse_axes, refuse_too_many
from harqopt.scenarios.link.effects import asks_for_antennas
from harqopt.scenarios.link.load import load_link_options
from harqopt.scenarios.link.options import Choices, LinkOptions, ModemKind
from harqopt.scenarios.rates.load import RATE_SETS
from harqopt.scenarios.scenarios import Scenarios
from harqopt.scenarios.study import study_in
from harqopt.scenarios.tables.dicts import GRID_REMEDY, TableSource
from harqopt.scenarios.tables.options import OPTION_HELP, ReadOptions
from harqopt.scenarios.text.cells import is_list
from harqopt.scenarios.text.problems import Problems, listed, quoted, shown

if TYPE_CHECKING:
    from harqopt.scenarios.study_fields import StudyFields

Source: TypeAlias = "TableSource | Grid | None"


def load_scenarios(
    source: Source = None,
    overrides: Mapping[str, object] | None = None,
    purpose: Purpose | str = Purpose.OPTIMIZE,
    options: ReadOptions | None = None,
    choices: Choices | None = None,
    *,
    as_flags: bool = False,
    run_options: Mapping[str, object] | None = None,
    complete: bool = True,
    loop_fields: Collection[str] = (),
    standalone: Collection[str] = (),
    beside: StudyFields | None = None,
) -> Scenarios:
    """Read and validate every scenario, or raise an InputError that lists what is wrong.

    `source` is the path of a study (.toml) or of a table, a dict of either shape, a DataFrame, a
    grid, or None.
    `overrides` stand alone or replace fields of the source. They take what `grid` takes, which
    includes the text of flags; with `as_flags`, messages call them --snr-db rather than snr_db.
    `choices` replace those that a study names. `run_options` are the run's other options, such as
    `method`, so that a column which repeats one of them needs no note. Input that is not
    `complete` has only its single values checked: the caller adds fields, and loads it again. Of
    the `LOOP_FIELDS`, only the `loop_fields` are taken, since the caller must apply them itself. It
    applies the `standalone` fields too, so they need no others beside them and get no notes. A
    table may have the fields of a study `beside` it, which its own columns replace.

    >>> scenarios = load_scenarios(None, {"snr_db": "0:30:10", "rho": 0.5, "rate": 2}, "outage")
    >>> scenarios.batch().snr_db.tolist()
    [0.0, 10.0, 20.0, 30.0]
    """
    purpose = Purpose(purpose)
    options = options or ReadOptions()
    overrides = overrides or {}
    choices = choices or Choices()
    problems = Problems()
    notes: list[Note] = []

    axes = parse_axes(overrides, as_flags=as_flags)
    if purpose is Purpose.OPTIMIZE:
        _refuse_given_rate(axes, as_flags)
    if purpose is Purpose.BUDGET and axes.keys() & RATE_FIELDS:
        purpose = Purpose.BUDGET_AT_RATE
    if study := study_in(source, options.encoding):
        notes += study.notes(choices, searching=False)
        choices = choices.over(study.choices, study.folder)
        source = study.grid(axes)
    link_options = load_link_options(
        choices, options, beside_table=not isinstance(source, Grid | None)
    )

    if source is None or isinstance(source, Grid):
        scenarios = _from_grid(source or Grid({}), Grid(axes), purpose)
        notes += crossed_with_each_other(overrides, axes, scenarios.axes)
        if not _reads_a_table(link_options):
            notes += _unused_reading(options, as_flags)
    else:
        # Reading a table takes pyarrow, which a run on a grid is spared.
        from harqopt.scenarios.sites.site_columns import read_sites

        sites = read_sites(
            source,
            options,
            purpose,
            axes,
            problems,
            link_options,
            run_options or {},
            loop_fields,
            beside.axes_beside if beside else lambda columns: {},
        )
        all_axes = axes
        if beside:
            all_axes = beside.axes_beside(sites.values) | axes
            sites = beside.joined(sites)
        refuse_too_many({"rows": len(sites)} | {name: len(axis) for name, axis in all_axes.items()})
        scenarios = Scenarios(all_axes, sites, sites.table.name, sites.notes)
        notes += crossed_with_rows(overrides, axes, len(sites))
        notes += _paired_lists(source, len(sites))
    scenarios = replace(scenarios, link_options=link_options)
    if purpose is Purpose.BUDGET and not {*scenarios.fields}.isdisjoint(RATE_FIELDS):
        purpose = Purpose.BUDGET_AT_RATE
    _refuse_loop_fields(scenarios, loop_fields, as_flags)
    if not complete:
        problems.refuse()
        return replace(scenarios, notes=(*notes, *scenarios.notes))
    if not asks_for_antennas(scenarios.axes if beside else axes, link_options):
        scenarios = _without_unfit_antennas(scenarios)
        notes += _unasked_antennas(scenarios)

    checked = _without_fields(scenarios, standalone)
    check_options(checked, purpose, choices)
    cross_checks.check(checked, purpose, problems)
    notes += commas_for_rounds(overrides, axes, scenarios.most_rounds)
    notes += scenarios.notes
    notes += notes_on(checked, purpose, choices)
    if link_options.rate_set:
        notes += link_options.rate_set.notes
    return replace(scenarios, notes=tuple(notes))


def _paired_lists(source: Source, rows: int) -> Iterator[Note]:
    """A note on a dict with lists for several fields, which `grid` would cross and not pair."""
    if not isinstance(source, Mapping) or rows == 1:
        return
    paired = [name for name, values in source.items() if name in FIELDS and is_list(values)]
    if len(paired) > 1:
        yield Note.advice(
            f"The dict is read as a table of {rows:,} rows, which pair the values of "
            f"{listed(paired)}. {GRID_REMEDY}"
        )


def _refuse_given_rate(axes: Mapping[str, Axis], as_flags: bool) -> None:
    """Refuse a flag or a keyword that gives the rate to a command that chooses it."""
    given = [name for name in RATE_FIELDS if name in axes]
    if given:
        name = given[0]
        place = FIELDS[name].flag if as_flags else name
        raise InputError(
            f"{place}: the rate is what is being chosen. Limit it with max_{name}, or use outage "
            "to evaluate a given rate."
        )


def _refuse_loop_fields(scenarios: Scenarios, taken: Collection[str], as_flags: bool) -> None:
    """Refuse a field of a closed loop that the caller would leave out of its results."""
    refused = [name for name in scenarios.axes if FIELDS[name].of_loop and name not in taken]
    if refused:
        name = refused[0]
        commands = "tune and stress"
        if name == "report_noise_db":
            commands = "policy, replay, tune and stress"
        raise InputError(
            f"{FIELDS[name].flag if as_flags else name}: this run does not model it. Leave it "
            f"out; it is a field of {commands}."
        )


def _without_fields(scenarios: Scenarios, names: Collection[str]) -> Scenarios:
    if not names:
        return scenarios
    axes = {name: axis for name, axis in scenarios.axes.items() if name not in names}
    sites = scenarios.sites.without(names) if scenarios.sites else None
    return replace(scenarios, axes=axes, sites=sites)


def _without_unfit_antennas(scenarios: Scenarios) -> Scenarios:
    """Leave a table's columns on antennas unread, with a warning, if they would stop the run.

    This is for a run that does not ask for antennas. Its table may hold them for other reasons.
    """
    sites = scenarios.sites
    if sites is None or "rx_antennas" not in sites.values:
        return scenarios
    fault = cross_checks.first_antenna_fault(scenarios)
    if fault is None:
        return scenarios
    unread = [name for name in (*ANTENNA_FIELDS, "report_average") if name in sites.values]
    warning = Note.unused(
        f"{fault} So every row has one antenna and one layer, and these columns pass through "
        f"unread: {listed([sites.headers[name] for name in unread])}.",
        warns=True,
    )
    return replace(scenarios, sites=sites.without(unread), notes=(*scenarios.notes, warning))


def _unasked_antennas(scenarios: Scenarios) -> list[Note]:
    """A note if a table's column alone brings several antennas, and with them their gain."""
    sites = scenarios.sites
    if sites is None or not (scenarios.values_of("rx_antennas") > 1).any():
        return []
    header = sites.headers["rx_antennas"]
    text = (
        f"{sites.table.name}, column {shown(header)}: read, so snr_db is taken at one antenna, and "
        "the receiver gains from the others. If snr_db has that gain already, pass the column "
        f"through with --keep {quoted(header)}."
    )
    return [Note.guess(text)]


def _reads_a_table(link_options: LinkOptions) -> bool:
    """Whether the rate set or the modem comes from a table of the user's."""
    is_own_set = link_options.rate_set is not None and link_options.rate_set.name not in RATE_SETS
    return is_own_set or link_options.modem is ModemKind.CURVES


def _unused_reading(options: ReadOptions, as_flags: bool) -> Iterator[Note]:
    """Notes on the options for reading a table, where there is none. A study has an encoding."""
    for name in OPTION_HELP:
        if name != "encoding" and getattr(options, name) not in (None, ()):
            option = f"--{name.replace('_', '-')}" if as_flags else name
            yield Note.unused(
                f"{option} has no effect, as no table is read. Give the table as the input."
            )


def _from_grid(base: Grid, overrides: Grid, purpose: Purpose) -> Scenarios:
    """The scenarios of `base`, in which `overrides` replace axes or add some."""
    axes = {**base.axes, **overrides.axes}
    notes = []
    for name in RATE_FIELDS:
        if purpose is Purpose.OPTIMIZE and name in axes:
            del axes[name]
            notes.append(
                Note.unused(f"The input's {name} is left out, since the rate is being chosen.")
            )
    # Making a grid of the axes refuses them if they have become too many.
    merged = Grid(axes)
    return Scenarios(merged.axes, None, base.name, tuple(notes))
