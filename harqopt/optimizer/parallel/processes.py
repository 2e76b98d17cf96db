"""Running numbered tasks here or on this machine's cores, whatever happens to the workers.

Sweeps, policies, searches and `verify` call `run_on_cores`. It gives the tasks to joblib, and
calls joblib again with the unfinished ones when a worker dies or too many results await delivery.
`cluster` makes the same calls on Dask.
"""

import os
import pickle
import secrets
import signal
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from harqopt.errors import HarqoptError, HarqoptWarning
from harqopt.optimizer.parallel.allocator import keep_freed_memory
from harqopt.results.atomic import writing

T = TypeVar("T")
# This gives the picklable task of a number. It is called only shortly before that task starts.
Tasks: TypeAlias = Callable[[int], Callable[[], T]]
# This receives each number with its result, in the calling thread and in any order.
Deliver: TypeAlias = Callable[[int, T], None]

# This many tasks per worker may be begun and not yet delivered. More keep the workers busy
# despite a slow disk, and fewer save memory.
BACKLOG_PER_WORKER = 6
# The run fails once workers have died this often with no task finished between. More outlast a
# passing fault, and fewer expose a task that kills its worker sooner.
MAX_DEATHS_IN_A_ROW = 5
# A worker checks this often that its parent process still runs, and exits if it does not.
ORPHAN_CHECK_SECONDS = 0.2
# This environment variable keeps the current folder off Python's path of imports.
_SAFE_PATH = "PYTHONSAFEPATH"

# The limits that `one_blas_thread` has set form a stack, which this lock guards.
_BLAS_LOCK = threading.Lock()
_blas_limits: list[Any] = []
# joblib has one pool of workers in a process, and a call that fails or is stopped ends them all.
# So only one thread uses the pool at a time.
_POOL_LOCK = threading.RLock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit the linear algebra to one thread: its matrices are too small to gain from more.

    The limit holds for the whole process, so the last thread to leave lifts it. The limits are
    undone newest first, since each restores what the one before it set.
    """
    with _BLAS_LOCK:
        _blas_limits.append(_thread_pools().limit(limits=1))
    try:
        yield
    finally:
        with _BLAS_LOCK:
            _blas_limits.pop().restore_original_limits()


@cache
def _thread_pools() -> Any:
    """The loaded libraries' thread pools. Finding them takes longer than solving a scenario."""
    import numpy  # noqa: F401  (Its linear algebra must be loaded in order to be found.)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def available_cores() -> int:
    """The cores that this process may use, by its affinity, its container and its Slurm job."""
    from joblib import cpu_count

    cores = int(cpu_count())
    # Only some sites enforce Slurm's grant through the affinity.
    granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    if granted.isdecimal() and int(granted) > 0:
        return min(cores, int(granted))
    return cores


def run_on_cores(numbers: Sequence[int], tasks: Tasks[T], deliver: Deliver[T], jobs: int) -> None:
    """Run each task once on `jobs` worker processes, replacing any that die.

    >>> squares = {}
    >>> run_on_cores([2, 3], lambda n: partial(pow, n, 2), squares.__setitem__, jobs=1)
    >>> squares
    {2: 4, 3: 9}
    """
    jobs = min(jobs, len(numbers))
    if jobs <= 1:
        for number in numbers:
            deliver(number, tasks(number)())
        return

    # A worker that dies halfway through sending a long result leaves joblib waiting for the rest
    # forever. So results are left in temporary files, and only their names are sent.
    file_prefix = f"{_spool_prefix(os.getpid())}{secrets.token_hex(4)}-"

    def spooled_task(number: int) -> Callable[[], Path]:
        return partial(_run_and_spool, tasks(number), file_prefix)

    def deliver_spooled(number: int, path: Path) -> None:
        result = pickle.loads(path.read_bytes())
        path.unlink()
        deliver(number, result)

    try:
        with _POOL_LOCK, _process_backend():
            _run_despite_deaths(numbers, spooled_task, deliver_spooled, jobs)
    finally:
        _remove_spooled(file_prefix)


