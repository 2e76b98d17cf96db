"""`harqopt report`: the report of any file that harqopt writes.

The file's content tells what it is: a policy, a search's journal, or one of the tables that
`scenarios.result_tables` declares. This module reads it and hands it to that kind's page.
"""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from harqopt.errors import HarqoptWarning, InputError
from harqopt.results.columns import Status
from harqopt.results.policy import AdaptivePolicy, Policy, load_policy
from harqopt.results.policy.document import FORMAT
from harqopt.results.policy.selection import from_flags, narrow
from harqopt.results.report.layout import evenly_spaced
from harqopt.results.report.outdated import recorded_warning, unrecorded_note
from harqopt.results.report.page import Report
from harqopt.results.report.pages.closed_loop.replay import replay_report
from harqopt.results.report.pages.closed_loop.stress import stress_report
from harqopt.results.report.pages.closed_loop.tune import tune_report
from harqopt.results.report.pages.measured.calibrate import calibrate_report
from harqopt.results.report.pages.measured.fit import fit_report
from harqopt.results.report.pages.planning.budget import budget_report
from harqopt.results.report.pages.planning.site_search import site_search_report
from harqopt.results.report.pages.policy.adaptive import adaptive_report
from harqopt.results.report.pages.policy.assess import assess_report
from harqopt.results.report.pages.policy.lookup import lookup_report
from harqopt.results.report.pages.policy.page import MAX_TABLES, policy_report
from harqopt.results.report.pages.policy.plots import Performance
from harqopt.results.report.pages.policy.verify import verify_report
from harqopt.results.report.pages.search.page import search_report
from harqopt.results.report.pages.sweep.page import sweep_report
from harqopt.results.report.record import Record
from harqopt.results.report.rows import Rows
from harqopt.results.report.wording import index_name
from harqopt.results.search.reading import SearchResult, read_search
from harqopt.results.search.signature import is_journal
from harqopt.scenarios import FIELDS, ReadOptions, Table, read_table
from harqopt.scenarios.result_columns import RESULT_COLUMN
from harqopt.scenarios.result_tables import (
    ASSESS,
    BUDGET,
    CALIBRATE,
    EXPORT,
    FIT,
    LOOKUP,
    REPLAY,
    SEARCH,
    SITE_SEARCH,
    STRESS,
    SWEEP,
    TUNE,
    VERIFY,
    ResultTable,
    identify,
)
from harqopt.scenarios.tables.files import file_name
from harqopt.scenarios.tables.headers import SCENARIO_COLUMNS

# A policy names its format within this many bytes, even after a tool has sorted its keys.
_OPENING_BYTES = 8192
# Progress is counted in per cent.
_PROGRESS_STEPS = 100
_EXPORT_REFUSAL = "is an export of a policy. Report its .json instead."
_RUN_FIRST = "Run a command such as optimize, policy or fit on it first, and report that output."


class _Page(NamedTuple):
    """What makes the page of a table, and how its rows are taken."""

    report: Callable[[Rows, Path], Report]
    rows: Callable[[Table], Rows]


# Sweeps, budgets and single searches are not listed, as their pages need more than the rows.
_PAGES = {
    ASSESS: _Page(assess_report, Rows.of),
    CALIBRATE: _Page(calibrate_report, Rows.bare),
    FIT: _Page(fit_report, Rows.bare),
    LOOKUP: _Page(lookup_report, Rows.bare),
    REPLAY: _Page(replay_report, Rows.of),
    SITE_SEARCH: _Page(site_search_report, Rows.of),
    STRESS: _Page(stress_report, Rows.of),
    TUNE: _Page(tune_report, Rows.of),
    VERIFY: _Page(verify_report, Rows.bare),
}


def build_report(
    path: Path,
    flags: Mapping[str, str],
    axes: Sequence[str],
    reading: ReadOptions,
    advance: Callable[[int, int], None] = lambda done, total: None,
) -> Report:
    """The report of any command's output, for the rows or tables that `flags` select.

    `advance` is called with the number of steps done and their total.
    """
    advance(0, _PROGRESS_STEPS)
    if _is_policy(path):
        report = report_of_policy(load_policy(path), flags, axes, advance)
        return replace(report, source=path.name)
    record = Record.of(path)
    report = _table_report(path, record, flags, axes, reading, advance)
    if outdated := recorded_warning(record):
        warnings.warn(f"{file_name(path)}: {outdated}", HarqoptWarning, stacklevel=2)
    return replace(report, outdated=outdated, source=path.name)


