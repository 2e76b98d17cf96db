"""Progress bars on standard error, for the commands and for `progress=True`.

Long work takes a function `report(done, total)`, which `progress_bar` gives. A terminal gets Rich's
bar. Anything else, such as a notebook, gets a line of plain text that is rewritten in place, since
Rich would need ipywidgets there.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from datetime import timedelta
from time import monotonic
from typing import TypeAlias

# This is told how much of the work is done, and how much there is.
ReportProgress: TypeAlias = Callable[[int, int], None]

# A bar is redrawn at most this often. More is smoother, but a notebook sends each one to a browser.
_DRAWS_PER_SECOND = 4
# The plain bar has this many characters, so that its line fits a narrow cell.
_PLAIN_WIDTH = 30


def progress_bar(
    description: str, shown: bool, *, percent: bool = False
) -> AbstractContextManager[ReportProgress]:
    """A function `report(done, total)` that draws a bar with the time left, if it is `shown`."""
    if not shown:
        return nullcontext(lambda done, total: None)
    if sys.stderr.isatty():
        return _terminal_bar(description, percent)
    return _plain_bar(description)


@contextmanager
def _terminal_bar(description: str, percent: bool) -> Iterator[ReportProgress]:
    """The bar appears with the first report of unfinished work, and leaves nothing behind."""
    from rich import progress as bars
    from rich.console import Console

    amount = "{task.percentage:.0f}%" if percent else "{task.completed:,}/{task.total:,}"
    display = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TextColumn(amount),
        bars.TimeRemainingColumn(),
        bars.TextColumn("left"),
        console=Console(stderr=True, force_jupyter=False),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=_DRAWS_PER_SECOND,
    )

    def report(done: int, total: int) -> None:
        if done >= total:
            if display.task_ids:
                display.stop()
        elif display.task_ids:
            display.update(display.task_ids[0], completed=done, total=total)
        else:
            # The bar starts at `done`, so work from an earlier run does not count as speed.
            display.add_task(description, completed=done, total=total)
            display.start()

    try:
        yield report
    finally:
        # A report of finished work removes the bar.
        report(0, 0)


@contextmanager
def _plain_bar(description: str) -> Iterator[ReportProgress]:
    """The line appears with the first report, and stays. After an error it shows how far it got."""
    line = _PlainLine(description)
    try:
        yield line.report
        if line.text:
            line.report(1, 1)
    finally:
        line.end()


class _PlainLine:
    """A bar that returns to the start of its line to redraw itself."""

    def __init__(self, description: str) -> None:
        self.description = description
        self.text = ""
        self.has_ended = False
        self.started_at = self.drawn_at = monotonic()
        self.first_share = 0.0

    def report(self, done: int, total: int) -> None:
        if self.has_ended:
            return
        now = monotonic()
        if done >= total:
            self._draw(1, f"in {_clock(now - self.started_at)}")
            self.end()
        elif not self.text:
            # Work from an earlier run does not count as speed.
            self.started_at, self.first_share = now, done / total
            self._draw(self.first_share, "")
        elif now >= self.drawn_at + 1 / _DRAWS_PER_SECOND and done / total > self.first_share:
            share = done / total
            seconds_left = (now - self.started_at) * (1 - share) / (share - self.first_share)
            self._draw(share, f"{_clock(seconds_left)} left")

    def end(self) -> None:
        """Leave the line as it is, so that whatever is printed next starts below it."""
        if self.text and not self.has_ended:
            print(file=sys.stderr, flush=True)
        self.has_ended = True

    def _draw(self, share: float, timing: str) -> None:
        bar = ("#" * int(share * _PLAIN_WIDTH)).ljust(_PLAIN_WIDTH, "-")
        # The padding covers what is left of a longer line.
        self.text = f"{self.description} [{bar}] {int(100 * share)}% {timing}".ljust(len(self.text))
        self.drawn_at = monotonic()
        print(f"\r{self.text}", end="", file=sys.stderr, flush=True)


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))
