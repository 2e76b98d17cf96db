"""What the audits of the sampled models share: options, workers, a cache and the verdict."""

import argparse
import hashlib
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Memory, Parallel, delayed, parallel_config
from rich.console import Console
from rich.progress import track

from harqopt import HarqoptWarning
from tools.accuracy.truth import CACHE

ROOT = Path(__file__).parents[2]


def parser_for(module: str, description: str | None, count: int) -> argparse.ArgumentParser:
    def positive(text: str) -> int:
        if int(text) < 1:
            raise argparse.ArgumentTypeError("it must be at least 1")
        return int(text)

    parser = argparse.ArgumentParser(prog=f"python -m {module}", description=description)
    parser.add_argument("--count", type=positive, default=count, help=f"cases (default: {count})")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: one per core)")
    parser.add_argument("--no-cache", action="store_true", help=f"do not use {CACHE.name}/")
    return parser


def cached(
    function: Callable[..., Any], *sources: str, use: bool = True, ignore: Sequence[str] = ()
) -> Callable[..., Any]:
    """`function`, with its results kept until a file that matches one of `sources` changes.

    The arguments that are named in `ignore` do not tell one call from another.
    """
    memory = Memory(cache_folder(*sources) if use else None, verbose=0)
    return memory.cache(function, ignore=list(ignore))


def cache_folder(*sources: str) -> Path:
    """A folder whose name changes whenever a file that matches one of `sources` does."""
    digest = hashlib.sha256(np.__version__.encode())
    for pattern in sources:
        files = sorted(ROOT.glob(pattern))
        assert files, pattern
        digest.update(b"".join(file.read_bytes() for file in files))
    return CACHE / digest.hexdigest()[:20]


def mapped(function: Callable[..., Any], calls: Sequence[tuple], jobs: int, title: str) -> list:
    """The result of each call. Rows say themselves what harqopt would warn of."""
    console = Console(stderr=True)
    with parallel_config("loky", inner_max_num_threads=1):
        results = Parallel(jobs, return_as="generator")(
            delayed(_quietly)(function, arguments) for arguments in calls
        )
        hidden = not console.is_terminal
        return list(track(results, title, len(calls), console=console, disable=hidden))


def conclude(faults: Iterable[str]) -> int:
    """Print the verdict, and give the exit status."""
    found = [f"FAILED: {fault}" for fault in faults]
    if found:
        print(*found, sep="\n")
        return 1
    print("Passed.")
    return 0


def log_uniform(rng: np.random.Generator, least: float, most: float) -> float:
    """With three significant digits, so that a case can be typed in again."""
    return float(f"{np.exp(rng.uniform(np.log(least), np.log(most))):.3g}")


def _quietly(function: Callable[..., Any], arguments: tuple) -> Any:
    with warnings.catch_warnings(action="ignore", category=HarqoptWarning):
        return function(*arguments)
