"""The SNRs of a log or a trace: which column holds them, and which cells are measurements."""

import math
import re
from dataclasses import replace

import numpy as np

from harqopt._arrays import BoolArray, FloatArray
from harqopt._arrow import to_arrow
from harqopt._notes import Note
from harqopt._text import counted
from harqopt.errors import InputError
from harqopt.scenarios.fields import FIELDS, MAX_LINK_DB, MIN_LINK_DB
from harqopt.scenarios.tables.header_parser import ParsedHeader, parse_header
from harqopt.scenarios.tables.headers import SCENARIO_COLUMNS
from harqopt.scenarios.tables.roles import FieldNames, Role, find_column
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.tables.units import LINEAR, is_unit
from harqopt.scenarios.text.cells import is_empty, is_missing, number_text, tidy, unit_key
from harqopt.scenarios.text.problems import listed, quoted, shown

_SNR = FIELDS["snr_db"]
_ANY_DB = replace(_SNR, least=-math.inf, most=math.inf, exclusive=True)
_ANY_RATIO = replace(_ANY_DB, name="a linear SNR", unit="")
# Values that a note quotes, and among how many it looks for different ones.
_EXAMPLES, _SEARCHED = 5, 1000
# At m = 0.5 and a mean of 0 dB, one instantaneous SNR in a thousand is below the range of a link.
_DEEP_FADE_SHARE, _DEEPEST_FADE_DB = 0.002, -120
_LOW_CODES = (-99, -99.9, -99.99, -100)

# The patterns below are searched in a header's words, parted by single spaces.
_AN_SNR = r"s(?:i?n|ni|nd)r|ci?nr|\b(?:sir|mer|es ?n[0o]|[cs] [ni])\b"
_POWER = "a power"
_BY_UNIT = {
    r"\b(?:dbm|dbw|dbfs|db[uμ]v|[mμu]w|watts?)\b": _POWER,
    r"\bdb ?hz\b": "C/N0, which is the SNR plus 10·log10 of the bandwidth in Hz",
    r"\beb ?n[0o]|\bper bit\b": "Eb/N0, which is the SNR less 10·log10 of the bits per symbol",
}
_BY_NAME = {
    r"rssi|rsrp|rscp|\brx ?lev|\b(?:rsl|epre)\b": _POWER,
    r"rsrq|\bec ?[in][0o]": "a share of the total power",
    r"\bc ?n[0o]": "C/N0, which is the SNR plus 10·log10 of the bandwidth in Hz",
    r"cqi|mcs|\b(?:pmi|ri|pci|rnti)\b": "an index",
    r"bler|\b(?:ber|fer)\b": "an error rate",
}
# These are said of SNRs too, so they only raise a doubt.
_DOUBTFUL_NAMES = {
    r"\b(?:power|pwr|level|strength|noise|interference|phr)\b": _POWER,
    r"\b(?:gain|loss|pathloss|attenuation|margin|evm)\b": "another ratio",
    r"\b(?:time|timestamp|date)\b": "a time",
    r"\b(?:rate|bitrate|brate|throughput|tput|mbps|kbps)\b": "a rate",
    r"\b(?:id|index|idx|lat|lon|latitude|longitude|speed|distance)\b": "something else",
}
_NO_SAMPLE = r"mean|av(?:era)?ge?|filter|smooth|median|target|thr|gap|margin|offset|min|max|used"
_CODED = r"\b(?:index|idx|code|x ?10+|tenths?)\b|\b0 [0-9]+ ?db\b"


class _SampleNames:
    """The headers that say that they hold SNRs, and in which unit, but not that they are averaged.

    >>> headers = ("PUSCH SINR (dB)", "snr_lin", "SINR", "Mean SNR (dB)")
    >>> [SAMPLE_NAMES.accepts(parse_header(header)) for header in headers]
    [True, True, False, False]
    """

    def accepts(self, header: ParsedHeader) -> bool:
        words = " ".join(header.stem_words)
        if not re.search(_AN_SNR, words) or re.search(_NO_SAMPLE, words):
            return False
        return header.unit in ("db", *LINEAR)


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


