"""The SNRs of a log or a trace: which column holds them, and which cells are measurements.

Logs hold many quantities that look like an SNR, and codes that look like measurements. So
`check_snr_column` judges a column by its name and unit, and `read_snrs` also by its values. They
serve the readers of traces, logs, site lists and BLER curves. `read_samples` adds the doubts that
only the samples of a log can raise.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from harqopt._arrays import BoolArray, FloatArray
from harqopt._arrow import to_arrow
from harqopt._notes import Note
from harqopt._text import counted
from harqopt.errors import InputError
from harqopt.scenarios.fields import FIELDS, MAX_LINK_DB, MIN_LINK_DB
from harqopt.scenarios.tables.header_parser import ParsedHeader, parse_header
from harqopt.scenarios.tables.headers import SCENARIO_COLUMNS
from harqopt.scenarios.tables.roles import FieldNames, Role, columns_named, find_column
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.tables.units import LINEAR, LONGEST_HEADER, TENTHS, is_unit
from harqopt.scenarios.text.cells import is_empty, is_missing, number_text, tidy, unit_key
from harqopt.scenarios.text.problems import listed, quoted, shown
from harqopt.scenarios.traces.scale import like_another_scale, too_common

_SNR = FIELDS["snr_db"]
# A column is parsed without a range, since a value out of range is only a missing measurement.
_ANY_DB = replace(_SNR, least=-math.inf, most=math.inf, exclusive=True)
_ANY_RATIO = replace(_ANY_DB, name="a linear SNR", unit="")
# A note quotes at most this many values.
_MAX_QUOTED = 5
# The distinct values to quote are sought among this many cells. More cost time.
_MAX_SEARCHED = 1000
# Up to this share of the SNRs may lie below the range of a link, as deep fades. At m = 0.5 and a
# mean of 0 dB, one instantaneous SNR in a thousand does.
_DEEP_FADE_SHARE = 0.002
# A value at or below this is no fade, however rare it is.
_DEEPEST_FADE_DB = -120
# These values are taken for codes that say that nothing was measured.
_LOW_CODES = (-99, -99.9, -99.99, -100)

# The patterns below are searched in a header's words, separated by single spaces.
_AN_SNR = r"s(?:i?n|ni|nd)r|ci?nr|\b(?:sir|mer|es ?n[0o]|[cs] [ni])\b"
_POWER = "a power"
# A column with one of these units is refused, whatever its name.
_BY_UNIT = {
    r"\b(?:dbm|dbw|dbfs|db[uμ]v|[mμu]w|watts?)\b": _POWER,
    r"\bdb ?hz\b": "C/N0, which is the SNR plus 10·log10 of the bandwidth in Hz",
    r"\beb ?n[0o]|\bper bit\b": "Eb/N0, which is the SNR less 10·log10 of the bits per symbol",
}
# A column with one of these names is refused, unless the header also names an SNR.
_BY_NAME = {
    r"rssi|rsrp|rscp|\brx ?lev|\b(?:rsl|epre)\b": _POWER,
    r"rsrq|\bec ?[in][0o]": "a share of the total power",
    r"\bc ?n[0o]": "C/N0, which is the SNR plus 10·log10 of the bandwidth in Hz",
    r"cqi|mcs|\b(?:pmi|ri|pci|rnti)\b": "an index",
    r"bler|\b(?:ber|fer)\b": "an error rate",
}
# These words are said of SNRs too, so they only bring a warning.
_SUSPECT_NAMES = {
    r"\b(?:power|pwr|level|strength|noise|interference|phr)\b": _POWER,
    r"\b(?:gain|loss|pathloss|attenuation|margin|evm)\b": "another ratio",
    r"\b(?:time|timestamp|date)\b": "a time",
    r"\b(?:rate|bitrate|brate|throughput|tput|mbps|kbps)\b": "a rate",
    r"\b(?:id|index|idx|lat|lon|latitude|longitude|speed|distance)\b": "something else",
}
# These words say that an SNR is not an instantaneous measurement.
_NOT_INSTANTANEOUS = (
    r"mean|av(?:era)?ge?|filter|smooth|median|target|thr|gap|margin|offset|min|max|used"
)
# These words say that the values are codes, or are scaled.
_CODED = r"\b(?:index|idx|code)\b|x ?10+\b|\b0 [0-9]+ ?db\b"


class Scale(Enum):
    """How a column writes its SNRs."""

    DB = auto()
    TENTHS = auto()
    LINEAR = auto()

    def to_db(self, values: FloatArray) -> FloatArray:
        """`values` in dB. A ratio of 0 gives minus infinity, and a negative one NaN."""
        if self is Scale.LINEAR:
            with np.errstate(divide="ignore", invalid="ignore"):
                return 10 * np.log10(values)
        return values / 10 if self is Scale.TENTHS else values


_SCALE_BY_UNIT = {"db": Scale.DB, "linear": Scale.LINEAR, "lin": Scale.LINEAR}


class _SampleNames:
    """The headers of instantaneous SNRs: a bare SINR, or any SNR with its unit but an average.

    >>> headers = ("PUSCH SINR (dB)", "snr_lin", "SINR", "sinr_code", "Mean SNR (dB)")
    >>> [SAMPLE_NAMES.accepts(parse_header(header)) for header in headers]
    [True, True, True, False, False]
    """

    def accepts(self, header: ParsedHeader) -> bool:
        words = " ".join(header.stem_words)
        if tidy(header.text) == "sinr":
            return True
        if not re.search(_AN_SNR, words) or re.search(_NOT_INSTANTANEOUS, words):
            return False
        return header.unit in ("db", *LINEAR) or bool(TENTHS.search(tidy(header.text)))


SNR_NAMES = FieldNames(_SNR)
SAMPLE_NAMES = _SampleNames()
SNR = Role(
    names=[SNR_NAMES],
    if_missing=(
        "there is no column snr_db. Name the one with the SNRs by --snr-column; "
        "the columns are {columns}."
    ),
    if_ambiguous=(
        "{found_quoted} both mean snr_db. Name one by --snr-column, or pass all but one through "
        "with --keep."
    ),
)


def find_snr_column(table: Table, name: str | None = None) -> str:
    """The header of the SNRs: the one that `name` or the table's options give, or else snr_db.

    Raises:
        InputError: if there is no such column, or more than one.
    """
    if name is None:
        name = table.options.snr_column
    return find_column(table, SNR, name)


def find_sample_column(table: Table) -> str:
    """As `find_snr_column`. Without snr_db, the one column of `SAMPLE_NAMES` serves too."""
    if table.options.snr_column is None and not columns_named(table, SNR_NAMES):
        headers = columns_named(table, SAMPLE_NAMES)
        # A column that states its unit goes before a bare SINR.
        headers = [header for header in headers if _stated_scale(table, header)] or headers
        if len(headers) == 1:
            return headers[0]
    return find_snr_column(table)


def read_snrs(
    table: Table, header: str, unit: str | None = None
) -> tuple[FloatArray, tuple[Note, ...]]:
    """The column `header` in dB, with NaN where there is no measurement, and notes on it.

    A column that is linear or in tenths of a dB is converted, and `unit` is that of `--snr-unit`.
    Infinities, spreadsheets' errors and values beyond ±300 dB are missing measurements. Notes that
    put the values in doubt are warnings.

    Raises:
        InputError: if the column's name or unit says that it holds no SNR, or for other text.

    >>> import pandas as pd
    >>> from harqopt.scenarios import read_table
    >>> read_snrs(read_table(pd.DataFrame({"CINR (lin)": [10, 0]})), "CINR (lin)")[0].tolist()
    [10.0, nan]
    """
    _, snr_db, notes = _read(table, header, unit)
    return snr_db, tuple(notes)


def read_samples(
    table: Table, header: str, unit: str | None = None, *, clipping_is_named: bool = False
) -> tuple[FloatArray, tuple[Note, ...]]:
    """As `read_snrs`, with warnings of values that look like another scale, or like a code.

    `clipping_is_named` says that the caller warns of a common lowest or highest value itself.
    """
    written, snr_db, notes = _read(table, header, unit)
    doubt = None
    if unit is None and _stated_scale(table, header) is None:
        doubt = like_another_scale(written)
        if not doubt and table.options.snr_column is None and not SNR.recognises(header):
            text = "taken as dB, since it has no unit. For ratios, give --snr-unit linear."
            notes.append(Note.guess(text).at(_place(table, header)))
    doubt = doubt or too_common(snr_db, with_extremes=not clipping_is_named)
    if doubt:
        notes.append(Note.suspect(doubt, warns=True).at(_place(table, header)))
    return snr_db, tuple(notes)


def _read(table: Table, header: str, unit: str | None) -> tuple[FloatArray, FloatArray, list[Note]]:
    """The numbers as they are written, the SNRs in dB, and notes."""
    notes = list(check_snr_column(table, header, unit))
    scale = scale_of(table, header, unit)
    field = _ANY_RATIO if scale is Scale.LINEAR else _ANY_DB
    if scale is Scale.TENTHS:
        # A row of units may be what says tenths, and the parser takes no unit but dB.
        table = replace(table, units={})
    written = table.parse({header: field}, measured=[header])[header]
    if scale is Scale.LINEAR:
        notes += _notes_on_negative_ratios(table, header, written)
    snr_db = scale.to_db(written)
    is_impossible = (snr_db < _SNR.least) | (snr_db > _SNR.most)
    if is_impossible.any():
        snr_db = np.where(is_impossible, np.nan, snr_db)
    notes += _notes_on_codes(table, header, np.isnan(snr_db))
    notes += _notes_on_implausible(table, header, snr_db, linear=scale is not Scale.DB)
    return written, snr_db, notes


def scale_of(table: Table, header: str, unit: str | None = None) -> Scale:
    """The scale of a column: as the table says, or as `--snr-unit` does, or else dB.

    Raises:
        InputError: if `unit` is unknown, or the table says otherwise.
    """
    stated = _stated_scale(table, header)
    if unit is None:
        return stated or Scale.DB
    asked = _SCALE_BY_UNIT.get(tidy(str(unit)))
    if asked is None:
        raise InputError(f"--snr-unit: {quoted(unit)} is not db or linear.")
    if stated is not None and (stated is Scale.LINEAR) != (asked is Scale.LINEAR):
        raise InputError(
            f"{_place(table, header)}: the table says that these SNRs are "
            f"{'linear' if stated is Scale.LINEAR else 'in dB'}, but --snr-unit is {unit}. Leave "
            "it out, or correct the table."
        )
    return stated or asked


def _stated_scale(table: Table, header: str) -> Scale | None:
    """The scale that the header or the unit of a column states, if either does."""
    if is_linear(table, header):
        return Scale.LINEAR
    if TENTHS.search(tidy(f"{header[:LONGEST_HEADER]} {table.units.get(header, '')}")):
        return Scale.TENTHS
    words = _words(table, header)
    return Scale.DB if re.search(r"\bdb\b|[rn0]db$", words) else None


def _notes_on_negative_ratios(table: Table, header: str, ratios: FloatArray) -> Iterator[Note]:
    negative = int(np.count_nonzero(ratios < 0))
    if negative:
        yield Note.suspect(
            f"{_place(table, header)}: {counted(negative, 'value')} below 0, which no linear "
            "SNR is. If the column is in dB, correct its header.",
            warns=True,
        )


def _notes_on_codes(table: Table, header: str, missing: BoolArray) -> Iterator[Note]:
    codes = _codes(table, header, missing)
    if codes:
        yield Note.unused(
            f"{_place(table, header)}: took {counted(sum(codes.values()), 'cell')} as missing, "
            f"since no SNR has such a value: {_first_few(list(codes))}."
        )


def _notes_on_implausible(
    table: Table, header: str, snr_db: FloatArray, *, linear: bool
) -> Iterator[Note]:
    """A warning of the values that are kept, although no link has them."""
    outside_db = _implausible(snr_db)
    if not len(outside_db):
        return
    values_db = np.unique(outside_db[:_MAX_SEARCHED])
    is_implausible = (snr_db > MAX_LINK_DB) | np.isin(snr_db, values_db)
    first_place = table.place(int(is_implausible.argmax())).removeprefix(f"{table.name}, ")

    causes = "codes for a missing value"
    remedy = "Empty the cells that are no SNR"
    if not linear:
        causes = f"linear, or {causes}"
        remedy += "; if all are linear, put (lin) in the header"
    if (outside_db < 0).any():
        causes += ", or powers in dBm"
    examples = _first_few([f"{value:g}" for value in values_db])
    yield Note.suspect(
        f"{_place(table, header)}: {counted(len(outside_db), 'value')} outside {MIN_LINK_DB:g} to "
        f"{MAX_LINK_DB:g} dB ({examples}), first in {first_place}. These may be {causes}. "
        f"{remedy}.",
        warns=True,
    )


def _implausible(snr_db: FloatArray) -> FloatArray:
    """The values outside the range of a link's SNR, except those that pass for deep fades.

    The values below the range pass if they are rare, not too deep, and do not look like a code:
    no one value makes up most of them, and none is in `_LOW_CODES`.
    """
    low = snr_db[snr_db < MIN_LINK_DB]
    _, counts = np.unique(low, return_counts=True)
    # Two equal values may be a coincidence, however few the others are.
    are_codes = counts.max(initial=0) > max(len(low) / 2, 2) or np.isin(low, _LOW_CODES).any()
    is_rare = len(low) < _DEEP_FADE_SHARE * len(snr_db)
    high = snr_db[snr_db > MAX_LINK_DB]
    if is_rare and not are_codes and (low > _DEEPEST_FADE_DB).all():
        return high
    return np.concatenate([low, high])


def is_linear(table: Table, header: str) -> bool:
    """Whether the header or the unit of a column of SNRs says that they are plain ratios."""
    words = _words(table, header).split()
    if "db" in words:
        return False
    if "lin" in words or "linear" in words or table.unit_of(header) in LINEAR:
        return True
    # The word may also be joined to the name, as in snrlin.
    return re.search(r"[rn0]lin(ear)?$", "".join(words)) is not None


def check_snr_column(table: Table, header: str, unit: str | None = None) -> tuple[Note, ...]:
    """Notes on a column that is to be read as SNRs, going by its name and its unit.

    Raises:
        InputError: if they say that it holds something else.
    """
    place = _place(table, header)
    if quantity := _other_quantity(table, header):
        raise InputError(
            f"{place}: this seems to hold {quantity}, not an SNR in dB. Name a column of SNR, SINR "
            "or Es/N0 by --snr-column. If this is one, correct its header."
        )
    if suspected := _suspected_quantity(table, header):
        text = f"{place}: this seems to hold {suspected}, but is taken as an SNR."
        return (Note.suspect(text, warns=True),)
    if re.fullmatch(r"-?[0-9]+[.,][0-9]+|-[0-9]+", tidy(header)):
        text = f"{place}: this header looks like a measurement. Add a row of names."
        return (Note.suspect(text, warns=True),)
    scale = scale_of(table, header, unit)
    if scale is Scale.LINEAR:
        return (Note.reading(f"{place}: converted from linear to dB."),)
    if scale is Scale.TENTHS:
        return (Note.reading(f"{place}: read in tenths of a dB."),)
    return ()


def _other_quantity(table: Table, header: str) -> str | None:
    """What the column holds instead of an SNR, if its name or its unit makes that clear."""
    words = _words(table, header)
    if quantity := _first_meaning(_BY_UNIT, words):
        return quantity
    quantity = _first_meaning(_BY_NAME, words)
    if quantity and not re.search(_AN_SNR, words):
        return quantity
    unit = table.unit_of(header)
    is_converted = _stated_scale(table, header) in (Scale.LINEAR, Scale.TENTHS)
    if is_unit(unit) and unit_key(unit) != "db" and not is_converted:
        return f"a value in {quoted(unit)}"
    return None


def _suspected_quantity(table: Table, header: str) -> str | None:
    """What the column may hold instead of an SNR, going by its name."""
    words = _words(table, header)
    if not re.search(_AN_SNR, words):
        if suspected := _first_meaning(_SUSPECT_NAMES, words):
            return suspected
        if field := SCENARIO_COLUMNS.field_of(header):
            return field.name
    if re.search(_CODED, words) and _stated_scale(table, header) is not Scale.TENTHS:
        return "a code or a scaled value"
    return None


def _place(table: Table, header: str) -> str:
    return f"{table.name}, column {shown(header)}"


def _words(table: Table, header: str) -> str:
    """The words of a header and of any unit that the table shows elsewhere, joined by spaces."""
    parsed = parse_header(header)
    unit = table.unit_of(header)
    words = parsed.quantity_words
    if unit != parsed.unit:
        words += parse_header(unit).quantity_words
    return " ".join(words)


def _first_meaning(meanings: dict[str, str], words: str) -> str | None:
    """The meaning of the first pattern that is found in `words`."""
    for pattern, meaning in meanings.items():
        if re.search(pattern, words):
            return meaning
    return None


def _codes(table: Table, header: str, missing: BoolArray) -> dict[str, int]:
    """How often each value occurs in the `missing` cells, apart from blanks and the like of NaN."""
    if not missing.any():
        return {}
    column = table.cells[header].filter(to_arrow(missing)).drop_null()
    if not len(column):
        return {}
    counts = {}
    for entry in column.value_counts().to_pylist():
        cell = entry["values"]
        if not (is_empty(cell) or is_missing(cell)):
            text = number_text(cell) if isinstance(cell, float) else str(cell).strip()
            counts[text] = entry["counts"]
    return counts


def _first_few(texts: list[str]) -> str:
    """The first few of `texts`, for a message."""
    shown_texts = listed(texts[:_MAX_QUOTED])
    return f"{shown_texts}, ..." if len(texts) > _MAX_QUOTED else shown_texts
