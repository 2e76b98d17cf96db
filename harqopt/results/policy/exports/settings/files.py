"""A stack's settings as the text of a file, or as a note on the defaults that differ.

Any text that goes into a comment passes through `inert`, so a user's words cannot start a line.
"""

import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from harqopt._notes import Note, warnings_last
from harqopt.errors import InputError
from harqopt.results.atomic import check_output
from harqopt.results.policy.exports.c_comments import inert
from harqopt.results.policy.exports.settings import oai, srsran
from harqopt.results.policy.exports.settings.assumed import StackSettings
from harqopt.results.policy.exports.settings.setting import Setting, literal
from harqopt.scenarios.text.problems import quoted

# Comments are wrapped at this width.
_WIDTH = 100
_INDENT = "  "
# Our files open with this line, which tells them from a gNB's own.
_FIRST_LINE = "Written by harqopt. Do not edit: export it again."
# A gNB's own file has one of these names.
_OWN_SECTIONS = re.compile(rb"\b(cell_cfg|cu_cp|ru_sdr|ru_ofh|gNBs|MACRLCs)\b")

_Sections = dict[tuple[str, ...], list[Setting]]


def _yaml_lines(sections: _Sections) -> Iterator[str]:
    """Nested maps. The sections are sorted, so that those under one name come together."""
    opened = set()
    for section, settings in sorted(sections.items()):
        for depth, name in enumerate(section):
            if section[: depth + 1] not in opened:
                opened.add(section[: depth + 1])
                yield f"{_INDENT * depth}{name}:"
        indent = _INDENT * len(section)
        for setting in settings:
            yield from _reason(setting, indent)
            yield f"{indent}{setting.key}: {literal(setting.value)}"


def _libconfig_lines(sections: _Sections) -> Iterator[str]:
    """Each section as a list of one group, as OAI has them."""
    for (name,), settings in sections.items():
        yield f"{name} = ({{"
        for setting in settings:
            value = setting.value
            text = f'"{value}"' if isinstance(value, str) else literal(value)
            yield from _reason(setting, _INDENT)
            yield f"{_INDENT}{setting.key} = {text};"
        yield "});"


def _reason(setting: Setting, indent: str) -> list[str]:
    if setting.value == setting.default:
        return _comment(f"{setting.reason} This is the default.", indent)
    return _comment(f"{setting.reason} The default is {setting.default_text}.", indent)


def _comment(paragraph: str, indent: str = "") -> list[str]:
    """A paragraph as lines of comment, which both syntaxes mark alike."""
    start = f"{indent}# "
    wrapper = textwrap.TextWrapper(
        _WIDTH, initial_indent=start, subsequent_indent=start, break_on_hyphens=False
    )
    return wrapper.wrap(inert(paragraph)) or [start.rstrip()]


class Configuration(NamedTuple):
    """How a stack is configured.

    Attributes:
        title: the stack's name in messages.
        suffixes: those of its files, the usual one first.
        usage: how a file of settings gets into the stack.
        settings: gives its keys for one direction.
        beyond_settings: says what it cannot be set to do there.
        lines: puts the keys in its syntax.
    """

    title: str
    suffixes: tuple[str, ...]
    usage: str
    settings: Callable[[StackSettings], list[Setting]]
    beyond_settings: Callable[[StackSettings], Iterator[Note]]
    lines: Callable[[_Sections], Iterator[str]]


# The keys are the values of --stack.
CONFIGURATIONS = {
    "srsran": Configuration(
        title="srsRAN",
        suffixes=(".yml", ".yaml"),
        usage=srsran.USAGE,
        settings=srsran.settings,
        beyond_settings=srsran.beyond_settings,
        lines=_yaml_lines,
    ),
    "oai": Configuration(
        title="OAI",
        suffixes=(".conf",),
        usage=oai.USAGE,
        settings=oai.settings,
        beyond_settings=oai.beyond_settings,
        lines=_libconfig_lines,
    ),
}
# This has the stack whose settings each suffix holds.
STACK_OF_SUFFIX = {
    suffix: stack for stack, one in CONFIGURATIONS.items() for suffix in one.suffixes
}


def configuration_of(stack: str) -> Configuration:
    """The configuration of the stack that a user named, in any case."""
    key = str(stack).lower()
    if key not in CONFIGURATIONS:
        known = " or ".join(CONFIGURATIONS)
        raise InputError(f"The stack {quoted(stack)} is unknown. Give {known}.")
    return CONFIGURATIONS[key]


