"""Logs whose lines hold pairs of a key and a value, as those of srsRAN and Amarisoft do.

    09:15:00.0046 [PHY] [I] [ 80.9] PUSCH: rnti=0x46 prb=[2, 20) crc=OK sinr=2.5dB

Each line with the SNR's key is a row, and each of its keys is a column. What stands before the
pairs gives the columns of `_UNKEYED`.

A log may have millions of rows, so Arrow cuts them at each equals sign. A piece between two signs,
such as `[2, 20) crc`, is one pair's value and the next one's key. Few pieces differ, and only the
distinct ones are parsed in Python.
"""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from harqopt._arrays import IntArray
from harqopt._arrow import text, texts, to_arrow, to_floats
from harqopt._notes import Note
from harqopt._text import counted
from harqopt.scenarios.tables.columns import check_size, named_table
from harqopt.scenarios.tables.find_header import Request
from harqopt.scenarios.tables.formats.lines import Lines
from harqopt.scenarios.tables.header_parser import parse_header
from harqopt.scenarios.tables.rows import Part
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.tables.units import LONGEST_HEADER
from harqopt.scenarios.tables.units_row import with_unit
from harqopt.scenarios.text.problems import listed, shown

# The SNR's key is chosen from this many lines. A log's first few may be of random access alone.
_SAMPLED_LINES = 1000
_KEY = r"[A-Za-z_][\w.-]*(?:\(\w+\)|\[\w+\])?"
_ANY_SNR_KEY = r"(?:[a-z_][\w.-]*)?si?nr[\w.-]*(?:\(\w+\)|\[\w+\])?"
_LAST_KEY = re.compile(rf"({_KEY})\s*$", re.ASCII)
# A value is in quotes, or in brackets as the range [2, 20) is, or else one word with its unit.
# srsRAN 4G puts braces around the value of a lone codeword.
_VALUE = re.compile(
    r'\s*(?:"([^"]*)"|\{([\w.+-]*)\}|([\[({][^\])}]*[\])}])|([^\s;|\])}]*(?: (?:dBm?|[mun]s)\b)?))'
)
_DECIBELS = re.compile(r" ?dB$", re.IGNORECASE)
# A terminal's colours are set by these sequences.
_COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")

_DATE = r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}[T _]"
_CLOCK = r"\d{1,2}:\d\d:\d\d(?:[.,]\d+)?(?:Z|[-+]\d\d:?\d\d)?"
# A stamp is a time of day or a number. The month and day of syslog are passed over.
_STAMP = (
    r"^[\s\[(<+]*(?:[A-Z][a-z]{2} +\d+ )?"
    rf"(?P<time>(?:{_DATE})?{_CLOCK}|\d+(?:\.\d+)?)(?:s?[\s\]),;>|]|: )"
)
# This matches a line without a stamp that is indented, or is an item of a list.
_DETAIL = r"^(?:\s+[^\s\d\[(<+]|- )"
# This matches a line that is a remark, such as "# snr=10". The number of a line, as in #12, is not.
_REMARK = r"^\s*(?:#(?:\D|$)|//)"
# The groups of these patterns are the columns that have no key.
_UNKEYED = (
    _STAMP,
    r"(?:^|[\s\]])(?P<channel>[A-Za-z][\w-]*):\s",
    r"[\]\w][\s\[]+(?P<frame>\d{1,4})\.(?P<slot>\d{1,3})\]? +[A-Z]+:",
    # Amarisoft writes the direction, the terminal, the cell and the RNTI in this order.
    r"\[PHY\] [UD]L +\w{4} +(?P<cell>\w\w) +(?P<rnti>\w{4}) ",
)


class SnrKey(NamedTuple):
    """The key that makes a line a row, and what the first such lines show.

    Attributes:
        name: the key, as the log mostly spells it.
        in_any_case: whether `SINR` is the same key as `sinr`. It is unless a line has both.
        in_db: whether its values end in dB.
        patterns: those of `_UNKEYED` that the lines match.
        rivals: the keys of other SNRs.
    """

    name: str
    in_any_case: bool
    in_db: bool
    patterns: list[str]
    rivals: list[str]

    @property
    def pair_pattern(self) -> str:
        """A pattern for the key with its equals sign."""
        name = re.escape(self.name)
        return _pair_pattern(f"(?i:{name})" if self.in_any_case else name)

    def is_spelt(self, key: str) -> bool:
        """Whether `key` is a spelling of this one."""
        return key.lower() == self.name.lower() if self.in_any_case else key == self.name


