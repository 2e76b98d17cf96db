"""Running numbered tasks on an existing Dask cluster, through joblib's Dask backend.

`Workers.cluster` calls `connect`, and then runs its tasks with `run_on_cluster`. joblib fixes the
number of workers for each call, so `processes.run_joblib_call` is repeated with the remaining
tasks whenever the cluster has grown.
"""

import logging
import pickle
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from harqopt._version import __version__
from harqopt.errors import HarqoptError, HarqoptWarning, InputError, MachineError, in_one_line
from harqopt.optimizer.parallel.allocator import keep_freed_memory
from harqopt.optimizer.parallel.processes import Deliver, Tasks, run_joblib_call

T = TypeVar("T")

# The scheduler must answer in this time. Longer suits a slow network, and shorter reports a wrong
# address sooner.
CONNECT_SECONDS = 5
# Closing the connection may take this long. It is short, as the user may be waiting for a stop.
CLOSE_SECONDS = 0.5
# A cluster may have no workers for this long before the user is told that we wait for one.
NO_WORKERS_SECONDS = 3
# The cluster's size is asked for this often, as workers from a batch queue arrive one by one.
RECOUNT_SECONDS = 5
# Growth by this factor is worth waiting for the running tasks, to call joblib with more workers.
WORTHWHILE_GROWTH = 1.25


@contextmanager
def connect(scheduler: object) -> Iterator[Any]:
    """A client of `scheduler`, whose workers all have this harqopt version.

    `scheduler` is an address, a client or a cluster. Only a client that is made here is closed.
    """
    try:
        import distributed
    except ImportError:
        raise HarqoptError(
            "--scheduler needs Dask. Install it with: pip install 'harqopt[cluster]'"
        ) from None

    with ExitStack() as stack:
        for log in ("distributed", "distributed.client", "tornado.application"):
            stack.enter_context(_silenced_log(log))
        if isinstance(scheduler, distributed.Client):
            _check_users_client(scheduler)
            client = scheduler
        else:
            client = stack.enter_context(_own_client(scheduler))
        with _cluster_faults(client.scheduler.address):
            client.run(_version_guard())
        yield client


def _check_users_client(client: Any) -> None:
    if client.asynchronous:
        raise InputError(
            "scheduler: this Client is asynchronous, and harqopt waits for its results. Give a "
            "Client that was made without asynchronous=True."
        )
    if client.status != "running":
        raise InputError(f"scheduler: this Client is {client.status}. Give one that is running.")


@contextmanager
def _own_client(scheduler: object) -> Iterator[Any]:
    """A new client of an address or of a cluster object. Closing it leaves the cluster running."""
    import distributed

    class Client(distributed.Client):  # type: ignore[misc]
        def __del__(self) -> None:
            """Dask's own would try to close a client that never connected, and hang the exit."""

    address = _address_of(scheduler)
    try:
        # A cluster object brings its own certificates, which its address alone would not.
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(
            f"--scheduler: {address} is not a Dask address ({error}). Write tcp://HOST:PORT."
        ) from None
    except Exception as error:
        raise HarqoptError(
            f"No Dask scheduler answered at {address}: {error.__cause__ or error}. Check the "
            "address, that `dask scheduler` runs there and, for tls://, Dask's certificates."
        ) from error
    try:
        yield client
    finally:
        with suppress(OSError):
            client.close(timeout=CLOSE_SECONDS)


def _address_of(scheduler: object) -> str:
    address = getattr(scheduler, "scheduler_address", scheduler)
    if not isinstance(address, str):
        raise InputError(
            f"scheduler: a {type(scheduler).__name__} is not a Dask scheduler. Give a Client, a "
            "cluster such as a LocalCluster, or an address such as tcp://HOST:PORT."
        )
    return address


def run_on_cluster(
    numbers: Sequence[int], tasks: Tasks[T], deliver: Deliver[T], client: Any
) -> None:
    """Run each task on the cluster. Dask itself repeats the tasks of a worker that dies."""

    # A task is sent as bytes, to be unpickled only after the worker has checked its version.
    def guarded_task(number: int) -> Callable[[], T]:
        task = partial(_on_worker, tasks(number))
        return partial(_version_guard(), pickle.dumps(task, pickle.HIGHEST_PROTOCOL))

    # This dictionary serves as an ordered set.
    pending = dict.fromkeys(numbers)
    with _cluster_faults(client.scheduler.address), _warn_when_no_workers(client):
        while pending:
            _run_until_outgrown(pending, guarded_task, deliver, client)


