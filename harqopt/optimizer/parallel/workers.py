"""The user's choice of where to compute: `--jobs` and `--scheduler`.

A caller asks `Workers.cluster` first. If there is none, it gives `Workers.cores` to `run_on_cores`.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any, Protocol, TypeAlias

from harqopt.errors import InputError
from harqopt.optimizer.parallel.processes import available_cores


class DaskClient(Protocol):
    """What tells a `distributed.Client` to a type checker, which need not have Dask."""

    def nthreads(self) -> Any: ...


class DaskCluster(Protocol):
    """Likewise for a cluster object, such as a `LocalCluster` or a `SLURMCluster`."""

    @property
    def scheduler_address(self) -> str: ...


# A cluster is given by its scheduler's address or, in Python, by one of Dask's own objects.
Scheduler: TypeAlias = str | DaskClient | DaskCluster | None


@dataclass(frozen=True)
class Workers:
    """Where chunks are computed: on `jobs` processes (None or -1: one per core), or a cluster."""

    jobs: int | None = None
    scheduler: Scheduler = None

    def __post_init__(self) -> None:
        if not _is_valid_jobs(self.jobs):
            raise InputError(
                f"--jobs: {self.jobs!r} is not a number of workers. Give 1 or more, or leave it "
                "out to use every core."
            )
        if isinstance(self.scheduler, str) and not self.scheduler.strip():
            raise InputError("--scheduler: the address is empty. Write tcp://HOST:PORT.")

    @property
    def cores(self) -> int:
        """The number of worker processes to start on this machine."""
        if self.jobs is None or self.jobs == -1:
            return available_cores()
        return int(self.jobs)

    @contextmanager
    def cluster(self) -> Iterator[Callable[..., None] | None]:
        """`run(numbers, tasks, deliver)` on the cluster, or None if there is no scheduler."""
        if self.scheduler is None:
            yield None
            return
        from harqopt.optimizer.parallel.cluster import connect, run_on_cluster

        with connect(self.scheduler) as client:
            yield partial(run_on_cluster, client=client)


def _is_valid_jobs(jobs: object) -> bool:
    if jobs is None:
        return True
    return isinstance(jobs, Integral) and (int(jobs) > 0 or jobs == -1)