def find_snr_key(lines: Lines, asked: str | None) -> SnrKey | None:
    """The key that the user `asked` for, or else the commonest that names an SNR; or None."""
    wanted = _ANY_SNR_KEY
    if asked is not None:
        spellings = [name for name in (asked, parse_header(asked).stem) if re.fullmatch(_KEY, name)]
        if not spellings or not asked.isascii():
            return None
        wanted = "|".join(map(re.escape, spellings))
    pattern = "(?i)" + _pair_pattern(wanted)
    sample: list[str] = []
    lines.rewind()
    for run in lines.runs():
        if "=" in run:
            sample += _rows_with(split_lines(run), pattern)[0][:_SAMPLED_LINES].to_pylist()
        if len(sample) >= _SAMPLED_LINES:
            break
    keys_by_line = [re.findall(pattern, line, re.ASCII) for line in sample]
    counts = Counter(key for keys in keys_by_line for key in keys)
    if not counts:
        return None
    # A plain sinr goes before a detail such as sinr_ch_est.
    name = max(counts, key=lambda key: (key == asked, key.lower() in ("snr", "sinr"), counts[key]))
    spellings_of_name = {key for key in counts if key.lower() == name.lower()}
    in_any_case = all(len(spellings_of_name.intersection(keys)) < 2 for keys in keys_by_line)
    found = SnrKey(name, in_any_case, in_db=False, patterns=[], rivals=[])
    rows = matching(texts(sample), found.pair_pattern)[0]
    return found._replace(
        in_db=bool(len(matching(rows, found.pair_pattern + r"\s*[^\s=]*? ?(?i:dB)\b")[0])),
        patterns=[unkeyed for unkeyed in _UNKEYED if len(matching(rows, unkeyed)[0])],
        rivals=[key for key in counts if not found.is_spelt(key)],
    )


class KeyValueLog:
    """A log of pairs, read part by part. All its cells are text, with null for a missing key."""

    def __init__(self, lines: Lines, key: SnrKey, request: Request) -> None:
        self._lines = lines
        self._key = key
        self._request = request
        self._notes: list[Note] = []
        self._rows_with_two_snrs = 0
        self._details = 0
        self._spellings = {key.name}

    def parts(self) -> Iterator[Part]:
        """All the rows. After the last part, the notes of `table` are complete."""
        line_count = row_count = 0
        self._lines.rewind()
        for run in self._lines.runs():
            lines = split_lines(run)
            rows, places = _rows_with(lines, self._key.pair_pattern)
            if _STAMP in self._key.patterns:
                # A debug log repeats a message's values in indented lines below it.
                is_message = to_floats(pc.match_substring_regex(rows, _DETAIL)) == 0
                self._details += int(np.count_nonzero(~is_message))
                rows, places = rows.filter(to_arrow(is_message)), places[is_message]
            yield Part(self._columns(rows) if len(rows) else pa.table({}), line_count + 1 + places)
            line_count += len(lines)
            row_count += len(rows)
        self._notes = list(self._final_notes(row_count, line_count - row_count))

    def table(self, part: Part) -> Table:
        """Some rows under their keys. The dB of the SNRs becomes their column's unit."""
        keys = part.cells.column_names
        units = ["db" if key == self._key.name and self._key.in_db else "" for key in keys]
        known = self._request.known
        names = [with_unit(key, unit, known) for key, unit in zip(keys, units, strict=True)]
        columns = part.cells.columns
        return named_table(names, columns, part.row_numbers, self._request, units, self._notes)

    def _final_notes(self, rows: int, skipped: int) -> Iterator[Note]:
        key = shown(self._key.name)
        spellings = " or ".join(f"{shown(spelling)}=" for spelling in sorted(self._spellings))
        sentences = f"read {counted(rows, 'line')} with {spellings}"
        if skipped:
            sentences += f", and skipped {counted(skipped, 'other line')}"
        if self._details:
            sentences += f", of which {self._details:,} had that key in the details below a message"
        if self._key.rivals:
            sentences += f". --snr-column can name another key: {listed(self._key.rivals)}"
        if skipped or self._key.rivals:
            yield Note.unused(f"{sentences}.")
        else:
            yield Note.reading(f"{sentences}.")
        if self._rows_with_two_snrs:
            yield Note.unused(
                f"{key}= comes more than once in {counted(self._rows_with_two_snrs, 'line')}, and "
                "only the first is read. Give each SNR its own key or line.",
                warns=True,
            )

    def _columns(self, rows: pa.Array) -> pa.Table:
        columns: dict[str, pa.Array] = {}
        for pattern in self._key.patterns:
            found = pc.extract_regex(rows, pattern)
            columns |= dict(zip([field.name for field in found.type], found.flatten(), strict=True))
        for key, values in self._keyed_columns(rows):
            columns[f"{key}_value" if key in columns else key] = values
        return pa.table({name: cells.cast(pa.large_string()) for name, cells in columns.items()})

    def _keyed_columns(self, rows: pa.Array) -> Iterator[tuple[str, pa.Array]]:
        """Each key with its values, (rows,). Of a key that a line repeats, the first counts."""
        # A stand-in for a key ends each line, so that its last piece is like the others.
        pieces = pc.split_pattern(pc.binary_join_element_wise(rows, text("_"), text(" ")), "=")
        row_of_pair = _integers(pc.list_parent_indices(pc.list_slice(pieces, 1)))
        # The first piece of a line holds its stamp, so only its last word is kept.
        heads = pc.ascii_rtrim_whitespace(pc.list_slice(pieces, 0, 1).flatten())
        words = pc.ascii_split_whitespace(heads, max_splits=1, reverse=True)
        first_keys = words.flatten().take(to_arrow(_integers(words.offsets)[1:] - 1))
        encoded = pa.concat_arrays([first_keys, pc.list_slice(pieces, 1).flatten()])
        encoded = encoded.dictionary_encode()
        distinct = [_value_and_key(piece) for piece in encoded.dictionary.to_pylist()]
        first_piece, value_piece = np.split(_integers(encoded.indices), [len(rows)])

        # A pair has its key in the piece before that of its value.
        key_piece = np.roll(value_piece, 1)
        key_piece[np.searchsorted(row_of_pair, np.arange(len(rows)))] = first_piece
        number_of_key: dict[str, int] = {}
        spellings = {key for _, key in distinct if self._key.is_spelt(key)}
        self._spellings |= spellings
        names = (self._key.name if key in spellings else key for _, key in distinct)
        numbers = [number_of_key.setdefault(name, len(number_of_key)) for name in names]
        key_of_pair = np.array(numbers)[key_piece]
        check_size(self._request.name, len(rows), len(number_of_key))

        keys = list(number_of_key)
        values = texts(value or None for value, _ in distinct)
        used, first_pairs = np.unique(key_of_pair, return_index=True)
        for number in used[np.argsort(first_pairs)]:
            key, cells = keys[number], values
            if not key:
                continue
            pairs = np.flatnonzero(key_of_pair == number)
            is_first = np.diff(row_of_pair[pairs], prepend=-1) > 0
            if key == self._key.name:
                self._rows_with_two_snrs += len(np.unique(row_of_pair[pairs[~is_first]]))
                cells = texts(_DECIBELS.sub("", value) or None for value, _ in distinct)
            piece_of_row = np.full(len(rows), -1)
            piece_of_row[row_of_pair[pairs[is_first]]] = value_piece[pairs[is_first]]
            yield key, cells.take(to_arrow(np.ma.masked_less(piece_of_row, 0)))


