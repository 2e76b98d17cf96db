"""Reading a site list: which columns are fields, which pass through, and under what names."""

from __future__ import annotations

import math
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from harqopt._arrays import BoolArray, FloatArray
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.axes import Axis
from harqopt.scenarios.fields import FIELDS, RATE_FIELDS, Field, Purpose
from harqopt.scenarios.link import effects
from harqopt.scenarios.radio import LinkOptions
from harqopt.scenarios.result_tables import spare_name
from harqopt.scenarios.sites import earlier_results as earlier
from harqopt.scenarios.sites.earlier_results import MBPS, MEAN_SNR, OWN_GAP
from harqopt.scenarios.sites.option_columns import names_an_option, on_option_columns
from harqopt.scenarios.sites.optional_columns import OptionalColumns
from harqopt.scenarios.sites.sites import SiteList
from harqopt.scenarios.sites.unread_columns import on_unread
from harqopt.scenarios.tables.headers import BASIC_COLUMNS, OPTIONAL_COLUMNS
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.tables.reader import read_table
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.text.problems import Problems, listed, quoted, shown
from harqopt.scenarios.traces.measurements import check_snr_column, is_linear, read_snrs

if TYPE_CHECKING:
    import pandas as pd


def read_sites(
    source: str | os.PathLike[str] | pd.DataFrame,
    options: ReadOptions,
    purpose: Purpose,
    flags: Mapping[str, Axis],
    problems: Problems,
    radio: LinkOptions,
    run_options: Mapping[str, object],
) -> SiteList:
    """Read a table of scenarios, but for the fields in `flags`. Bad rows go to `problems`."""

    def known(header: str) -> bool:
        if optional := OPTIONAL_COLUMNS.field_of(header):
            return not effects.missing_prerequisite(optional.name, {*flags, "rho"}, radio, purpose)
        return BASIC_COLUMNS.recognises(header)

    table = read_table(source, options, known=known, problems=problems)
    return _Reading(table, purpose, flags, problems, radio, run_options, list(table.notes)).sites()