def _table_report(
    path: Path,
    record: Record,
    flags: Mapping[str, str],
    axes: Sequence[str],
    reading: ReadOptions,
    advance: Callable[[int, int], None],
) -> Report:
    """The report of a search's journal or of a result table."""

    def selected(rows: Rows) -> Rows:
        return replace(rows, index_name=index_name(record.rate_set)).select(flags)

    if path.is_file() and is_journal(path):
        advance(_PROGRESS_STEPS // 2, _PROGRESS_STEPS)
        _refuse_axes(axes, "a search")
        search = read_search(path)
        rows = selected(Rows.of(_journal_rows(search, path)))
        # A journal records its version, and its own notes speak of it.
        return search_report(search, rows, path)

    table = _table(path, reading)
    advance(_PROGRESS_STEPS // 2, _PROGRESS_STEPS)
    kind = _kind_of(table)
    if kind in _PAGES:
        _refuse_axes(axes, f"harqopt {kind.command}")
        page = _PAGES[kind]
        rows = selected(page.rows(table))
        report = page.report(rows, path)
        if kind in (REPLAY, STRESS, TUNE):
            report = _with_recorded_assumptions(report, record)
        return _with_round_trip_warning(report, rows) if kind is SITE_SEARCH else report
    if kind is BUDGET:
        rows = selected(Rows.of(table))
        return _with_round_trip_warning(budget_report(rows, path, axes), rows)
    if kind is SEARCH:
        _refuse_axes(axes, "a search")
        search = read_search(path)
        rows = selected(Rows.of(table))
        report = search_report(search, rows, path)
    else:
        rows = selected(Rows.of(table))
        report = sweep_report(rows, path, axes)
    report = _with_round_trip_warning(report, rows)
    return replace(report, notes=[*report.notes, *unrecorded_note(rows, record)])


def _with_recorded_assumptions(report: Report, record: Record) -> Report:
    """Add what the command assumed in this very run to the page's general assumptions."""
    # The page has the warnings already, from the column message.
    recorded = [text for text in record.assumptions if not text.startswith("Warning: ")]
    return replace(report, assumptions=list(dict.fromkeys([*report.assumptions, *recorded])))


def _with_round_trip_warning(report: Report, rows: Rows) -> Report:
    """The warning comes first among the notes, since the page's Mbit/s may be many times off."""
    return replace(report, notes=[*rows.round_trip_warnings, *report.notes])


def report_of_policy(
    policy: Policy | AdaptivePolicy,
    flags: Mapping[str, str],
    axes: Sequence[str],
    advance: Callable[[int, int], None],
) -> Report:
    """The report of a policy, with plots for up to MAX_TABLES of the tables that `flags` select."""
    from harqopt.optimizer.policy.performance import performance
    from harqopt.optimizer.policy.remarks import remarks

    _refuse_axes(axes, "a policy")
    if isinstance(policy, AdaptivePolicy):
        return _adaptive_report(policy, flags, advance)
    matching = narrow(policy.tables, from_flags(flags))
    tables = [policy.tables[matching[at]] for at in evenly_spaced(len(matching), MAX_TABLES)]
    shown: list[Performance] = []

    def advance_within(share: float) -> None:
        # The remarks that follow count as one more table.
        advance(round(_PROGRESS_STEPS * (len(shown) + share) / (len(tables) + 1)), _PROGRESS_STEPS)

    for table in tables:
        shown.append(performance(policy, table, advance_within))
    return policy_report(policy, shown, list(remarks(policy)))


def _adaptive_report(
    policy: AdaptivePolicy,
    flags: Mapping[str, str],
    advance: Callable[[int, int], None],
) -> Report:
    from harqopt.optimizer.closed_loop.controller_curves import controller_curves

    if flags:
        raise InputError(
            f"{FIELDS[next(iter(flags))].flag} would select tables, but an adaptive policy is one "
            "controller. Leave it out. To see it on a channel of your own, use harqopt stress."
        )
    return adaptive_report(policy, controller_curves(policy, advance))


def _kind_of(table: Table) -> ResultTable:
    """Which command's table this is. An InputError says why a table has no report."""
    kind = identify(table.headers)
    if kind is EXPORT:
        raise InputError(f"{table.name} {_EXPORT_REFUSAL}")
    if kind is None:
        missing = " or ".join(name for name in SWEEP.signature if name not in table.headers)
        raise InputError(
            f"{table.name} is not a result table: it has no column {missing}. {_RUN_FIRST}"
        )
    return kind


def _is_policy(path: Path) -> bool:
    """Whether the opening of the file names the format of a policy."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            # Without its zero bytes, UTF-16 reads as ASCII does.
            opening = file.read(_OPENING_BYTES).replace(b"\0", b"")
    except OSError:
        # The table reader will say what is wrong.
        return False
    return re.search(rb'[{,]\s*"format"\s*:\s*"%s"' % FORMAT.encode(), opening) is not None


def _table(path: Path, reading: ReadOptions) -> Table:
    """Read a result table. Files of ours that hold no results are refused by their suffix."""
    if path.suffix.lower() == ".toml":
        raise InputError(f"{file_name(path)} is a study, and has no results. {_RUN_FIRST}")
    if path.suffix.lower() in (".h", ".mat"):
        raise InputError(f"{file_name(path)} {_EXPORT_REFUSAL}")
    return _with_result_names(read_table(path, reading, known=_is_known))


def _with_result_names(table: Table) -> Table:
    """The table with result headers that were retyped, such as `Mean Rounds`, spelt as ours."""
    names = table.headers
    if SWEEP.matches(names):
        return table
    for at, header in enumerate(table.headers):
        name = "_".join(header.lower().split())
        if RESULT_COLUMN.fullmatch(name) and name not in names:
            names[at] = name
    return replace(table, cells=table.cells.rename_columns(names))


def _is_known(header: str) -> bool:
    return header in SWEEP.signature or SCENARIO_COLUMNS.recognises(header)


def _journal_rows(search: SearchResult, path: Path) -> Table:
    """The best trials and, for each grid point without one, the fields of its last trial."""
    assert search.trials is not None
    unsolved = search.trials[~search.trials["search_point"].isin(search.best["search_point"])]
    fields = [name for name in search.best if name in FIELDS and name != "rate"]
    last_trials = unsolved.groupby("search_point").tail(1)[[*fields, "search_point"]]
    feasible = search.best.assign(status="feasible")
    infeasible = last_trials.assign(status=Status.INFEASIBLE.value)
    rows = pd.concat([part for part in (feasible, infeasible) if len(part)], ignore_index=True)
    return replace(read_table(rows.reindex(columns=feasible.columns)), name=file_name(path))


def _refuse_axes(axes: Sequence[str], what: str) -> None:
    if axes:
        raise InputError(f"--axes: the plots of {what} have fixed axes. Leave it out.")
