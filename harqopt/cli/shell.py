"""What every command shares: messages, progress, signals and the exit status."""

import errno
import io
import shutil
import signal
import sys
import textwrap
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, TextIO

import typer
from typer.core import TyperCommand, TyperGroup

from harqopt._signals import STOP_SIGNALS
from harqopt._text import printable
from harqopt.errors import MACHINE_FAULTS, HarqoptError, HarqoptWarning, InputError, in_one_line
from harqopt.scenarios.text.spelling import bler_hint

FAILURE, BAD_INPUT = 1, 2
# A dropped signal is sent again after this long, which is time to leave the code that dropped it.
RESEND_SECONDS = 0.01


class Stopped(KeyboardInterrupt):
    """Ctrl-C or SIGTERM. Notes added on the way up (how to resume) are shown to the user."""

    def __init__(self, signal_number: int) -> None:
        self.exit_status = 128 + signal_number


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


@contextmanager
def progress(description: str, *, percent: bool = False) -> Iterator[Callable[[int, int], None]]:
    """A function `report(done, total)` that draws a bar with the time left, on a terminal only.

    The bar appears with the first report of unfinished work, and leaves nothing behind.
    """
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich import progress as bars
    from rich.console import Console

    display = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TextColumn(
            "{task.percentage:.0f}%" if percent else "{task.completed:,}/{task.total:,}"
        ),
        bars.TimeRemainingColumn(),
        bars.TextColumn("left"),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    )

    def report(done: int, total: int) -> None:
        if done >= total:
            if display.task_ids:
                display.stop()
        elif display.task_ids:
            display.update(display.task_ids[0], completed=done, total=total)
        else:  # work reused from an earlier run must not count toward the speed
            display.add_task(description, completed=done, total=total)
            display.start()

    try:
        yield report
    finally:
        report(0, 0)


class Command(TyperCommand):
    """A command whose help lists its options in sections, by their `rich_help_panel`."""

    def parse_args(self, ctx: Any, args: list[str]) -> Any:
        try:
            return super().parse_args(ctx, args)
        except Exception as error:  # Click's NoSuchOption, which Typer does not export
            hint = bler_hint(getattr(error, "option_name", ""), as_flag=True)
            if hint and any(parameter.name == "first_outage_target" for parameter in self.params):
                vars(error).update(message=f"{vars(error)['message']}.{hint}", possibilities=None)
            raise

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        # Typer puts braces round a required argument, which read as something to type.
        pieces = super().collect_usage_pieces(ctx)
        return [piece[1:].partition("}")[0] if piece[0] == "{" else piece for piece in pieces]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                kind = "Arguments" if parameter.param_type_name == "argument" else "Options"
                if kind == "Arguments":  # without its Python type
                    record = (parameter.metavar or record[0], record[1])
                title = getattr(parameter, "rich_help_panel", None) or kind
                sections.setdefault(title, []).append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)


class Commands(TyperGroup):
    """Turns what a command raises into a message and an exit status, with no traceback."""

    def get_help_option(self, ctx: Any) -> Any:
        option: Any = super().get_help_option(ctx)
        option.default = False  # to check a None, Typer loads what doubles a command's --help time
        return option

    def invoke(self, ctx: Any) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        try:
            with _stop_on_signals(), _plain_warnings(), _news():
                result = super().invoke(ctx)
                sys.stdout.flush()
                return result
        except Stopped as stop:
            say(" ".join(["Stopped.", *getattr(stop, "__notes__", [])]))
            raise typer.Exit(stop.exit_status) from None
        except (HarqoptError, *MACHINE_FAULTS) as error:
            if isinstance(error, OSError) and error.errno == errno.EPIPE:
                raise  # the reader has left, as `head` does: Typer ends quietly
            say("\n".join([f"Error: {_in_words(error)}", *getattr(error, "__notes__", [])]))
            raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else FAILURE) from None


def _in_words(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory."
    if isinstance(error, ImportError | SystemError):
        return f"A library does not work ({in_one_line(error)}). Install harqopt again."
    return str(error)


@contextmanager
def _stop_on_signals() -> Iterator[None]:
    """End the block with `Stopped` once a stop signal has come, wherever it struck.

    Python drops an exception that is raised in a destructor or in a callback from C, and a library
    may swallow it or raise another in its place.
    """
    received: list[int] = []
    resends: list[threading.Timer] = []

    def stop(number: int, frame: FrameType | None) -> None:
        received.append(number)
        raise Stopped(number)

    def resend(dropped: Any) -> None:
        if isinstance(dropped.exc_value, Stopped):
            resends.append(threading.Timer(RESEND_SECONDS, signal.raise_signal, received[-1:]))
            resends[-1].start()
        else:
            report_dropped(dropped)

    report_dropped, sys.unraisablehook = sys.unraisablehook, resend
    before = {number: signal.signal(number, stop) for number in STOP_SIGNALS}
    try:
        yield
    except Exception as error:
        if not received:
            raise
        stopped = Stopped(received[0])
        stopped.__notes__ = getattr(error, "__notes__", [])
        raise stopped from error
    finally:
        for timer in resends:
            timer.cancel()
        sys.unraisablehook = report_dropped
        for number, handler in before.items():
            signal.signal(number, handler)
    if received:
        raise Stopped(received[0])


@contextmanager
def _news() -> Iterator[None]:
    """Pass on what the package logs, such as that it is compiling."""
    import logging

    logger, handler = logging.getLogger("harqopt"), logging.StreamHandler(sys.stderr)
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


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
