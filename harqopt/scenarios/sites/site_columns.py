"""Reading a site list: which columns are fields, which pass through, and under what names.

`load_scenarios` calls `read_sites`. Each column is treated in one of five ways:

- It is read as a field, and goes to the output under its own header.
- A flag replaces it, and the flag's values take its place.
- It passes through to the output unread.
- It is the user's own but has the name of a result, and is kept under a spare name.
- It is the result of an earlier run, and is dropped.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from harqopt._arrays import BoolArray, FloatArray
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.axes import Axis
from harqopt.scenarios.fields import FIELDS, RATE_FIELDS, Field, Purpose
from harqopt.scenarios.limits import QUANTITY_LIMITS
from harqopt.scenarios.link import effects
from harqopt.scenarios.link.fading_names import STATED_FIELDS
from harqopt.scenarios.link.options import LinkOptions
from harqopt.scenarios.result_columns import BUDGET_COLUMNS, LAYERS_USED, MEETS_LIMITS, REQUIRED_SNR
from harqopt.scenarios.result_tables import spare_name
from harqopt.scenarios.sites import earlier_results as earlier
from harqopt.scenarios.sites.earlier_results import MBPS, MEAN_SNR, OWN_GAP
from harqopt.scenarios.sites.logged_index import logged_index_header
from harqopt.scenarios.sites.option_columns import names_an_option, notes_on_option_columns
from harqopt.scenarios.sites.optional_columns import OptionalColumns
from harqopt.scenarios.sites.sites import SiteList
from harqopt.scenarios.sites.unread_columns import notes_on_unread
from harqopt.scenarios.tables.dicts import TableSource
from harqopt.scenarios.tables.headers import BASIC_COLUMNS, Vocabulary, optional_columns_with
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.tables.reader import read_table
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.text.problems import Problems, listed, quoted, shown
from harqopt.scenarios.traces.measurements import Scale, check_snr_column, read_snrs, scale_of

if TYPE_CHECKING:
    pass

# SNRs count as equal if they differ by no more than this share, which rounding explains.
_SNR_TOLERANCE = 1e-14
# A column of SNRs that are not in decibels is checked as one of these fields, then converted.
_SNR_IN_TENTHS = replace(
    FIELDS["snr_db"],
    name="an SNR in tenths of a dB",
    least=10 * FIELDS["snr_db"].least,
    most=10 * FIELDS["snr_db"].most,
)
_LINEAR_SNR = replace(
    FIELDS["snr_db"],
    name="a linear SNR",
    meaning="a ratio of powers",
    least=0,
    most=math.inf,
    exclusive=True,
    unit="",
)
# This is said when a budget is the input of another command.
_NOT_AT_REQUIRED_SNR = (
    f"This run is at snr_db, not at the budget's {REQUIRED_SNR}. For that, give --snr-column "
    f"{REQUIRED_SNR}."
)
# An earlier run's layers are checked as this field, since a row without a rate has none.
_CHOSEN_LAYERS = replace(FIELDS["layers"], least=0)


def read_sites(
    source: TableSource,
    options: ReadOptions,
    purpose: Purpose,
    flags: Mapping[str, Axis],
    problems: Problems,
    link_options: LinkOptions,
    run_options: Mapping[str, object],
    loop_fields: Collection[str] = (),
    axes_beside: Callable[[Collection[str]], Mapping[str, Axis]] = lambda columns: {},
) -> SiteList:
    """Read a table of scenarios, but for the fields in `flags`. Bad rows go to `problems`.

    `axes_beside` gives the further fields that hold, once it is told those that have a column.
    """
    optional_columns = optional_columns_with(loop_fields)

    def known(header: str) -> bool:
        """Whether a header names a field that counts. The reader finds the header row by this."""
        if optional := optional_columns.field_of(header):
            return not effects.missing_prerequisite(
                optional.name, {*flags, *axes_beside(()), "rho"}, link_options, purpose
            )
        return BASIC_COLUMNS.recognises(header)

    table = read_table(source, options, known=known, problems=problems)
    flags = {**axes_beside(_fields_named(table, optional_columns)), **flags}
    if purpose is Purpose.BUDGET and not _has_demand(table, flags, optional_columns):
        purpose = Purpose.BUDGET_AT_RATE
    return _Reading(
        table,
        purpose,
        flags,
        problems,
        link_options,
        run_options,
        optional_columns,
        list(table.notes),
    ).sites()


def _fields_named(table: Table, optional_columns: Vocabulary) -> set[str]:
    """The fields for which `table` has a column to read."""
    headers = [header for header in table.headers if header not in table.kept()]
    fields = [BASIC_COLUMNS.field_of(h) or optional_columns.field_of(h) for h in headers]
    names = {one.name for one in fields if one}
    return names | {"snr_db"} if table.options.snr_column else names


def _has_demand(table: Table, flags: Collection[str], optional_columns: Vocabulary) -> bool:
    """Whether a throughput is demanded or seems to be, so that the table's rates are no demand."""
    headers = [header for header in table.headers if header not in table.kept()]
    meant = [optional_columns.field_of(h) or optional_columns.meant_by(h)[0] for h in headers]
    return any(one and one.of_demand for one in (*meant, *(FIELDS[name] for name in flags)))


