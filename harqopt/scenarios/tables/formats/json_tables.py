"""JSON: a list of objects, one object per line, an object of columns, or an object around rows."""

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
# What pandas writes beside a table to describe it.
_OF_PANDAS = {"columns", "schema"}


def read_json(file: BinaryIO, request: Request) -> Table:
    name = request.name
    check_length(file, name, MAX_JSON_BYTES)
    text, assumed = read_text(file, name, request.options.encoding)
    refuse_deep_nesting(text, name, _JSON_STRING)
    documents = _documents(text, name)
    del text
    whole = documents[0] if len(documents) == 1 else documents
    content, beside = _unwrapped(whole, request) if isinstance(whole, dict) else (whole, {})
    columns, notes = _columns(content, request), list[Note]()
    if nested := nested_rows(whole, columns, request, notes):
        columns, beside = _columns(nested, request), {}
    columns = _series_as_rows(columns, request)
    if len({len(column) for column in columns.values()}) > 1:
        raise InputError(f"{name}: the columns differ in length. Give each a value for every row.")
    cells = list(map(mixed_column, columns.values()))
    rows = np.arange(1, len(cells[0]) + 1 if cells else 1)
    table = named_table(list(map(encodable, columns)), cells, rows, request, notes=notes)
    return replace(table, notes=(*assumed, *table.notes, *_unread(beside, columns, request)))


def _documents(text: str, name: str) -> list[Any]:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            twice = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise InputError(f"{name}: a duplicate key {quoted(twice)}. Rename or remove one.")
        return found

    decoder = json.JSONDecoder(object_pairs_hook=unique, strict=False)
    documents, position, text = [], 0, text.rstrip()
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
    """In a single row whose SNR is a list, the lists of that length are columns."""
    key = header_key(request.options.snr_column or "snr_db")
    named = [column for name, column in columns.items() if header_key(name) == key]
    if (
        len(named) != 1
        or {*map(len, columns.values())} != {1}
        or not isinstance(snrs := named[0][0], list)
    ):
        return columns
    if any(header_key(name) in map(header_key, POWER_FIELDS) for name in columns):
        return columns  # its list may be one of rounds
    check_size(request.name, len(snrs), len(columns))
    lists = {
        n: c[0] for n, c in columns.items() if isinstance(c[0], list) and len(c[0]) == len(snrs)
    }
    check_unpacked(
        request.name, len(snrs) * sum(len(str(c)) for n, c in columns.items() if n not in lists)
    )
    return {name: lists.get(name, column * len(snrs)) for name, column in columns.items()}


def _unwrapped(document: dict[str, Any], request: Request) -> tuple[Any, dict[str, Any]]:
    """An object as a list of rows or as lists by column, and what it holds beside them."""
    values = list(document.values())
    names, rows = document.get("columns"), document.get("data")
    if isinstance(names, list) and isinstance(rows, list):
        split = [zip(map(str, names), row, strict=False) for row in rows if isinstance(row, list)]
        records = list(map(dict, split))
        if len(records) == len(rows) and all(
            len(record) == len(row) == len(names) for record, row in zip(records, rows, strict=True)
        ):
            counts = document.get("index") == list(range(len(rows)))
            return records, _without(document, {"data", *_OF_PANDAS, *["index"] * counts})
    if not any(request.known(key) for key, value in document.items() if not _is_rows(value)):
        lists = [key for key, value in document.items() if _is_rows(value)]
        if len(lists) == 1:
            return document[lists[0]], _without(
                document, {lists[0], *(_OF_PANDAS if lists == ["data"] else ())}
            )
    if all(isinstance(value, list) for value in values):
        return document, {}
    if all(isinstance(value, dict) for value in values):
        if any(request.known(key) for key in values[0]):
            return [{"key": label} | row for label, row in document.items()], {}
        labels = dict.fromkeys(label for column in values for label in column)
        check_size(request.name, len(labels), len(values))
        return {name: list(map(column.get, labels)) for name, column in document.items()}, {}
    return [document], {}


def _is_rows(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _without(document: dict[str, Any], keys: set[str]) -> dict[str, Any]:
    return {key: value for key, value in document.items() if key not in keys}


def _unread(
    beside: Mapping[str, Any], columns: Mapping[str, list[Any]], request: Request
) -> Iterator[Note]:
    """Notes on what stands beside the table, and warnings of known keys that are not columns."""
    if beside:
        yield Note.unused(
            f"{request.name}: these keys beside the table are not read: {listed(list(beside))}."
        )
    inner = {key: column[:1] for key, column in columns.items() if key not in request.options.keep}
    for key, value in {**beside, **inner}.items():
        if found := _known_within(value, request.known, set(columns)):
            yield Note.unused(
                f"{request.name}: {listed(found)} in {quoted(key)} is not applied. Give "
                "it as a key of each row, or as a flag.",
                warns=True,
            )


def _known_within(value: Any, known: Known, read: set[str]) -> list[str]:
    keys = dict.fromkeys(path[-1] for path in keys_within(value))
    return [key for key in keys if known(key) and key not in read]
