"""Which notes a command prints, and in which order.

A command prints its warnings with the gravest first, and then its other notes. It prints the
routine ones only with `--verbose`. Warnings about the input come before the work, so that nobody
waits for a run that was not meant. The other notes on the input wait for those on the result.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from harqopt._notes import Note, gravest_first
from harqopt.cli.shell import say


@dataclass
class _Printing:
    """The notes of the command that is running.

    Attributes:
        verbose: whether the routine notes are printed too.
        waiting: the notes on the input that are to be printed with those on the result.
        printed: the notes that the user has seen, and is not told again.
    """

    verbose: bool
    waiting: list[Note] = field(default_factory=list)
    printed: set[Note] = field(default_factory=set)


_printing: ContextVar[_Printing] = ContextVar("printing")


@contextmanager
def printing_notes(*, verbose: bool) -> Iterator[None]:
    """Run a command in this block. However it ends, the notes that still wait are printed."""
    token = _printing.set(_Printing(verbose))
    try:
        yield
    finally:
        try:
            say_notes()
        finally:
            _printing.reset(token)


def say_before_work(notes: Iterable[Note]) -> None:
    """Print the warnings among the notes on the input. The others wait for `say_notes`."""
    notes = tuple(notes)
    _printing.get().waiting.extend(note for note in notes if not note.warns)
    _print(note for note in notes if note.warns)


def say_notes(notes: Iterable[Note] = ()) -> None:
    """Print the notes on standard error, with those that wait."""
    printing = _printing.get()
    waiting, printing.waiting = printing.waiting, []
    _print([*waiting, *notes])


def _print(notes: Iterable[Note]) -> None:
    printing = _printing.get()
    for note in gravest_first(notes):
        if note not in printing.printed and (printing.verbose or not note.is_routine):
            printing.printed.add(note)
            say(str(note))
