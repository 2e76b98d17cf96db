"""Tables in JSON. These layouts are read:

    [{"snr_db": 1}, {"snr_db": 2}]               a list of rows, or one row on each line
    {"snr_db": 1}                                a single row
    {"snr_db": [1, 2]}                           a list for each column
    {"sites": [{"snr_db": 1}]}                   an object around the rows
    {"Quay": {"snr_db": 1}}                      rows by label
    {"snr_db": {"Quay": 1}}                      columns of values by label
    {"columns": ["snr_db"], "data": [[1], [2]]}  the "split" layout of pandas

Each becomes a list for each column. Rows that lie deeper are left to `nested_json`.
"""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from harqopt._notes import Note
from harqopt._text import printable
from harqopt.errors import InputError
from harqopt.scenarios.fields import POWER_FIELDS
from harqopt.scenarios.tables.columns import check_size, check_unpacked, named_table
from harqopt.scenarios.tables.files import MEGABYTE, check_length, read_text, refuse_deep_nesting
from harqopt.scenarios.tables.find_header import Known, Request
from harqopt.scenarios.tables.formats.frames import encodable, mixed_column
from harqopt.scenarios.tables.formats.nested_json import keys_within, nested_rows
from harqopt.scenarios.tables.header_parser import header_key
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.text.problems import listed, quoted

# JSON is parsed whole, into about ten times its size in memory.
MAX_JSON_BYTES = 256 * MEGABYTE
_JSON_STRING = r'"(?:[^"\\]++|\\.)*+"?'
# pandas writes these keys beside its "data" to describe them, so they need no note.
_PANDAS_KEYS = {"columns", "schema"}


def read_json(file: BinaryIO, request: Request) -> Table:
    """The table in a file of JSON or JSON Lines."""
    name = request.name
    check_length(file, name, MAX_JSON_BYTES)
    text, encoding_notes = read_text(file, name, request.options.encoding)
    refuse_deep_nesting(text, name, _JSON_STRING)
    documents = _documents(text, name)
    # The text is large, and no longer needed.
    del text
    whole = documents[0] if len(documents) == 1 else documents

    content = whole
    beside: dict[str, Any] = {}
    if isinstance(whole, dict):
        content, beside = _unwrapped(whole, request)
    columns = _columns(content, request)
    notes: list[Note] = []
    if nested := nested_rows(whole, columns, request, notes):
        columns = _columns(nested, request)
        beside = {}
    columns = _series_as_rows(columns, request)

    lengths = {len(column) for column in columns.values()}
    if len(lengths) > 1:
        raise InputError(f"{name}: the columns differ in length. Give each a value for every row.")
    cells = list(map(mixed_column, columns.values()))
    row_numbers = np.arange(1, max(lengths, default=0) + 1)
    table = named_table(list(map(encodable, columns)), cells, row_numbers, request, notes=notes)
    unread = _notes_on_unread_keys(beside, columns, request)
    return replace(table, notes=(*encoding_notes, *table.notes, *unread))