def _on_worker(task: Callable[[], T]) -> T:
    keep_freed_memory()
    try:
        return task()
    except OSError as error:
        # The command would take an OSError for a lost scheduler.
        raise MachineError(f"A Dask worker's machine failed ({in_one_line(error)}).") from error


def _run_until_outgrown(
    pending: dict[int, None], tasks: Tasks[T], deliver: Deliver[T], client: Any
) -> None:
    """Make one joblib call for the cluster's present size. It ends early if the cluster grows."""
    from joblib import parallel_config

    # With a single worker, joblib would run the tasks in this process.
    workers = max(2, _wait_for_threads(client))
    threads = workers
    counted_at = time.monotonic()

    def deliver_and_count(number: int, result: T) -> None:
        nonlocal threads, counted_at
        deliver(number, result)
        if time.monotonic() > counted_at + RECOUNT_SECONDS:
            threads = _thread_count(client)
            counted_at = time.monotonic()

    def outgrown() -> bool:
        return threads > WORTHWHILE_GROWTH * workers

    with parallel_config(backend=_backend(client, workers)):
        run_joblib_call(pending, tasks, deliver_and_count, workers, outgrown)


def _thread_count(client: Any) -> int:
    return int(sum(client.nthreads().values()))


def _wait_for_threads(client: Any) -> int:
    """The number of the cluster's threads, once it has any."""
    if not _thread_count(client):
        # An adaptive cluster grows only when it has work, so it gets an empty task.
        client.submit(int, pure=False)
        client.wait_for_workers(1)
    return _thread_count(client)


@contextmanager
def _warn_when_no_workers(client: Any) -> Iterator[None]:
    """Warn whenever the cluster is left without workers, as Dask would wait in silence."""
    done = threading.Event()

    def watch() -> None:
        empty_polls = 0
        while not done.wait(NO_WORKERS_SECONDS / 2):
            try:
                empty_polls = 0 if _thread_count(client) else empty_polls + 1
            except Exception:
                # The run itself reports a lost scheduler.
                return
            # Two polls take `NO_WORKERS_SECONDS`. Later ones do not repeat the warning.
            if empty_polls == 2 and not done.is_set():
                message = "The Dask cluster has no workers; waiting for one."
                warnings.warn(message, HarqoptWarning, stacklevel=1)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def _backend(client: Any, workers: int) -> Any:
    """joblib's Dask backend, with a fixed number of workers and a report of abandoned tasks."""
    from joblib._dask import DaskDistributedBackend

    class Backend(DaskDistributedBackend):  # type: ignore[misc]
        def effective_n_jobs(self, n_jobs: int) -> int:
            return workers

        def submit(self, func: Any, callback: Any = None) -> Future[Any]:
            # joblib never reports a task that Dask gave up on, and would wait for it forever.
            def report_failure(finished: Future[Any]) -> None:
                if error := finished.exception():
                    callback(error)

            future: Future[Any] = super().submit(func, callback)
            future.add_done_callback(report_failure)
            return future

    return Backend(client=client)


def _version_guard() -> Callable[..., Any]:
    """A function that checks a worker's harqopt, then runs a pickled task if it is given one.

    Being local, it is sent whole and raises a built-in error, so it works without harqopt too.
    """
    wanted = __version__

    def guard(task: bytes | None = None) -> Any:
        try:
            from harqopt._version import __version__ as version
        except ImportError:
            version = ""
        if version != wanted:
            installed = f"harqopt {version}" if version else "no harqopt"
            raise ImportError(
                f"A Dask worker has {installed}, but this command is harqopt {wanted}. "
                f"Install harqopt=={wanted} on every worker.",
                name="harqopt",
            )
        if task is None:
            return None
        return pickle.loads(task)()

    return guard


@contextmanager
def _cluster_faults(address: str) -> Iterator[None]:
    """Turn the errors of Dask and of `_version_guard` into messages for the user."""
    from distributed import KilledWorker

    try:
        yield
    except ImportError as error:
        raise HarqoptError(str(error)) from error
    except KilledWorker as error:
        raise HarqoptError(
            "Several Dask workers died on the same chunk, perhaps for lack of memory."
        ) from error
    except (OSError, CancelledError) as error:
        raise HarqoptError(f"The Dask scheduler at {address} was lost.") from error


@contextmanager
def _silenced_log(name: str) -> Iterator[None]:
    """Silence a library's log, which has a traceback for each fault that we report in words."""
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
