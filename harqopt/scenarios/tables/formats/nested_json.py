"""Logs in nested JSON: each object that holds the wanted key is a row."""

from collections.abc import Collection, Iterator
from typing import Any

from harqopt._notes import Note
from harqopt._text import counted
from harqopt.errors import InputError
from harqopt.scenarios.tables.columns import check_size, check_unpacked
from harqopt.scenarios.tables.find_header import Known, Request
from harqopt.scenarios.tables.header_parser import header_key
from harqopt.scenarios.tables.headers import SCENARIO_COLUMNS
from harqopt.scenarios.text.problems import listed, quoted

# The keys that lead to a value. Lists on the way do not count.
KeyPath = tuple[str, ...]


def keys_within(value: Any, path: KeyPath = ()) -> Iterator[KeyPath]:
    """The path of every key whose value is not an object, as often as it occurs.

    >>> list(keys_within({"t": 0, "ues": [{"snr": 1}]}))
    [('t',), ('ues', 'snr')]
    """
    if isinstance(value, list):
        for part in filter(_is_nested, value):
            yield from keys_within(part, path)
    elif isinstance(value, dict):
        for key, part in value.items():
            if _is_nested(part):
                yield from keys_within(part, (*path, key))
            else:
                yield (*path, key)


def _is_nested(value: Any) -> bool:
    return isinstance(value, dict) or (isinstance(value, list) and any(map(_is_nested, value)))


def nested_rows(
    whole: Any, columns: Collection[str], request: Request, notes: list[Note]
) -> list[dict[str, Any]]:
    """The rows of the SNRs that lie below the plain `columns`; none if there is no need or no key.

    A row has the values of the objects around it too. What is left out is added to `notes`.
    """
    name = request.options.snr_column
    is_wanted = _called(name or "snr_db")
    is_plain = any(map(SCENARIO_COLUMNS.recognises if name is None else is_wanted, columns))
    if is_plain or not request.known(name or "snr_db"):
        return []
    paths = [path for path in dict.fromkeys(keys_within(whole)) if len(path) > 1]
    found = [p for p in paths if any(is_wanted(".".join(p[at:])) for at in range(len(p)))]
    if len(found) > 1:
        raise InputError(
            f"{request.name}: the key {quoted(name or 'snr_db')} occurs in several places: "
            f"{listed(['.'.join(path) for path in found])}. Name one by --snr-column."
        )
    if not found:
        return []
    (path,) = found
    header = path[-1] if is_wanted(path[-1]) else str(name)
    walk = _Walk(path, header, request.name)
    rows = list(walk.rows(whole, 0, {}))
    notes.append(
        Note.assumption(
            f"each object in {'.'.join(path[:-1])} that holds {quoted(path[-1])} is a row."
        )
    )
    if walk.without:
        notes.append(
            Note.unused(f"skipped {counted(walk.without, 'object')} without {quoted(path[-1])}.")
        )
    if walk.unread:
        notes.append(
            Note.unused(f"these keys beside the rows are not read: {listed(list(walk.unread))}.")
        )
    return rows


def _called(name: str) -> Known:
    key = header_key(name)
    return lambda header: header_key(header) == key


class _Walk:
    """Goes down `path`, and keeps count of what it passes by."""

    def __init__(self, path: KeyPath, header: str, name: str) -> None:
        self.path, self.header, self.name = path, header, name
        self.without, self.count, self.characters = 0, 0, 0
        self.unread: dict[str, None] = {}

    def rows(self, value: Any, depth: int, around: dict[str, Any]) -> Iterator[dict[str, Any]]:
        if isinstance(value, list):
            for part in value:
                yield from self.rows(part, depth, around)
        elif isinstance(value, dict):
            step = self.path[depth]
            if step not in value or value[step] in ([], {}):
                self.without += 1
            elif depth < len(self.path) - 1:
                yield from self.rows(value[step], depth + 1, self._joined(around, value, depth))
            else:
                row = self._joined(around, value, depth) | {self.header: value[step]}
                self.count += 1
                self.characters += sum(len(cell) for cell in around.values() if type(cell) is str)
                check_size(self.name, self.count, len(row))
                check_unpacked(self.name, self.characters)
                yield row

    def _joined(self, around: dict[str, Any], value: dict[str, Any], depth: int) -> dict[str, Any]:
        """The cells `around` and those of an object. A name that is taken gets its path."""
        joined, is_row = dict(around), depth == len(self.path) - 1
        for key, part in value.items():
            if key == self.path[depth]:
                continue
            full = ".".join((*self.path[:depth], key))
            if isinstance(part, dict | list) and not is_row:
                self.unread[full] = None
            else:
                joined[full if key in around or key == self.header else key] = part
        return joined