def _value_and_key(piece: str) -> tuple[str, str]:
    """The value that starts the text between two equals signs, and the key that ends it.

    >>> [_value_and_key(piece) for piece in ("[2, 20) rv", "3.5 dB, crc", "0:13 CW0: tb_len")]
    [('[2, 20)', 'rv'), ('3.5 dB', 'crc'), ('0:13', 'tb_len')]
    """
    piece = piece.rstrip()
    key = _LAST_KEY.search(piece, max(0, len(piece) - LONGEST_HEADER))
    value = _VALUE.match(piece[: key.start()] if key else piece)
    written = "".join(value.groups("")).rstrip(",") if value else ""
    return written, key[1] if key else ""


def _pair_pattern(keys: str) -> str:
    """A pattern for one of `keys` with its equals sign. The group is the key."""
    return rf"(?:^|[^\w.-])({keys})\s*="


def split_lines(run: str) -> pa.Array:
    """The lines of a run of text, without their ends and colours."""
    if "\r" in run:
        run = run.replace("\r\n", "\n").replace("\r", "\n")
    if "\x1b" in run:
        run = _COLOUR.sub("", run)
    return pc.split_pattern(texts([run.removesuffix("\n")]), "\n").flatten()


def _rows_with(lines: pa.Array, pattern: str) -> tuple[pa.Array, IntArray]:
    """As `matching`, without the lines that are remarks."""
    rows, places = matching(lines, pattern)
    is_row = to_floats(pc.match_substring_regex(rows, _REMARK)) == 0
    if is_row.all():
        return rows, places
    return rows.filter(to_arrow(is_row)), places[is_row]


def matching(lines: pa.Array, pattern: str) -> tuple[pa.Array, IntArray]:
    """The lines in which `pattern` is found, and their positions."""
    is_found = pc.match_substring_regex(lines, pattern)
    return lines.filter(is_found), np.flatnonzero(to_floats(is_found))


def _integers(column: pa.Array) -> IntArray:
    return to_floats(column).astype(np.int64)