def _run_despite_deaths(
    numbers: Sequence[int], tasks: Tasks[T], deliver: Deliver[T], jobs: int
) -> None:
    """Call joblib until every task is delivered, or until workers die too often in a row."""
    from concurrent.futures.process import BrokenProcessPool

    # This dictionary serves as an ordered set.
    pending = dict.fromkeys(numbers)
    deaths = 0
    while pending:
        pending_before = len(pending)
        try:
            run_joblib_call(pending, tasks, deliver, jobs)
        except BrokenProcessPool as error:
            if len(pending) < pending_before:
                deaths = 0
            deaths += 1
            if deaths == MAX_DEATHS_IN_A_ROW:
                raise HarqoptError(
                    f"Worker processes died {deaths} times in a row, perhaps for lack of "
                    "memory. Try fewer --jobs."
                ) from error
            message = "A worker process died; its work is being done again."
            warnings.warn(message, HarqoptWarning, stacklevel=3)


def run_joblib_call(
    pending: dict[int, None],
    tasks: Tasks[T],
    deliver: Deliver[T],
    workers: int,
    outgrown: Callable[[], bool] = lambda: False,
) -> None:
    """Run tasks on the active joblib backend, and take each delivered one out of `pending`.

    joblib starts a task whenever one ends, whether or not its result was collected. To bound
    memory the call ends early when delivery falls behind. It also ends once `outgrown()` says that
    there are more workers by now. `pending` is a dictionary only to serve as an ordered set.
    """
    from joblib import Parallel, delayed

    numbers = list(pending)

    def calls() -> Iterable[object]:
        for begun, number in enumerate(numbers):
            delivered = len(numbers) - len(pending)
            if begun - delivered >= BACKLOG_PER_WORKER * workers:
                return
            if begun > 0 and outgrown():
                return
            yield delayed(partial(_numbered, number, tasks(number)))()

    results = None
    try:
        with _ctrl_c_blocked():
            results = Parallel(workers, batch_size=1, return_as="generator_unordered")(calls())
        for number, result in results:
            deliver(number, result)
            del pending[number]
    except BaseException as error:
        if results is not None:
            # joblib ends the running tasks now, and raises the error again.
            results.throw(error)
        raise


@contextmanager
def _process_backend() -> Iterator[None]:
    """Make joblib run tasks on worker processes, which `_start_worker` prepares."""
    from multiprocessing import resource_tracker

    from joblib import parallel_config

    # Python would otherwise start the workers with the current folder first on the path of imports.
    before = os.environ.get(_SAFE_PATH)
    os.environ[_SAFE_PATH] = "1"
    try:
        if os.name == "posix":
            # If the tracker started along with the workers, it would unblock Ctrl-C for them.
            resource_tracker.ensure_running()
        with parallel_config(
            backend="loky",
            inner_max_num_threads=1,
            max_nbytes=None,
            initializer=_start_worker,
            initargs=(os.getpid(),),
        ):
            yield
    finally:
        if before is None:
            os.environ.pop(_SAFE_PATH, None)
        else:
            os.environ[_SAFE_PATH] = before


def _numbered(number: int, task: Callable[[], T]) -> tuple[int, T]:
    return number, task()


@contextmanager
def _ctrl_c_blocked() -> Iterator[None]:
    """Workers started here inherit a blocked SIGINT, so that only the command answers it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(parent: int) -> None:
    """Prepare a worker process of the command whose process id is `parent`."""
    keep_freed_memory()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_when_orphaned, args=(parent,), daemon=True).start()


def _exit_when_orphaned(parent: int) -> None:
    """Wait until the command is gone, then remove its spooled results and end this worker."""
    import psutil

    def parent_lives() -> bool:
        if os.name == "posix":
            return os.getppid() == parent
        return bool(psutil.pid_exists(parent))

    while parent_lives():
        time.sleep(ORPHAN_CHECK_SECONDS)
    _remove_spooled(_spool_prefix(parent))
    os._exit(1)


def _spool_prefix(parent: int) -> str:
    return f"harqopt-{parent}-"


def _run_and_spool(task: Callable[[], object], prefix: str) -> Path:
    """Run a task, and leave its result in a temporary file whose name begins with `prefix`."""
    result = task()
    with (
        writing(Path(tempfile.gettempdir())),
        tempfile.NamedTemporaryFile(prefix=prefix, suffix=".spool", delete=False) as file,
    ):
        pickle.dump(result, file, pickle.HIGHEST_PROTOCOL)
    return Path(file.name)


def _remove_spooled(prefix: str) -> None:
    for path in Path(tempfile.gettempdir()).glob(f"{prefix}*.spool"):
        path.unlink(missing_ok=True)
