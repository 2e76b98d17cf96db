"""The exact evaluator against the other methods and against the machine, in one process.

python -m benchmarks.evaluator
"""

import time
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import harqopt
from benchmarks.timing import WORKLOADS
from harqopt.analytics.exact import evaluator, terms
from harqopt.analytics.exact.inversion import invert as inversion
from harqopt.analytics.exact.transforms import conditional, information, integrand, spectra
from harqopt.optimizer.rates import free_rate

FINE_GRID = WORKLOADS / "fine-grid.toml"
# A 95% interval of ±10% needs about this many outages.
OUTAGES_FOR_TEN_PERCENT = (1.96 / 0.1) ** 2

# Where time is taken. Each stage counts without the stages that it calls.
STAGES = {
    "Placing nodes": (information, "Quadrature"),
    "Densities": (conditional.Densities, "of"),
    "Narrow densities": (information, "on_own_nodes"),
    "Waves, their product and its average": (integrand.Integrand, "sums"),
    "Weighing nodes, and keeping transforms": (spectra.Transforms, "prepare"),
    "Inverting across a band": (inversion, "sums_across"),
    "Inverting at one rate": (inversion, "sums_at"),
    "Gathering and scaling terms": (evaluator, "invert"),
    "Assembling outages across a band": (terms.SharedTerms, "outage"),
    "Refining": (evaluator, "refine"),
    "Judging scans": (free_rate._RateSearch, "_judge_curves"),
}
REST = "Closed forms, settling rates, building the table"


def seconds(work: Callable[..., object], *arguments: Any, **options: Any) -> float:
    start = time.perf_counter()
    work(*arguments, **options)
    return time.perf_counter() - start


def against_other_methods(sites: pd.DataFrame) -> None:
    start = time.perf_counter()
    best = harqopt.optimize(sites, jobs=1)
    exact = (time.perf_counter() - start) / len(sites)
    print(f"Exact optimisation: {exact * 1e3:.2f} ms a row of the list")
    imm = seconds(harqopt.optimize, sites[:100], method="imm", jobs=1) / 100
    print(f"Inverse moment matching, degree 6: {imm * 1e3:.0f} ms, {imm / exact:.0f}× as long")
    for target, rows in best[best["binding"]].groupby("outage_target"):
        rows, packets = rows[: 1 if target < 1e-4 else 20], round(OUTAGES_FOR_TEN_PERCENT / target)
        each = seconds(harqopt.outage, rows, method="simulate", packets=packets, jobs=1) / len(rows)
        print(
            f"Simulating one rate at an outage of {target:g}, {packets:,} packets: "
            f"{each * 1e3:,.1f} ms, {each / exact:,.0f}× as long"
        )


def machine_rate() -> float:
    """Floating-point operations per second of a large matrix product."""
    matrix = np.random.default_rng(0).random((1500, 1500))
    return 2 * len(matrix) ** 3 / min(seconds(np.matmul, matrix, matrix) for _ in range(5))


def operations(function: str, arguments: tuple[Any, ...]) -> int:
    """Those of a stage's main matrix products."""
    if function == "sums":
        one = arguments[0]
        return int(4 * one.narrow.shape[1] * (one.broad_counts * one.snr_counts).sum())
    if function == "sums_across":
        table, contour, _, steps = arguments
        return int(4 * len(table.first) * contour.samples * steps)
    return 0


def profile(source: object) -> dict[str, float]:
    """Each stage's share of the time, and the matrix products' operations per second of it all."""
    spent: Counter[str] = Counter()
    stack, counted = [REST], 0

    def timed(stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            nonlocal counted
            counted += operations(function.__name__, arguments)
            stack.append(stage)
            start = time.perf_counter()
            result = function(*arguments, **options)
            taken = time.perf_counter() - start
            spent[stack.pop()] += taken
            spent[stack[-1]] -= taken
            return result

        return call

    with ExitStack() as patches:
        for stage, (module, name) in STAGES.items():
            patches.enter_context(patch.object(module, name, timed(stage, getattr(module, name))))
        total = seconds(harqopt.optimize, source, jobs=1)
    spent[REST] += total
    shares = {stage: spent[stage] / total for stage in (*STAGES, REST)}
    return shares | {"Share of the machine's rate": counted / total / machine_rate()}


def main() -> None:
    sites = pd.read_csv(WORKLOADS / "list.csv")
    warnings.simplefilter("ignore", harqopt.HarqoptWarning)  # only the others' time counts here
    with threadpool_limits(1):
        harqopt.optimize(sites, jobs=1)  # loads the kernels
        against_other_methods(sites)
        print(f"A large matrix product: {machine_rate() / 1e9:.0f} GFLOP/s")
        shares = pd.DataFrame({"list": profile(sites), "fine grid": profile(FINE_GRID)})
    print(shares.to_string(float_format="{:.0%}".format))


if __name__ == "__main__":
    main()
