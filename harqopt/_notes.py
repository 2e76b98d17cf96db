"""Notes: the sentences that a command says beside its result.

Any layer can make a note. It stays a value until it leaves the package as plain text: the command
line prints it, a Python function puts it in `attrs["notes"]` or warns of it, and a file records it.
So code that depends on what a note means asks its `kind` and `warns`, and never reads its wording.
"""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Self

from harqopt.errors import HarqoptWarning


class NoteKind(Enum):
    """What a note is about, from the gravest to the most routine."""

    # The result breaks a limit, or no rate keeps the limits.
    VIOLATION = auto()
    # The result may be less safe or less accurate than it looks.
    CAVEAT = auto()
    # The input is valid, but may not be what was meant.
    SUSPECT = auto()
    # A part of the input is left out, or has no effect.
    UNUSED = auto()
    # The input left something open, and one of several meanings was chosen. None of it was lost.
    GUESS = auto()
    # The result shows something that its rows do not say outright.
    FINDING = auto()
    # An option or a further step may suit the user better, and the note names it.
    ADVICE = auto()
    # The input was taken as it says, and none of it was lost.
    READING = auto()
    # A default or a routine assumption of the model applies.
    ASSUMPTION = auto()


@dataclass(frozen=True)
class Note:
    """A sentence or a few for the user. Each kind has a constructor of its name.

    Attributes:
        kind: what the note is about.
        text: the sentences, without the word that marks a warning.
        warns: whether the user must not miss it. In Python, it is then a `HarqoptWarning` too.

    >>> print(Note.assumption("Defaults applied: m = 1."))
    Defaults applied: m = 1.
    >>> print(Note.unused("the column gap is not read.", warns=True).at("rates.csv"))
    Warning: rates.csv: the column gap is not read.
    """

    kind: NoteKind
    text: str
    warns: bool = False

    def __str__(self) -> str:
        """The line that the user gets."""
        return f"Warning: {self.text}" if self.warns else self.text

    @property
    def is_routine(self) -> bool:
        """Whether a command prints this note only with `--verbose`."""
        return not self.warns and self.kind in (NoteKind.READING, NoteKind.ASSUMPTION)

    def at(self, place: str) -> Self:
        """This note, with the name of the file or the group that it is about in front."""
        return replace(self, text=f"{place}: {self.text}")

    @classmethod
    def violation(cls, text: str, *, warns: bool = False) -> Self:
        return cls(NoteKind.VIOLATION, text, warns)

    @classmethod
    def caveat(cls, text: str, *, warns: bool = False) -> Self:
        return cls(NoteKind.CAVEAT, text, warns)

    @classmethod
    def suspect(cls, text: str, *, warns: bool = False) -> Self:
        return cls(NoteKind.SUSPECT, text, warns)

    @classmethod
    def unused(cls, text: str, *, warns: bool = False) -> Self:
        return cls(NoteKind.UNUSED, text, warns)

    @classmethod
    def guess(cls, text: str, *, warns: bool = False) -> Self:
        return cls(NoteKind.GUESS, text, warns)

    @classmethod
    def finding(cls, text: str, *, warns: bool = False) -> Self:
        return cls(NoteKind.FINDING, text, warns)

    @classmethod
    def advice(cls, text: str, *, warns: bool = False) -> Self:
        return cls(NoteKind.ADVICE, text, warns)

    @classmethod
    def reading(cls, text: str, *, warns: bool = False) -> Self:
        return cls(NoteKind.READING, text, warns)

    @classmethod
    def assumption(cls, text: str, *, warns: bool = False) -> Self:
        return cls(NoteKind.ASSUMPTION, text, warns)


def as_lines(notes: Iterable[Note]) -> tuple[str, ...]:
    """The notes as the plain text that users and files get."""
    return tuple(str(note) for note in notes)


def warnings_last(notes: Iterable[Note]) -> tuple[Note, ...]:
    """The plain notes and then the warnings, each in the order in which they came."""
    return tuple(sorted(notes, key=lambda note: note.warns))


def gravest_first(notes: Iterable[Note]) -> tuple[Note, ...]:
    """The distinct notes: the warnings and then the others, each in the order of their kinds.

    Notes of one kind keep the order in which they came, since one may lead up to the next.
    """
    distinct = dict.fromkeys(notes)
    return tuple(sorted(distinct, key=lambda note: (not note.warns, note.kind.value)))


def warn_of(notes: Iterable[Note], stacklevel: int = 3) -> None:
    """Give the caller of a public function a `HarqoptWarning` for each note that warns."""
    for note in notes:
        if note.warns:
            warnings.warn(note.text, HarqoptWarning, stacklevel=stacklevel)