@dataclass
class _Reading:
    """The steps of `read_sites`, and what they have settled so far."""

    table: Table
    purpose: Purpose
    flags: Mapping[str, Axis]
    problems: Problems
    radio: LinkOptions
    run_options: Mapping[str, object]
    notes: list[Note]
    headers: dict[str, str] = field(default_factory=dict)  # of each field that is read
    values: dict[str, FloatArray] = field(default_factory=dict)
    renamed: dict[str, str] = field(default_factory=dict)  # the name in the output, by header

    def sites(self) -> SiteList:
        evaluating = self.purpose is Purpose.OUTAGE
        at_own_rates = evaluating and not self.flags.keys() & RATE_FIELDS
        without_rate = earlier.rows_without_rate(self.table)
        idle = without_rate & at_own_rates & earlier.rows_with_empty_rate(self.table)
        ours, own = earlier.result_headers(self.table)
        found, passing = self._match([h for h in (*ours, *own) if h != "rate"])
        is_stale = "rate_index" in self.flags and "rate" in ours
        if "rate" in found and (self.purpose is Purpose.OPTIMIZE or is_stale):
            own += {found.pop("rate")} - {*ours}
        self._replace_or_read(found)
        if evaluating and OWN_GAP in self.table.headers:
            self._choose_gap()
        self._parse(idle)
        if at_own_rates and "rate_index" in self.table.headers:
            passing.append("rate_index")  # it stays beside its rate
        self._read_optional(passing)
        if "rate_index" in passing and "rate_index" not in self.headers:
            self._keep_index()
        if self.headers.get("snr_gap_db") == OWN_GAP:
            self._fill_gaps()
        given = {*self.headers, *self.flags}
        self.notes += on_unread(self.table, passing, given, self.purpose)
        self._note_options(passing, given)
        self.notes += earlier.on_another_model(self.table, ours, given, self.radio)
        staying = {*self.headers.values(), *self.renamed, *passing}
        own = [header for header in own if header not in staying]
        if "scs_khz" in given and MBPS in self.table.headers and MBPS not in ours:
            own.append(MBPS)
        self._keep_as_input(own)
        return self._site_list([h for h in ours if h not in staying], without_rate, idle)

    def _match(self, results: list[str]) -> tuple[dict[str, str], list[str]]:
        """The header of each basic field, and the other headers that the user did not settle."""
        table, keep = self.table, self._kept()
        unread = ["rate"] if self.purpose is Purpose.OPTIMIZE else []
        snr_header = self._named_snrs(keep)
        is_open = self.purpose is Purpose.OUTAGE and not snr_header and "snr_db" not in self.flags
        if is_open and MEAN_SNR in results and MEAN_SNR not in keep:
            snr_header = MEAN_SNR
            self.notes.append(
                Note.reading(f"Each rate is evaluated at the SNR that it is for, {MEAN_SNR}.")
            )
        if snr_header:
            unread.append("snr_db")
            keep += [h for h in table.headers if BASIC_COLUMNS.field_of(h) is FIELDS["snr_db"]]
        skipped = [*keep, *results, snr_header]
        found = BASIC_COLUMNS.match(table.headers, table.name, skipped, unread)
        passing = [h for h in table.headers if h not in (*skipped, *found.values())]
        return ({"snr_db": snr_header} if snr_header else {}) | found, passing

    def _note_options(self, passing: list[str], given: Collection[str]) -> None:
        """A DataFrame's index is shown beside the results too, so its levels count as columns."""
        self.notes += on_option_columns(self.table, passing, self.radio, given, self.run_options)
        frame = self.table.frame
        names = [] if frame is None else frame.index.names
        if frame is not None and any(names_an_option(str(name)) for name in names):
            index = read_table(frame.index.to_frame(index=False), self.table.options)
            levels = [header for header in index.headers if header not in index.kept()]
            self.notes += on_option_columns(index, levels, self.radio, given, self.run_options)

    def _fields(self) -> dict[str, Field]:
        return {header: FIELDS[name] for name, header in self.headers.items()}

    def _kept(self) -> list[str]:
        """The headers to keep. Any other name gets a note: it may be meant for the rate set."""
        table = self.table
        for name in table.options.keep:
            try:
                header = table.find(name)
            except InputError:
                self.notes.append(
                    Note.unused(f"{table.name}: there is no column {quoted(name)} to keep.")
                )
            else:
                if header in self.flags:
                    self._keep_as_input([header])
        return table.kept()

    def _named_snrs(self, keep: Collection[str]) -> str:
        """The header that --snr-column names, if it is to be read."""
        table, name = self.table, self.table.options.snr_column
        if name is None:
            return ""
        header = table.find(name)
        if "snr_db" in self.flags or header in keep:
            other = "--snr-db" if "snr_db" in self.flags else "--keep"
            raise InputError(
                f"--snr-column reads {quoted(header)}, and {other} does not. Give one of them."
            )
        return header

    def _replace_or_read(self, found: Mapping[str, str]) -> None:
        for name, header in found.items():
            if name in self.flags:
                # A replaced column keeps its place but not its header, whose unit may not hold.
                self.renamed[header] = name
            else:
                self.headers[name] = header

    def _choose_gap(self) -> None:
        """A rate from a calibrated set means nothing without the gap that it was chosen with."""
        rates = self.radio.rate_set
        if rates is None and "snr_gap_db" not in self.flags:
            self.headers["snr_gap_db"] = OWN_GAP
        elif rates is None or not rates.calibrated:
            why = "--snr-gap-db replaces them" if rates is None else f"{rates.name} has none"
            self.notes.append(
                Note.caveat(
                    f"{self.table.name}: the rates were chosen with the gaps in {OWN_GAP}, "
                    f"but are evaluated without, as {why}.",
                    warns=True,
                )
            )

    def _parse(self, idle: BoolArray) -> None:
        """Read the basic fields. The `idle` rows have no rate, and may lack an SNR too."""
        table, snr_header = self.table, self.headers.get("snr_db", "")
        fields = self._fields()
        linear = bool(table.options.snr_column) and is_linear(table, snr_header)
        if table.options.snr_column:
            self.notes += check_snr_column(table, snr_header)
        if snr_header and idle.any():
            del fields[snr_header]
        elif linear:
            fields[snr_header] = replace(
                FIELDS["snr_db"],
                name="a linear SNR",
                meaning="a ratio of powers",
                least=0,
                most=math.inf,
                exclusive=True,
                unit="",
            )
        parsed = table.parse(fields, self.problems, missing=[self.headers.get("rate", "")])
        if snr_header and idle.any():
            parsed[snr_header] = read_snrs(table, snr_header)[0]
        elif linear:
            parsed[snr_header] = 10 * np.log10(parsed[snr_header])
        self.values = {name: parsed[header] for name, header in self.headers.items()}
        if table.options.snr_column:
            self._add_snr_db(snr_header, linear)

    def _add_snr_db(self, header: str, linear: bool) -> None:
        """Give the output a column snr_db, so that the next command needs no option."""
        table, snr_db = self.table, self.values["snr_db"]
        rivals = [
            h
            for h in table.headers
            if h != header and BASIC_COLUMNS.field_of(h) is FIELDS["snr_db"]
        ]
        if "snr_db" in rivals:
            there = table.parse({"snr_db": FIELDS["snr_db"]}, Problems())["snr_db"]
            if np.allclose(there, snr_db, rtol=1e-14, atol=0, equal_nan=True):
                rivals.remove("snr_db")  # an earlier run added it
        self._keep_as_input(rivals)
        if BASIC_COLUMNS.field_of(header) is FIELDS["snr_db"]:
            return
        if "snr_db" in rivals:
            table = earlier.with_header(table, "snr_db", self.renamed.pop("snr_db"))
        self.table = earlier.with_column(table, "snr_db", snr_db)
        if linear:
            self.headers["snr_db"] = "snr_db"

    def _read_optional(self, passing: list[str]) -> None:
        given = {*self.headers, *self.flags}
        is_single = bool(np.all(self._given("rounds") == 1))
        m = self._given("m_sd" if "m_sd" in given else "m")
        rayleigh = bool(np.all(np.isnan(m) | (m == 1)))
        # Beside rho_sd and rtt_ms, a Doppler shift may be meant for the relay's links.
        correlated = (
            is_single
            or bool(given & {"rho", "speed_kmh"})
            or ("rho_sd" in given and "rtt_ms" not in given)
        )
        optional = OptionalColumns(
            self.table, self._fields(), self.flags, self.radio, self.purpose, correlated, rayleigh
        )
        optional.read(passing, self.problems)
        self._replace_or_read(optional.found)
        self.values |= optional.values
        self.notes += optional.notes

    def _given(self, name: str) -> FloatArray:
        """A field's column, or the extremes of its flag; NaN where it has no value."""
        if name in self.flags:
            return self.flags[name].extremes().values
        return self.values.get(name, np.full(1, np.nan))

    def _keep_index(self) -> None:
        """An index that passes through is a number in every format, as it was."""
        index = earlier.indices(self.table)
        if index is not None and self.table.frame is None:
            self.table = earlier.with_column(self.table, "rate_index", index, whole=True)

    def _fill_gaps(self) -> None:
        gaps, notes = earlier.gaps_of_rates(self.table, self.values, self.flags.get("rate"))
        if not np.array_equal(gaps, self.values["snr_gap_db"], equal_nan=True):
            self.table = earlier.with_column(self.table, OWN_GAP, gaps)
        self.values["snr_gap_db"] = gaps
        self.notes += notes

    def _keep_as_input(self, headers: list[str]) -> None:
        for header in dict.fromkeys(h for h in headers if h not in self.renamed):
            name = meant.name if (meant := BASIC_COLUMNS.field_of(header)) else header
            self.renamed[header] = spare_name(name, {*self.table.headers, *self.renamed.values()})
            kept = f"{shown(header)} is kept as {self.renamed[header]}"
            self.notes.append(Note.reading(f"{self.table.name}: its own column {kept}."))

    def _site_list(self, dropped: list[str], without_rate: BoolArray, idle: BoolArray) -> SiteList:
        table = self.table
        if dropped:
            self.notes.append(
                Note.unused(
                    f"{table.name}: these columns are results, and are not copied: "
                    f"{listed(dropped)}."
                )
            )
        if table.frame is None:  # old results can be most of a large table's memory
            table = replace(table, cells=table.cells.drop_columns(dropped))
        return SiteList(
            table,
            self.headers,
            self.values,
            output={self.renamed.get(h, h): h for h in table.headers if h not in dropped},
            decimal=table.decimal_mark(self._fields()),
            unreadable=np.isin(table.row_numbers, self.problems.rows) | idle,
            without_rate=without_rate,
            notes=tuple(self.notes),
        )
