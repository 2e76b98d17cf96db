"""What every command shares: messages, progress, signals and the exit status.

A command talks to the user through `say` and `progress`, both on standard error. It runs inside
`Commands.invoke`, which prints its warnings, stops it on a signal, and turns what it raises into a
message and an exit status.
"""

import errno
import io
import shutil
import signal
import sys
import textwrap
import threading
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from types import FrameType
from typing import Any, TextIO

import typer
from typer.core import TyperGroup

from harqopt._progress import ReportProgress, progress_bar
from harqopt._signals import STOP_SIGNALS
from harqopt._text import printable
from harqopt.errors import MACHINE_FAULTS, HarqoptError, HarqoptWarning, InputError, in_one_line

# A command exits with this status if its work could not be done, or its result fails a check.
FAILURE = 1
# A command exits with this status if it refuses its input.
BAD_INPUT = 2
# By the shells' convention, a command that a signal stops exits with this plus the signal's number.
SIGNAL_STATUS_BASE = 128
# A dropped signal is sent again after this long, which is time to leave the code that dropped it.
RESEND_SECONDS = 0.01


class Stopped(KeyboardInterrupt):
    """Ctrl-C or SIGTERM. Notes added on the way up (how to resume) are shown to the user."""

    def __init__(self, signal_number: int) -> None:
        self.exit_status = SIGNAL_STATUS_BASE + signal_number


def say(message: str) -> None:
    """Tell the user something, on standard error."""
    for line in message.split("\n"):
        print_wrapped(printable(line), sys.stderr)


def print_wrapped(line: str, stream: TextIO | None = None, indent: int = 2) -> None:
    """Print a line of prose. On a terminal it breaks between words; in a log it stays one line."""
    stream = stream or sys.stdout
    if stream.isatty():
        line = textwrap.fill(
            line,
            shutil.get_terminal_size().columns,
            subsequent_indent=" " * indent,
            break_long_words=False,
            break_on_hyphens=False,
        )
    print(line, file=stream, flush=True)


def progress(description: str, *, percent: bool = False) -> AbstractContextManager[ReportProgress]:
    """A function `report(done, total)` that draws a bar with the time left, on a terminal only."""
    return progress_bar(description, sys.stderr.isatty(), percent=percent)


class Commands(TyperGroup):
    """Turns what a command raises into a message and an exit status, with no traceback."""

    def get_help_option(self, ctx: Any) -> Any:
        option: Any = super().get_help_option(ctx)
        # To check a default of None, Typer imports modules that double the time of --help.
        option.default = False
        return option

    def invoke(self, ctx: Any) -> Any:
        # A character that the terminal's encoding lacks is spelt out, and raises no error.
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            with _stop_on_signals(), _plain_warnings(), _log_to_stderr():
                result = super().invoke(ctx)
                sys.stdout.flush()
                return result
        except Stopped as stop:
            say(" ".join(["Stopped.", *_added_notes(stop)]))
            raise typer.Exit(stop.exit_status) from None
        except (HarqoptError, *MACHINE_FAULTS) as error:
            if isinstance(error, OSError) and error.errno == errno.EPIPE:
                # The reader of the output has left, as `head` does. Typer then ends quietly.
                raise
            say("\n".join([f"Error: {_in_words(error)}", *_added_notes(error)]))
            status = BAD_INPUT if isinstance(error, InputError) else FAILURE
            raise typer.Exit(status) from None


def _added_notes(error: BaseException) -> list[str]:
    """What `add_note` has added to an exception on its way up, such as how to resume."""
    return getattr(error, "__notes__", [])


def _in_words(error: Exception) -> str:
    """The message for the user. A fault of the machine has none of its own that would help."""
    if isinstance(error, MemoryError):
        return "out of memory."
    if isinstance(error, ImportError | SystemError):
        return f"A library does not work ({in_one_line(error)}). Install harqopt again."
    return str(error)


@contextmanager
def _stop_on_signals() -> Iterator[None]:
    """End the block with `Stopped` once a stop signal has come, wherever it struck.

    Python drops an exception that is raised in a destructor or in a callback from C, and a library
    may swallow it or raise another in its place. So a signal whose `Stopped` was dropped is sent
    again, and after any signal the block ends in `Stopped`, whether it returns or raises.
    """
    received: list[int] = []
    resends: list[threading.Timer] = []

    def stop(number: int, frame: FrameType | None) -> None:
        received.append(number)
        raise Stopped(number)

    def resend_if_stopped(dropped: Any) -> None:
        if isinstance(dropped.exc_value, Stopped):
            timer = threading.Timer(RESEND_SECONDS, signal.raise_signal, args=received[-1:])
            resends.append(timer)
            timer.start()
        else:
            previous_hook(dropped)

    # Python calls this hook with each exception that it drops.
    previous_hook = sys.unraisablehook
    sys.unraisablehook = resend_if_stopped
    previous_handlers = {number: signal.signal(number, stop) for number in STOP_SIGNALS}
    try:
        yield
    except Exception as error:
        if not received:
            raise
        stopped = Stopped(received[0])
        stopped.__notes__ = _added_notes(error)
        raise stopped from error
    finally:
        for timer in resends:
            timer.cancel()
        sys.unraisablehook = previous_hook
        for number, handler in previous_handlers.items():
            signal.signal(number, handler)
    if received:
        raise Stopped(received[0])


@contextmanager
def _log_to_stderr() -> Iterator[None]:
    """Pass on what the package logs, such as that it is compiling."""
    import logging

    logger = logging.getLogger("harqopt")
    handler = logging.StreamHandler(sys.stderr)
    previous_level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(previous_level)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show each distinct warning once, as a line without a source location."""
    shown: set[str] = set()

    def show(message: Warning | str, *details: object, **more: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            say(f"Warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", HarqoptWarning)
        warnings.showwarning = show
        yield