def _documents(text: str, name: str) -> list[Any]:
    """The values that follow one another in `text`: one, or in JSON Lines one for each line."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found = dict(pairs)
        if len(found) < len(pairs):
            twice, _ = Counter(key for key, _ in pairs).most_common(1)[0]
            raise InputError(f"{name}: a duplicate key {quoted(twice)}. Rename or remove one.")
        return found

    decoder = json.JSONDecoder(object_pairs_hook=unique, strict=False)
    text = text.rstrip()
    documents = []
    position = 0
    try:
        while position < len(text):
            while text[position].isspace():
                position += 1
            document, position = decoder.raw_decode(text, position)
            documents.append(document)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{name}: not valid JSON: {printable(str(error))}.") from None
    return documents


def _columns(content: Any, request: Request) -> dict[str, list[Any]]:
    """A list for each column. A dictionary is that already, and a list of rows is transposed."""
    if isinstance(content, dict):
        return content
    if not isinstance(content, list) or not all(isinstance(row, dict) for row in content):
        raise InputError(
            f'{request.name}: not a table. Write a list of objects, as in [{{"snr_db": 10}}].'
        )
    names = list(dict.fromkeys(key for row in content for key in row))
    check_size(request.name, len(content), len(names))
    return {name: [row.get(name) for row in content] for name in names}


def _series_as_rows(columns: dict[str, list[Any]], request: Request) -> dict[str, list[Any]]:
    """In a single row whose SNR is a list, the lists of that length are columns.

    The row's other values are repeated, so {"site": "Quay", "snr_db": [1, 2]} gives two rows.
    """
    if any(len(column) != 1 for column in columns.values()):
        return columns
    row = {name: column[0] for name, column in columns.items()}
    snr_key = header_key(request.options.snr_column or "snr_db")
    snr_cells = [cell for name, cell in row.items() if header_key(name) == snr_key]
    if len(snr_cells) != 1 or not isinstance(snr_cells[0], list):
        return columns
    power_keys = set(map(header_key, POWER_FIELDS))
    if any(header_key(name) in power_keys for name in row):
        # A list of powers may have a value for each round, and not for each row.
        return columns

    length = len(snr_cells[0])
    check_size(request.name, length, len(columns))
    series = {
        name: cell for name, cell in row.items() if isinstance(cell, list) and len(cell) == length
    }
    repeated_characters = sum(len(str(columns[name])) for name in columns if name not in series)
    check_unpacked(request.name, length * repeated_characters)
    return {name: series.get(name, column * length) for name, column in columns.items()}


def _unwrapped(document: dict[str, Any], request: Request) -> tuple[Any, dict[str, Any]]:
    """An object as a list of rows or as lists by column, and what it holds beside them."""
    rows = _rows_of_split_layout(document)
    if rows is not None:
        used = {"data", *_PANDAS_KEYS}
        if document.get("index") == list(range(len(rows))):
            # An index that only counts the rows holds nothing of the user's.
            used.add("index")
        return rows, _without(document, used)

    # An object is around the rows if it has one list of them, and no known key of its own.
    with_rows = [key for key, value in document.items() if _is_rows(value)]
    if len(with_rows) == 1:
        (rows_key,) = with_rows
        if not any(request.known(key) for key in document if key != rows_key):
            used = {rows_key}
            if rows_key == "data":
                used |= _PANDAS_KEYS
            return document[rows_key], _without(document, used)

    if all(isinstance(value, list) for value in document.values()):
        return document, {}
    if all(isinstance(value, dict) for value in document.values()):
        return _from_labels(document, request), {}
    return [document], {}


def _rows_of_split_layout(document: dict[str, Any]) -> list[dict[str, Any]] | None:
    """The rows, if the object has distinct names in "columns" and rows of that length in "data"."""
    names, data = document.get("columns"), document.get("data")
    if not isinstance(names, list) or not isinstance(data, list):
        return None
    rows = []
    for cells in data:
        if not isinstance(cells, list) or len(cells) != len(names):
            return None
        row = dict(zip(map(str, names), cells, strict=True))
        if len(row) < len(names):
            return None
        rows.append(row)
    return rows


def _from_labels(document: dict[str, dict[str, Any]], request: Request) -> Any:
    """An object of objects: as rows if the first has a known key, and otherwise as columns."""
    first = next(iter(document.values()))
    if any(map(request.known, first)):
        return [{"key": label} | row for label, row in document.items()]
    labels = dict.fromkeys(label for column in document.values() for label in column)
    check_size(request.name, len(labels), len(document))
    return {name: list(map(column.get, labels)) for name, column in document.items()}


def _is_rows(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _without(document: dict[str, Any], keys: set[str]) -> dict[str, Any]:
    return {key: value for key, value in document.items() if key not in keys}


def _notes_on_unread_keys(
    beside: Mapping[str, Any], columns: Mapping[str, list[Any]], request: Request
) -> Iterator[Note]:
    """Notes on what stands beside the table, and warnings of known keys that are not columns."""
    if beside:
        yield Note.unused(
            f"{request.name}: these keys beside the table are not read: {listed(list(beside))}."
        )
    # A column's cells may be objects with known keys. Its first cell stands for all.
    first_cells = {
        key: column[:1] for key, column in columns.items() if key not in request.options.keep
    }
    for key, value in {**beside, **first_cells}.items():
        if found := _known_within(value, request.known, set(columns)):
            yield Note.unused(
                f"{request.name}: {listed(found)} in {quoted(key)} is not applied. Give "
                "it as a key of each row, or as a flag.",
                warns=True,
            )


def _known_within(value: Any, known: Known, read: set[str]) -> list[str]:
    """The known keys at any depth of `value`, but for those that are `read` as columns."""
    keys = dict.fromkeys(path[-1] for path in keys_within(value))
    return [key for key in keys if known(key) and key not in read]
