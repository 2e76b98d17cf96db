"""Studies: TOML files or dicts with a [scenario] table, and the examples that come with harqopt.

This module checks the study's outline. `load_scenarios` then takes the [scenario] table as a grid,
and `optimizer.search` reads the [search] table.
"""

import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from importlib import resources
from pathlib import Path
from typing import Any, TypeAlias

from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.axes import Axis
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.grids import Grid, parse_axes
from harqopt.scenarios.link.options import CHOICES, Choices
from harqopt.scenarios.tables.files import (
    MAX_NESTING,
    MEGABYTE,
    file_name,
    opened,
    read_text,
    refuse_deep_nesting,
)
from harqopt.scenarios.text.problems import listed, quoted, shown, suggestion

# This size holds some 500,000 listed values. Longer lists belong in a table.
MAX_STUDY_BYTES = 4 * MEGABYTE
_TABLES = ("scenario", "search")
# The checks of nesting skip what this matches, since a bracket or a dot in it is only text.
_STRINGS_AND_COMMENTS = r""""(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#.*"""
# Each dot of a key nests a table.
_DEEP_KEY = re.compile(rf"\.(?:[\w\"' \t-]++\.){{{MAX_NESTING}}}")

# A study is given as its .toml file or, in Python, as a dict of the same shape.
GivenStudy: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Study:
    """A parsed study. `tables` holds [scenario] and [search] as TOML gives them, unchecked."""

    name: str
    tables: Mapping[str, Any]
    # The files that it names are sought here.
    folder: Path = Path()

    @property
    def choices(self) -> dict[str, Any]:
        """The options that it names: in [scenario] or, as well, in [search]."""
        named = {**self.tables.get("search", {}), **self.tables.get("scenario", {})}
        for name in CHOICES:
            if not isinstance(named.get(name, ""), str):
                raise InputError(
                    f"{self.name}, {name}: {quoted(named[name])} is not a name. It holds for the "
                    "whole study, so give one name or file, in quotes."
                )
        return {name: named[name] for name in CHOICES if name in named}

    def notes(self, given: Choices, *, searching: bool) -> Iterator[Note]:
        """Notes on the keys that do not apply, beside the choices `given` from outside."""
        scenario = self.tables.get("scenario", {})
        search = self.tables.get("search", {})
        for name in CHOICES:
            is_twice = name in scenario and name in search and scenario[name] != search[name]
            if is_twice and getattr(given, name) is None:
                yield Note.suspect(
                    f"{self.name}: {name} is {quoted(scenario[name])} in [scenario], "
                    f"which applies, and {quoted(search[name])} in [search]. Keep only one.",
                    warns=True,
                )
        unread = [key for key in search if key not in CHOICES]
        if unread and not searching:
            note = (
                f"{self.name}: only the command search reads {listed(unread)} of [search]. A limit "
                "for other commands is a field of [scenario], such as first_outage_target."
            )
            yield Note.unused(note, warns="limits" in unread or "floors" in unread)

    def grid(self, overrides: Mapping[str, Axis] | None = None) -> Grid:
        """The [scenario] table. Each of `overrides` replaces a field in place, or comes last."""
        scenario = self.tables.get("scenario", {})
        fields = {name: given for name, given in scenario.items() if name not in CHOICES}
        overrides = overrides or {}
        not_overridden = {name: given for name, given in fields.items() if name not in overrides}
        axes = {**parse_axes(not_overridden, f"{self.name}, [scenario] "), **overrides}
        return Grid({name: axes[name] for name in (*fields, *overrides)}, self.name)


def study_in(source: object, encoding: str | None = None) -> Study | None:
    """The study that `source` is, if any: a .toml file, or a dict that holds a study's tables.

    A dict of columns is none, even if it has a column called scenario.

    >>> study_in({"scenario": {"m": 2}}).name, study_in({"scenario": ["urban"], "m": [2]})
    ('the study', None)
    """
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".toml":
        return read_study(source, encoding)
    if isinstance(source, Mapping) and any(isinstance(source.get(key), Mapping) for key in _TABLES):
        return study_from_dict(source)
    return None


def read_study(path: str | os.PathLike[str], encoding: str | None = None) -> Study:
    """Read a TOML file, in whatever encoding an editor saved it."""
    name = file_name(path)
    with opened(path, MAX_STUDY_BYTES) as file:
        study = parse_study(read_text(file, name, encoding)[0], name)
    return replace(study, folder=Path(path).parent)