def _names_snr(header: str) -> bool:
    """Whether a header is a spelling of snr_db."""
    return BASIC_COLUMNS.field_of(header) is FIELDS["snr_db"]


@dataclass
class _Reading:
    """The steps of `read_sites`, and what they have settled so far.

    Attributes:
        headers: the header of each field that is read.
        values: the values of each field that is read.
        renamed: the name in the output of each header that changes.
    """

    table: Table
    purpose: Purpose
    flags: Mapping[str, Axis]
    problems: Problems
    link_options: LinkOptions
    run_options: Mapping[str, object]
    optional_columns: Vocabulary
    notes: list[Note]
    headers: dict[str, str] = field(default_factory=dict)
    values: dict[str, FloatArray] = field(default_factory=dict)
    renamed: dict[str, str] = field(default_factory=dict)

    def sites(self) -> SiteList:
        """Take all the steps. Their order is also that of the notes."""
        evaluating = self.purpose.needs_rate
        at_own_rates = evaluating and not self.flags.keys() & RATE_FIELDS
        without_rate = earlier.rows_without_rate(self.table)
        # A row is skipped if its own rate is to be evaluated, and an earlier run found none.
        skipped = without_rate & at_own_rates & earlier.rows_with_empty_rate(self.table)
        results, lookalikes = earlier.result_headers(self.table)

        # The basic fields are read first. Of the results, only the rate can be one.
        basic_headers, passing = self._match([h for h in (*results, *lookalikes) if h != "rate"])
        is_rate_replaced = "rate_index" in self.flags and "rate" in results
        if "rate" in basic_headers and (self._ignores_rates or is_rate_replaced):
            rate_header = basic_headers.pop("rate")
            if rate_header not in results:
                lookalikes.append(rate_header)
        self._replace_or_read(basic_headers)
        if evaluating and OWN_GAP in self.table.headers:
            self._choose_gap()
        self._parse(skipped)

        # The optional fields come next. An earlier index stays beside its rate, read or not.
        if at_own_rates and "rate_index" in self.table.headers:
            passing.append("rate_index")
        has_chosen_layers = evaluating and LAYERS_USED in self.table.headers
        if has_chosen_layers and "max_layers" in passing:
            # That column has had its effect, and needs no note.
            passing.remove("max_layers")
        self._read_optional(passing)
        if at_own_rates:
            self._read_logged_index(passing)
        if has_chosen_layers:
            self._read_chosen_layers()
        if "rate_index" in passing and "rate_index" not in self.headers:
            self._keep_index()
        if self.headers.get("snr_gap_db") == OWN_GAP:
            self._fill_gaps()

        given = {*self.headers, *self.flags}
        self.notes += notes_on_unread(self.table, passing, given, self.purpose)
        self._note_options(passing, given)
        self.notes += earlier.notes_on_another_model(self.table, results, given, self.link_options)

        # Of the columns that are left, the user's get spare names and earlier results are dropped.
        staying = {*self.headers.values(), *self.renamed, *passing}
        displaced = [header for header in lookalikes if header not in staying]
        if "scs_khz" in given and MBPS in self.table.headers and MBPS not in results:
            displaced.append(MBPS)
        if "max_layers" in given and LAYERS_USED in {*self.table.headers} - {*results}:
            displaced.append(LAYERS_USED)
        if self.purpose.seeks_snr:
            displaced += [h for h in BUDGET_COLUMNS if h in {*self.table.headers} - {*results}]
        elif REQUIRED_SNR in results and self.headers.get("snr_db") != REQUIRED_SNR:
            self.notes.append(Note.advice(_NOT_AT_REQUIRED_SNR))
        is_judged = self.purpose is Purpose.OUTAGE and not given.isdisjoint(QUANTITY_LIMITS)
        if is_judged and MEETS_LIMITS in {*self.table.headers} - {*results}:
            displaced.append(MEETS_LIMITS)
        self._keep_as_input(displaced)
        dropped = [header for header in results if header not in staying]
        return self._site_list(dropped, without_rate, skipped)

    @property
    def _ignores_rates(self) -> bool:
        """Whether a column of rates is left unread. Only a search's study can fix its rate."""
        return self.purpose.chooses_rate or self.purpose is Purpose.SEARCH

    def _match(self, results: list[str]) -> tuple[dict[str, str], list[str]]:
        """The header of each basic field, and the other headers that the user did not settle.

        `results` are the headers with the names of results, which are in neither.
        """
        table = self.table
        keep = self._headers_to_keep()
        unread = ["rate"] if self._ignores_rates else []
        snr_header = self._named_snr_header(keep) or self._lookup_snr_header(results, keep)
        if snr_header:
            unread.append("snr_db")
            keep += [header for header in table.headers if _names_snr(header)]
        settled = [*keep, *results, snr_header]
        basic_headers = BASIC_COLUMNS.match(table.headers, table.name, settled, unread)
        passing = [h for h in table.headers if h not in (*settled, *basic_headers.values())]
        if snr_header:
            basic_headers = {"snr_db": snr_header} | basic_headers
        return basic_headers, passing

    def _lookup_snr_header(self, results: Collection[str], keep: Collection[str]) -> str:
        """The header of the SNRs that an earlier lookup used, if they are to be read."""
        if self.purpose is not Purpose.OUTAGE or "snr_db" in self.flags:
            return ""
        if MEAN_SNR not in results or MEAN_SNR in keep:
            return ""
        self.notes.append(
            Note.reading(f"Each rate is evaluated at the SNR that it is for, {MEAN_SNR}.")
        )
        return MEAN_SNR

    def _note_options(self, passing: list[str], given: Collection[str]) -> None:
        """Add the notes on columns that are named like an option."""
        flagged = {name: axis.values for name, axis in self.flags.items() if name in STATED_FIELDS}
        values = self.values | flagged
        self.notes += notes_on_option_columns(
            self.table, passing, self.link_options, given, self.run_options, values=values
        )
        # A DataFrame's index is shown beside the results too, so its levels count as columns.
        frame = self.table.frame
        if frame is not None and any(names_an_option(str(name)) for name in frame.index.names):
            index = read_table(frame.index.to_frame(index=False), self.table.options)
            levels = [header for header in index.headers if header not in index.kept()]
            self.notes += notes_on_option_columns(
                index, levels, self.link_options, given, self.run_options, values=values
            )

    def _fields(self) -> dict[str, Field]:
        """The field that each header is read as."""
        return {header: FIELDS[name] for name, header in self.headers.items()}

    def _headers_to_keep(self) -> list[str]:
        """The headers that --keep names. Any other name gets a note: it may be the rate set's."""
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

    def _named_snr_header(self, keep: Collection[str]) -> str:
        """The header that --snr-column names, if it is to be read."""
        name = self.table.options.snr_column
        if name is None:
            return ""
        header = self.table.find(name)
        if "snr_db" in self.flags or header in keep:
            other = "--snr-db" if "snr_db" in self.flags else "--keep"
            raise InputError(
                f"--snr-column reads {quoted(header)}, and {other} does not. Give one of them."
            )
        return header

    def _replace_or_read(self, header_by_field: Mapping[str, str]) -> None:
        """Mark each of `header_by_field` as replaced by a flag, or as one to read."""
        for name, header in header_by_field.items():
            if name in self.flags:
                # A replaced column keeps its place but not its header, whose unit may not hold.
                self.renamed[header] = name
            else:
                self.headers[name] = header

    def _choose_gap(self) -> None:
        """Read the earlier gaps as snr_gap_db, or warn if no calibrated set stands in for them.

        A rate from a calibrated set means nothing without the gap that it was chosen with.
        """
        rates = self.link_options.rate_set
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

    def _parse(self, skipped: BoolArray) -> None:
        """Read the basic fields. The `skipped` rows have no rate, and may lack an SNR too."""
        table = self.table
        snr_header = self.headers.get("snr_db", "")
        scale = Scale.DB
        if table.options.snr_column:
            scale = scale_of(table, snr_header)
            self.notes += check_snr_column(table, snr_header)
        # Where SNRs may be missing, they are read apart from the other fields, as a log's are.
        snrs_may_be_missing = bool(snr_header) and skipped.any()
        fields = self._fields()
        if snrs_may_be_missing:
            del fields[snr_header]
        elif scale is not Scale.DB:
            fields[snr_header] = _LINEAR_SNR if scale is Scale.LINEAR else _SNR_IN_TENTHS
        parsed = table.parse(fields, self.problems, missing=[self.headers.get("rate", "")])
        if snrs_may_be_missing:
            parsed[snr_header] = read_snrs(table, snr_header)[0]
        elif scale is not Scale.DB:
            parsed[snr_header] = scale.to_db(parsed[snr_header])
        self.values = {name: parsed[header] for name, header in self.headers.items()}
        if table.options.snr_column:
            self._add_snr_db(snr_header, scale)

    def _add_snr_db(self, header: str, scale: Scale) -> None:
        """Give the output a column snr_db, so that the next command needs no option."""
        table = self.table
        snr_db = self.values["snr_db"]
        rivals = [other for other in table.headers if other != header and _names_snr(other)]
        if "snr_db" in rivals:
            # A column snr_db with the same values is no rival, since an earlier run added it.
            present = table.parse({"snr_db": FIELDS["snr_db"]}, Problems())["snr_db"]
            if np.allclose(present, snr_db, rtol=_SNR_TOLERANCE, atol=0, equal_nan=True):
                rivals.remove("snr_db")
        self._keep_as_input(rivals)
        if _names_snr(header):
            return
        if "snr_db" in rivals:
            table = earlier.with_header(table, "snr_db", self.renamed.pop("snr_db"))
        self.table = earlier.with_column(table, "snr_db", snr_db)
        if scale is not Scale.DB:
            self.headers["snr_db"] = "snr_db"

    def _read_optional(self, passing: list[str]) -> None:
        """Read those of the headers `passing` that are optional fields with an effect."""
        given = {*self.headers, *self.flags}
        has_one_round = bool(np.all(self._values_of("rounds") == 1))
        m = self._values_of("m_sd" if "m_sd" in given else "m")
        rayleigh = bool(np.all(np.isnan(m) | (m == 1)))
        # Beside rho_sd and rtt_ms, a Doppler shift may be meant for the relay's links.
        correlated = (
            has_one_round
            or self._all_have_rho_or_speed(given)
            or ("rho_sd" in given and "rtt_ms" not in given)
        )
        optional = OptionalColumns(
            self.table,
            self.optional_columns,
            self._fields(),
            self.flags,
            self.link_options,
            self.purpose,
            correlated,
            rayleigh,
        )
        optional.read(passing, self.problems)
        self._replace_or_read(optional.found)
        self.values |= optional.values
        self.notes += optional.notes

    def _read_logged_index(self, passing: list[str]) -> None:
        """Read a column such as MCS as rate_index, if nothing else says what to evaluate."""
        table, rates = self.table, self.link_options.rate_set
        if ("rate" if rates is None else "rate_index") in self.headers:
            return
        header = logged_index_header(table.name, passing, rates)
        if header is None:
            return
        fields = {header: FIELDS["rate_index"]}
        self.values["rate_index"] = table.parse(fields, self.problems, missing=[header])[header]
        self.headers["rate_index"] = header
        self.notes.append(Note.guess(f"{table.name}, column {shown(header)}: read as rate_index."))

    def _read_chosen_layers(self) -> None:
        """Read the layers that an earlier run chose as `layers`, since its rates are for those."""
        given = {*self.headers, *self.flags}
        lacking = effects.missing_prerequisite("layers", given, self.link_options, self.purpose)
        if lacking or "layers" in self.flags or LAYERS_USED in self.table.kept():
            return
        fields = {LAYERS_USED: _CHOSEN_LAYERS}
        layers = self.table.parse(fields, self.problems, missing=[LAYERS_USED])[LAYERS_USED]
        self.headers["layers"] = LAYERS_USED
        self.values["layers"] = np.where(layers > 0, layers, np.nan)
        self.notes.append(
            Note.reading(f"Each rate is evaluated on its {LAYERS_USED}, or on one without any.")
        )

    def _all_have_rho_or_speed(self, given: Collection[str]) -> bool:
        """Whether those are among the fields `given`, and no row that needs one lacks both."""
        if "rho" not in given and "speed_kmh" not in given:
            return False
        if "rho_sd" in given or any(name in self.flags for name in ("rho", "speed_kmh")):
            return True
        lacks_both = np.isnan(self._values_of("rho")) & np.isnan(self._values_of("speed_kmh"))
        if "rounds" in self.values and "rounds" not in self.flags:
            lacks_both = lacks_both & (self.values["rounds"] != 1)
        return not lacks_both.any()

    def _values_of(self, name: str) -> FloatArray:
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
        """Give each row the gap of the rate that it is evaluated at, in the output too."""
        gaps, notes = earlier.gaps_of_rates(self.table, self.values, self.flags.get("rate"))
        if not np.array_equal(gaps, self.values["snr_gap_db"], equal_nan=True):
            self.table = earlier.with_column(self.table, OWN_GAP, gaps)
        self.values["snr_gap_db"] = gaps
        self.notes += notes

    def _keep_as_input(self, headers: list[str]) -> None:
        """Give spare names to columns of the user's whose names the output needs for its own."""
        for header in headers:
            if header in self.renamed:
                continue
            meant = BASIC_COLUMNS.field_of(header)
            name = meant.name if meant else header
            self.renamed[header] = spare_name(name, {*self.table.headers, *self.renamed.values()})
            renaming = f"{shown(header)} is kept as {self.renamed[header]}"
            self.notes.append(Note.reading(f"{self.table.name}: its own column {renaming}."))

    def _site_list(
        self, dropped: list[str], without_rate: BoolArray, skipped: BoolArray
    ) -> SiteList:
        """What has been settled, without the columns `dropped`."""
        table = self.table
        if dropped:
            self.notes.append(
                Note.unused(
                    f"{table.name}: these columns are results, and are not copied: "
                    f"{listed(dropped)}."
                )
            )
        # Earlier results can take most of a large table's memory.
        if table.frame is None:
            table = replace(table, cells=table.cells.drop_columns(dropped))
        return SiteList(
            table,
            self.headers,
            self.values,
            output={self.renamed.get(h, h): h for h in table.headers if h not in dropped},
            decimal=table.decimal_mark(self._fields()),
            unreadable=np.isin(table.row_numbers, self.problems.rows) | skipped,
            without_rate=without_rate,
            notes=tuple(self.notes),
        )
