"""Running numbered tasks here or on this machine's cores, whatever happens to the workers."""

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
# Gives the picklable task of a number. It is called only shortly before that task starts.
Tasks: TypeAlias = Callable[[int], Callable[[], T]]
# Receives each number with its result, in the calling thread and in any order.
Deliver: TypeAlias = Callable[[int, T], None]

# Tasks begun and not yet delivered, per worker: more rides out a slow disk, fewer saves memory.
BACKLOG_PER_WORKER = 6
# Workers lost with no task finished between: more outlasts bad luck, fewer exposes a deadly task.
MAX_DEATHS_IN_A_ROW = 5
# How long a worker may outlive a killed command.
ORPHAN_CHECK_SECONDS = 0.2
_SAFE_PATH = "PYTHONSAFEPATH"

_BLAS_LOCK = threading.Lock()
_blas_limits: list[Any] = []
# joblib has one pool of workers in a process, and a call that fails or is stopped ends them all.
# So threads take turns with it.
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
    import numpy  # noqa: F401  (the scan sees only the libraries that are loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()  # scanning them takes longer than solving a scenario


def available_cores() -> int:
    """The cores that this process may use, by its affinity, its container and its Slurm job."""
    from joblib import cpu_count

    granted = os.environ.get("SLURM_CPUS_PER_TASK", "")  # only some sites enforce it
    cores = int(cpu_count())
    return min(cores, int(granted) or cores) if granted.isdecimal() else cores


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

    from concurrent.futures.process import BrokenProcessPool

    # A worker that dies halfway through sending a long result leaves joblib waiting for the rest
    # forever. So results travel in temporary files, and only their names are sent.
    spool = f"{_spool_prefix(os.getpid())}{secrets.token_hex(4)}-"

    def collect(number: int, path: Path) -> None:
        result = pickle.loads(path.read_bytes())
        path.unlink()
        deliver(number, result)

    pending, deaths = dict.fromkeys(numbers), 0
    try:
        with _POOL_LOCK, _process_backend():
            while before := len(pending):
                try:
                    run_wave(pending, lambda n: partial(_spooled, tasks(n), spool), collect, jobs)
                except BrokenProcessPool as error:
                    deaths = deaths + 1 if len(pending) == before else 1
                    if deaths == MAX_DEATHS_IN_A_ROW:
                        raise HarqoptError(
                            f"Worker processes died {deaths} times in a row, perhaps for lack of "
                            "memory. Try fewer --jobs."
                        ) from error
                    message = "A worker process died; its work is being done again."
                    warnings.warn(message, HarqoptWarning, stacklevel=2)
    finally:
        _remove_spooled(spool)


def run_wave(
    pending: dict[int, None],
    tasks: Tasks[T],
    deliver: Deliver[T],
    workers: int,
    outgrown: Callable[[], bool] = lambda: False,
) -> None:
    """Run tasks on the active joblib backend, and take each delivered one out of `pending`.

    joblib starts a task whenever one ends, whether or not its result was collected. To bound
    memory the wave ends early when delivery falls behind, and also once `outgrown()`.
    """
    from joblib import Parallel, delayed

    numbers = list(pending)

    def calls() -> Iterable[object]:
        for begun, number in enumerate(numbers):
            backlog = begun - (len(numbers) - len(pending))
            if backlog >= BACKLOG_PER_WORKER * workers or (begun and outgrown()):
                return
            yield delayed(partial(_numbered, number, tasks(number)))()

    results = None
    try:
        with _workers_deaf_to_ctrl_c():
            results = Parallel(workers, batch_size=1, return_as="generator_unordered")(calls())
        for number, result in results:
            deliver(number, result)
            del pending[number]
    except BaseException as error:
        if results is not None:
            results.throw(error)  # joblib ends the running tasks now, and raises it again
        raise


@contextmanager
def _process_backend() -> Iterator[None]:
    from multiprocessing import resource_tracker

    from joblib import parallel_config

    # Python would otherwise start them with the current folder first on the path of imports.
    before = os.environ.get(_SAFE_PATH)
    os.environ[_SAFE_PATH] = "1"
    try:
        if os.name == "posix":  # started along with the workers, it would unblock Ctrl-C for them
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
def _workers_deaf_to_ctrl_c() -> Iterator[None]:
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
    keep_freed_memory()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    import psutil

    while os.getppid() == parent if os.name == "posix" else psutil.pid_exists(parent):
        time.sleep(ORPHAN_CHECK_SECONDS)
    _remove_spooled(_spool_prefix(parent))
    os._exit(1)


def _spool_prefix(parent: int) -> str:
    return f"harqopt-{parent}-"


def _spooled(task: Callable[[], object], spool: str) -> Path:
    result = task()
    with (
        writing(Path(tempfile.gettempdir())),
        tempfile.NamedTemporaryFile(prefix=spool, suffix=".spool", delete=False) as file,
    ):
        pickle.dump(result, file, pickle.HIGHEST_PROTOCOL)
    return Path(file.name)


def _remove_spooled(prefix: str) -> None:
    for path in Path(tempfile.gettempdir()).glob(f"{prefix}*.spool"):
        path.unlink(missing_ok=True)