def is_settings_file(path: Path) -> bool:
    """Whether the suffix is that of any stack's settings."""
    return path.suffix.lower() in STACK_OF_SUFFIX


def check_settings_output(path: Path, stack: str | None) -> None:
    """Refuse, before any work, a file of settings that is not the stack's or cannot be written."""
    check_output(path, tuple(STACK_OF_SUFFIX))
    suffix = path.suffix.lower()
    if stack is None:
        raise InputError(
            f"{path}: a {suffix} file holds a stack's settings, but no stack is named. Add --stack "
            f"{STACK_OF_SUFFIX[suffix]}."
        )
    configuration = configuration_of(stack)
    if suffix not in configuration.suffixes:
        raise InputError(
            f"{path}: {configuration.title}'s settings are not written as {suffix}. Write "
            f"{configuration.suffixes[0]}, or give --stack {STACK_OF_SUFFIX[suffix]}."
        )
    present = path.read_bytes() if path.exists() else b""
    if _OWN_SECTIONS.search(present) and _FIRST_LINE.encode() not in present.partition(b"\n")[0]:
        raise InputError(
            f"{path} holds a gNB's own configuration, which would be replaced and not added to. "
            "Name a new file for the settings."
        )


def settings_text(
    stack: str,
    directions: Sequence[StackSettings],
    about: Iterable[str],
    notes: Iterable[Note] = (),
) -> tuple[str, tuple[Note, ...]]:
    """The file for one direction or both, and the notes that it opens with.

    Args:
        about: paragraphs on where the settings come from. They may hold a user's words.
        notes: the caller's own, which those on what the stack cannot do are added to.

    Raises:
        InputError: for what the stack cannot be set to, such as a rate set or too many rounds.
    """
    configuration = configuration_of(stack)
    sections: _Sections = {}
    for assumed in directions:
        for setting in configuration.settings(assumed):
            sections.setdefault(setting.section, []).append(setting)
    all_notes = warnings_last([*notes, *beyond_settings(stack, directions)])
    paragraphs = [
        _FIRST_LINE,
        *about,
        "",
        configuration.usage,
        "",
        *(f"- {note}" for note in all_notes),
    ]
    lines = [line for paragraph in paragraphs for line in _comment(paragraph)]
    return "\n".join([*lines, "", *configuration.lines(sections), ""]), all_notes


def beyond_settings(stack: str, directions: Sequence[StackSettings]) -> list[Note]:
    """What is assumed but no setting brings about. What both directions share is said once."""
    configuration = configuration_of(stack)
    notes = [note for assumed in directions for note in configuration.beyond_settings(assumed)]
    if any(assumed.has_power_offsets for assumed in directions):
        notes.append(
            Note.caveat(
                f"The figures count on source_power_db, but {configuration.title} cannot be set to "
                "give each round a power of its own. Leave that field out.",
                warns=True,
            )
        )
    return list(dict.fromkeys(notes))


def voiding_defaults(stack: str, directions: Sequence[StackSettings]) -> Note:
    """A warning of the defaults that would void the promise, with a line for each section."""
    configuration = configuration_of(stack)
    changes: dict[str, list[str]] = {}
    for assumed in directions:
        for setting in configuration.settings(assumed):
            if setting.default_voids:
                change = f"{setting.key} from {setting.default_text} to {literal(setting.value)}"
                changes.setdefault(setting.section[-1], []).append(change)
    flags = f"--stack {stack}"
    if len(directions) == 1:
        flags += f" --direction {directions[0].direction}"
    opening = (
        f"{configuration.title}'s defaults would void the promise. Export the settings with "
        f"{flags} -o OUT{configuration.suffixes[0]}, or change these keys:"
    )
    lists = [f"{_INDENT}{name}: {'; '.join(keys)}" for name, keys in changes.items()]
    return Note.caveat("\n".join([opening, *lists]), warns=True)


def only_with(chooser: str, stack: str, directions: Sequence[StackSettings]) -> Note:
    """A note that the settings alone keep no promise, but need the `chooser`, in words."""
    where = " and the ".join(assumed.direction for assumed in directions)
    text = f"Use these settings only in a build that has {chooser} in the {where}."
    if stack == "srsran":
        text += " They turn the outer loop off, so nothing would correct the stack's own array."
    if len(directions) > 1:
        text += " For one of the two, give --direction."
    return Note.caveat(text)
