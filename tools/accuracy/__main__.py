"""Check the accuracy promise on seeded scenarios; exit with 1 unless it holds."""

import argparse
import sys
from pathlib import Path

from joblib import Parallel, delayed, parallel_config
from rich.console import Console
from rich.progress import track

from harqopt._numba.long_work import long_work
from tools.accuracy.checks import Findings, audit
from tools.accuracy.reference.density import FINE, STANDARD, Resolution
from tools.accuracy.scenarios import draw
from tools.accuracy.summary import summarise
from tools.accuracy.truth import CACHE, truth


def run(seed: int, number: int, folder: Path | None, resolution: Resolution) -> Findings:
    scenario = draw(seed, number)
    try:
        with long_work(number % 2 == 1):  # every other scenario runs the compiled kernels
            return audit(scenario, truth(scenario, folder, resolution))
    except ArithmeticError as error:
        return Findings(scenario, faults=[f"the reference failed: {error}"])


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m tools.accuracy", description=__doc__)
    parser.add_argument("--count", type=int, default=2000, help="scenarios (default: 2000)")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1, help="processes (default: one per core)")
    parser.add_argument("--scenario", type=int, nargs="+", metavar="N", help="only these")
    parser.add_argument("--fine", action="store_true", help="use the reference's finer resolution")
    parser.add_argument("--no-cache", action="store_true", help=f"do not use {CACHE.name}/")
    options = parser.parse_args(arguments)
    numbers = options.scenario or range(options.count)
    if not numbers:
        parser.error("--count must be at least 1")

    folder = None if options.no_cache else CACHE
    resolution = FINE if options.fine else STANDARD
    with parallel_config("loky", inner_max_num_threads=1):
        results = Parallel(options.jobs, return_as="generator")(
            delayed(run)(options.seed, number, folder, resolution) for number in numbers
        )
        console = Console(stderr=True)
        shown = track(
            results, "Auditing", len(numbers), console=console, disable=not console.is_terminal
        )
        report, passed = summarise(list(shown))
    print(report)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
