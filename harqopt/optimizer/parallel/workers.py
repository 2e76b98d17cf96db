"""A choice of where to compute."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from numbers import Integral

from harqopt.errors import InputError
from harqopt.optimizer.parallel.processes import available_cores


@dataclass(frozen=True)
class Workers:
    """Where chunks are computed: on `jobs` processes (None or -1: one per core), or a cluster."""

    jobs: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        jobs: object = self.jobs
        if jobs is not None and not (isinstance(jobs, Integral) and (int(jobs) > 0 or jobs == -1)):
            raise InputError(
                f"--jobs: {jobs!r} is not a number of workers. Give 1 or more, or leave it out to "
                "use every core."
            )
        if self.scheduler is not None and not str(self.scheduler).strip():
            raise InputError("--scheduler: the address is empty. Write tcp://HOST:PORT.")

    @property
    def cores(self) -> int:
        return available_cores() if self.jobs in (None, -1) else int(self.jobs or 1)

    @contextmanager
    def cluster(self) -> Iterator[Callable[..., None] | None]:
        """`run(numbers, tasks, deliver)` on the cluster, or None if there is no scheduler."""
        if self.scheduler is None:
            yield None
            return
        from harqopt.optimizer.parallel.cluster import connect, run_on_cluster

        with connect(self.scheduler) as client:
            yield partial(run_on_cluster, client=client)