def read_snrs(table: Table, header: str) -> tuple[FloatArray, tuple[Note, ...]]:
    """The column `header` in dB, with NaN where there is no measurement, and notes on it.

    A linear column is converted. Infinities, spreadsheets' errors and values beyond ±300 dB are
    missing measurements. Notes that put the values in doubt are warnings.

    Raises:
        InputError: if the column's name or unit says that it holds no SNR, or for other text.

    >>> import pandas as pd
    >>> from harqopt.scenarios import read_table
    >>> read_snrs(read_table(pd.DataFrame({"CINR (lin)": [10, 0]})), "CINR (lin)")[0].tolist()
    [10.0, nan]
    """
    notes, place = list(check_snr_column(table, header)), _place(table, header)
    linear = is_linear(table, header)
    field = _ANY_RATIO if linear else _ANY_DB
    snr_db = table.parse({header: field}, measured=[header])[header]
    if linear:
        if negative := np.count_nonzero(snr_db < 0):
            notes.append(
                Note.suspect(
                    f"{place}: {counted(int(negative), 'value')} below 0, which no linear "
                    "SNR is. If the column is in dB, correct its header.",
                    warns=True,
                )
            )
        with np.errstate(divide="ignore", invalid="ignore"):
            snr_db = 10 * np.log10(snr_db)
    snr_db[(snr_db < _SNR.least) | (snr_db > _SNR.most)] = np.nan
    if codes := _codes(table, header, np.isnan(snr_db)):
        notes.append(
            Note.unused(
                f"{place}: took {counted(sum(codes.values()), 'cell')} as missing, since no SNR "
                f"has such a value: {_some(list(codes))}."
            )
        )
    if len(odd_db := _implausible(snr_db)):
        values_db = np.unique(odd_db[:_SEARCHED])
        is_odd = (snr_db > MAX_LINK_DB) | np.isin(snr_db, values_db)
        first = table.place(int(is_odd.argmax())).removeprefix(f"{table.name}, ")
        causes = "codes for a missing value" if linear else "linear, or codes for a missing value"
        if (odd_db < 0).any():
            causes += ", or powers in dBm"
        remedy = "Empty the cells that are no SNR"
        if not linear:
            remedy += "; if all are linear, put (lin) in the header"
        notes.append(
            Note.suspect(
                f"{place}: {counted(len(odd_db), 'value')} outside {MIN_LINK_DB:g} to "
                f"{MAX_LINK_DB:g} dB ({_some([f'{value:g}' for value in values_db])}), first in "
                f"{first}. These may be {causes}. {remedy}.",
                warns=True,
            )
        )
    return snr_db, tuple(notes)


def _implausible(snr_db: FloatArray) -> FloatArray:
    """The values that no link has. A few, all different, below its range are deep fades."""
    low = snr_db[snr_db < MIN_LINK_DB]
    repeats = np.unique(low, return_counts=True)[1].max(initial=0)
    are_codes = repeats > max(len(low) / 2, 2) or np.isin(low, _LOW_CODES).any()
    is_rare = len(low) < _DEEP_FADE_SHARE * len(snr_db)
    if is_rare and not are_codes and (low > _DEEPEST_FADE_DB).all():
        low = low[:0]
    return np.concatenate([low, snr_db[snr_db > MAX_LINK_DB]])


def is_linear(table: Table, header: str) -> bool:
    """Whether the header or the unit of a column of SNRs says that they are plain ratios."""
    words = _words(table, header).split()
    said = {*words} & {"lin", "linear"} or re.search(r"[rn0]lin(ear)?$", "".join(words))
    return "db" not in words and bool(said or table.unit_of(header) in LINEAR)


def check_snr_column(table: Table, header: str) -> tuple[Note, ...]:
    """Notes on a column that is to be read as SNRs, going by its name and its unit.

    Raises:
        InputError: if they say that it holds something else.
    """
    words, place, unit = _words(table, header), _place(table, header), table.unit_of(header)
    named_snr, linear = re.search(_AN_SNR, words), is_linear(table, header)
    held = _first(_BY_UNIT, words) or (None if named_snr else _first(_BY_NAME, words))
    if not held and is_unit(unit) and unit_key(unit) != "db" and not linear:
        held = f"a value in {quoted(unit)}"
    if held:
        raise InputError(
            f"{place}: this seems to hold {held}, not an SNR in dB. Name a column of SNR, SINR or "
            "Es/N0 by --snr-column. If this is one, correct its header."
        )
    doubt = "a code or a scaled value" if re.search(_CODED, words) else None
    if not named_snr:
        field = SCENARIO_COLUMNS.field_of(header)
        doubt = _first(_DOUBTFUL_NAMES, words) or (field.name if field else doubt)
    if doubt:
        return (
            Note.suspect(
                f"{place}: this seems to hold {doubt}, but is taken as an SNR.", warns=True
            ),
        )
    if re.fullmatch(r"-?[0-9]+[.,][0-9]+|-[0-9]+", tidy(header)):
        return (
            Note.suspect(
                f"{place}: this header looks like a measurement. Add a row of names.", warns=True
            ),
        )
    return (Note.reading(f"{place}: converted from linear to dB."),) if linear else ()


def _place(table: Table, header: str) -> str:
    return f"{table.name}, column {shown(header)}"


def _words(table: Table, header: str) -> str:
    """The words of a header and of any unit that the table shows apart, parted by spaces."""
    parsed, unit = parse_header(header), table.unit_of(header)
    words = parsed.quantity_words
    if unit != parsed.unit:
        words += parse_header(unit).quantity_words
    return " ".join(words)


def _first(meanings: dict[str, str], words: str) -> str | None:
    return next((what for pattern, what in meanings.items() if re.search(pattern, words)), None)


def _codes(table: Table, header: str, missing: BoolArray) -> dict[str, int]:
    """How often each cell among the `missing` occurs, but for those that plainly say so."""
    if not missing.any():
        return {}
    column = table.cells[header].filter(to_arrow(missing)).drop_null()
    if not len(column):
        return {}
    return {
        number_text(cell) if isinstance(cell, float) else str(cell).strip(): count
        for cell, count in (entry.values() for entry in column.value_counts().to_pylist())
        if not (is_empty(cell) or is_missing(cell))
    }


def _some(texts: list[str]) -> str:
    return listed(texts[:_EXAMPLES]) + (", ..." if len(texts) > _EXAMPLES else "")
