"""How far a task has come, in this process or in a worker.

`Progress` turns the passes of a task into one rising share. A worker process cannot call the
progress bar, so it writes its share to a `ProgressFile`, which `watching_workers` reads.
"""

import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

# Workers report their progress this often. More often costs time, and less makes the bar jump.
UPDATE_SECONDS = 0.5


class Progress:
    """The share of some work that is done, from 0 toward 1. Each step calls `advance` with it.

    The number of passes is not known beforehand, so each takes a share of what is left.

    >>> reported = []
    >>> progress = Progress(reported.append)
    >>> [*progress.steps(2, share=0.5), *progress.steps(1, share=0.5)], reported
    ([0, 1, 0], [0.25, 0.5, 0.75])
    """

    def __init__(self, advance: Callable[[float], None] | None = None) -> None:
        self._advance = advance
        self._done = 0.0

    def steps(self, count: int, share: float) -> Iterator[int]:
        """Count the steps of a pass that takes about `share` of the work that is left."""
        step = (1 - self._done) * share / count
        for number in range(count):
            yield number
            self._done += step
            if self._advance:
                self._advance(self._done)

    def reach(self, share: float) -> None:
        """Tell of the `share` that is done, for work that counts its steps by itself."""
        self._done = share
        if self._advance:
            self._advance(share)

    def part(self, share: float) -> "Progress":
        """The progress of the next piece of work, which takes about `share` of what is left."""
        start, size = self._done, (1 - self._done) * share
        self._done += size
        advance = self._advance
        return Progress(advance and (lambda done: advance(start + size * done)))


@dataclass
class ProgressFile:
    """An `advance` for a worker process, which leaves its share in a file."""

    path: Path
    # This default makes the first call write at once.
    written_at: float = -UPDATE_SECONDS

    def __call__(self, share: float) -> None:
        if time.monotonic() - self.written_at >= UPDATE_SECONDS:
            self.written_at = time.monotonic()
            with suppress(OSError):  # The bar then stands still, and the work goes on.
                self.path.write_text(repr(share))


@contextmanager
def watching_workers(
    report: Callable[[int, float], None],
) -> Iterator[Callable[[int], ProgressFile]]:
    """Give each numbered task a `ProgressFile`, and let a thread pass their shares to `report`."""
    ended = threading.Event()

    def watch(folder: Path) -> None:
        while not ended.wait(UPDATE_SECONDS):
            for path in folder.glob("*"):
                with suppress(OSError, ValueError):  # The file is being written.
                    report(int(path.name), float(path.read_text()))
                    path.unlink()

    with tempfile.TemporaryDirectory(prefix="harqopt-", ignore_cleanup_errors=True) as name:
        thread = threading.Thread(target=watch, args=(Path(name),), daemon=True)
        thread.start()
        try:
            yield lambda number: ProgressFile(Path(name, str(number)))
        finally:
            ended.set()
            thread.join()
