"""Logs in nested JSON: each object that holds the wanted key is a row.

    {"t": 0, "ues": [{"id": 1, "snr_db": 3}, {"id": 2, "snr_db": 5}]}

This gives two rows with the columns t, id and snr_db. `json_tables` asks for such rows when the
plain columns of a file do not have the SNR.
"""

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

# These are the keys that lead to a value. Lists on the way do not count.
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
    """Whether a value is an object, or a list with an object somewhere in it."""
    return isinstance(value, dict) or (isinstance(value, list) and any(map(_is_nested, value)))


def nested_rows(
    whole: Any, columns: Collection[str], request: Request, notes: list[Note]
) -> list[dict[str, Any]]:
    """The rows of the SNRs that lie below the plain `columns`; none if there is no need or no key.

    A row has the values of the objects around it too. What is left out is added to `notes`.
    """
    name = request.options.snr_column
    wanted = name or "snr_db"
    is_wanted = _called(wanted)
    # Unless the user names the column, any field among the plain columns shows a plain table.
    shows_plain_table = SCENARIO_COLUMNS.recognises if name is None else is_wanted
    if any(map(shows_plain_table, columns)) or not request.known(wanted):
        return []
    paths = [path for path in dict.fromkeys(keys_within(whole)) if len(path) > 1]
    found = [path for path in paths if any(map(is_wanted, _endings(path)))]
    if len(found) > 1:
        raise InputError(
            f"{request.name}: the key {quoted(wanted)} occurs in several places: "
            f"{listed(['.'.join(path) for path in found])}. Name one by --snr-column."
        )
    if not found:
        return []
    (path,) = found
    header = path[-1] if is_wanted(path[-1]) else str(name)
    walk = _Walk(path, header, request.name)
    rows = list(walk.rows(whole, 0, {}))
    notes.extend(walk.notes())
    return rows


def _called(name: str) -> Known:
    """A test for the headers that are `name`, whatever their case and punctuation."""
    key = header_key(name)
    return lambda header: header_key(header) == key


def _endings(path: KeyPath) -> list[str]:
    """The names that a user may give a nested key by.

    >>> _endings(("cell", "ues", "snr"))
    ['cell.ues.snr', 'ues.snr', 'snr']
    """
    return [".".join(path[start:]) for start in range(len(path))]


class _Walk:
    """Follows `path` through a document, and makes a row of each object at its end.

    The value at the end of the path goes under `header`. Messages call the file `name`.
    """

    def __init__(self, path: KeyPath, header: str, name: str) -> None:
        self.path = path
        self.header = header
        self.name = name
        self.row_count = 0
        # Each row repeats the text of the objects around it, so a small file can make a huge table.
        self.repeated_characters = 0
        self.skipped_objects = 0
        # The dictionary serves as a set that keeps its order.
        self.unread_keys: dict[str, None] = {}

    def rows(self, value: Any, depth: int, around: dict[str, Any]) -> Iterator[dict[str, Any]]:
        """The rows in `value`, which lies `depth` keys down. Each also has the cells `around`."""
        if isinstance(value, list):
            for part in value:
                yield from self.rows(part, depth, around)
        elif isinstance(value, dict):
            key = self.path[depth]
            if key not in value or value[key] in ([], {}):
                self.skipped_objects += 1
            elif depth < len(self.path) - 1:
                yield from self.rows(value[key], depth + 1, self._joined(around, value, depth))
            else:
                row = self._joined(around, value, depth) | {self.header: value[key]}
                self.row_count += 1
                self.repeated_characters += sum(
                    len(cell) for cell in around.values() if type(cell) is str
                )
                check_size(self.name, self.row_count, len(row))
                check_unpacked(self.name, self.repeated_characters)
                yield row

    def notes(self) -> Iterator[Note]:
        """What the finished walk took as rows, and what it left out."""
        parents = ".".join(self.path[:-1])
        key = quoted(self.path[-1])
        yield Note.assumption(f"each object in {parents} that holds {key} is a row.")
        if self.skipped_objects:
            yield Note.unused(f"skipped {counted(self.skipped_objects, 'object')} without {key}.")
        if self.unread_keys:
            unread = listed(list(self.unread_keys))
            yield Note.unused(f"these keys beside the rows are not read: {unread}.")

    def _joined(self, around: dict[str, Any], value: dict[str, Any], depth: int) -> dict[str, Any]:
        """The cells `around` and those of an object. A name that is taken gets its path."""
        joined = dict(around)
        is_row = depth == len(self.path) - 1
        for key, part in value.items():
            if key == self.path[depth]:
                continue
            full_name = ".".join((*self.path[:depth], key))
            if isinstance(part, dict | list) and not is_row:
                self.unread_keys[full_name] = None
            elif key in around or key == self.header:
                joined[full_name] = part
            else:
                joined[key] = part
        return joined