def study_from_dict(tables: Mapping[str, Any]) -> Study:
    """A study from a dict in the shape of the TOML file. The dict is not changed.

    >>> study_from_dict({"scenario": {"m": 2}, "search": {"vary": {"rounds": range(2, 4)}}}).tables
    {'scenario': {'m': 2}, 'search': {'vary': {'rounds': [2, 3]}}}
    """
    name = "the study"
    copied: dict[str, Any] = {}
    for key, table in tables.items():
        if key == "scenario" and isinstance(table, Mapping):
            # A field's axis is parsed as a keyword's is, so an array need not become a list.
            copied[key] = {str(field): _as_name(given) for field, given in table.items()}
        else:
            copied[str(key)] = _as_toml(table, name)
    _check_outline(copied, name)
    return Study(name, copied)


def _as_name(given: object) -> object:
    return os.fspath(given) if isinstance(given, os.PathLike) else given


def _as_toml(given: object, name: str, depth: int = 1) -> object:
    """A Python value as TOML would give it: in dicts, lists, and plain numbers and text."""
    if depth > MAX_NESTING:
        raise InputError(f"{name}: nested more than {MAX_NESTING} deep, which is the limit.")
    if isinstance(given, Mapping):
        return {str(key): _as_toml(value, name, depth + 1) for key, value in given.items()}
    if hasattr(given, "tolist"):
        # NumPy's arrays and numbers, and pandas' Series, have this method.
        given = given.tolist()
    if isinstance(given, list | tuple | range):
        return [_as_toml(value, name, depth + 1) for value in given]
    return _as_name(given)


def parse_study(text: str, name: str) -> Study:
    """Parse the text of a study; messages call it `name`.

    >>> len(parse_study("[scenario]\\nm = [1, 3, 6]", "study.toml").grid())
    3
    """
    # Text copied from a page brings no-break spaces and Unicode minus signs.
    text = re.sub(r"\r+\n?", "\n", text).replace("\xa0", " ").replace("−", "-")
    refuse_deep_nesting(text, name, _STRINGS_AND_COMMENTS)
    if _DEEP_KEY.search(re.sub(_STRINGS_AND_COMMENTS, "x", text)):
        raise InputError(f"{name}: nested more than {MAX_NESTING} deep, which is the limit.")
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name}: not valid TOML: {error}.{_faulty_line(text, error)}") from None
    _check_outline(tables, name)
    return Study(name, tables)


def _check_outline(tables: Mapping[str, Any], name: str) -> None:
    """Refuse anything at the top of a study but one [scenario] and perhaps one [search]."""
    for key, table in tables.items():
        if key in FIELDS or key in CHOICES:
            raise InputError(f"{name}: {key} stands outside a table. Put [scenario] above it.")
        if key not in _TABLES or not isinstance(table, dict):
            raise InputError(
                f"{name}: {quoted(key)} is not a table of a study, which has one [scenario] and "
                f"perhaps one [search].{suggestion(key, set(_TABLES) - {key})}"
            )
    if "scenario" not in tables:
        raise InputError(f"{name}: there is no [scenario] table. `harqopt example` lists samples.")


def _faulty_line(text: str, error: Exception) -> str:
    """A sentence that quotes the line which the parser's `error` names, if it names one."""
    match = re.search(r"at line (\d+)", str(error))
    if match is None:
        return ""
    line = text.split("\n")[int(match[1]) - 1]
    return f" The line is: {shown(line.strip())}"


def examples() -> dict[str, str]:
    """The name of each bundled study, and the description in its first line."""
    files = resources.files(__package__).joinpath("examples").iterdir()
    descriptions = {}
    for file in sorted(files, key=lambda file: file.name):
        if file.name.endswith(".toml"):
            first_line = file.read_text("utf-8").partition("\n")[0]
            descriptions[file.name.removesuffix(".toml")] = first_line.lstrip("# ")
    return descriptions


def example_text(name: str, others: Iterable[str] = ()) -> str:
    """The TOML text of a bundled study. A refusal also offers `others`, which are no studies."""
    if name not in examples():
        known = [*examples(), *others]
        raise InputError(
            f"There is no example {quoted(name)}.{suggestion(name, known)} "
            f"The examples are {', '.join(known)}."
        )
    return resources.files(__package__).joinpath("examples", f"{name}.toml").read_text("utf-8")
