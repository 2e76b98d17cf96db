"""The search against differential evolution, and against plain samplers given the same time.

    python -m benchmarks.search [PROBLEM ...] [--seeds N] [--evaluations N]

It exits with 1 if a target is missed.
"""

import argparse
import math
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import optuna
import pandas as pd
from scipy.optimize import differential_evolution
from threadpoolctl import threadpool_limits

from benchmarks.timing import WORKLOADS, baseline_seconds, time_command
from harqopt.optimizer.search.objective import BoundedObjective
from harqopt.optimizer.search.problem import Problem
from harqopt.optimizer.search.run import problem_at
from harqopt.optimizer.search.study import load_search
from harqopt.results.search.trials import Trial

MAIN = WORKLOADS / "search.toml"
PROBLEMS = {path.stem: path for path in [MAIN, *sorted((WORKLOADS / "search").glob("*.toml"))]}
# The targets: on the main problem with each of five seeds, and on the others.
BEST_KNOWN, MAIN_LOSS, MAIN_SEEDS, BASELINE_SCENARIOS = 1.26938, 0.002, 5, 600
OTHER_LOSS = 0.005

# Differential evolution: members per variable, and what a log ratio of excess costs it.
POPULATION, PENALTY = 12, 6.0
# One evolution often settles on a lower peak, so the best of several is the reference.
EVOLUTIONS = 3
MIN_RATE, MAX_RATE = 0.25, 24.0


def evolve(problem: Problem, aim: BoundedObjective, evaluations: int, seed: int) -> Trial:
    """The best trial of differential evolution over the variables and the rate together."""
    variables = problem.space.variables
    seen = []
    rates = None if problem.rate_set is None else np.unique(problem.rate_set.rate)

    def pick(choices, share):
        return choices[min(int(share * len(choices)), len(choices) - 1)]

    def point(shares):
        values = {
            v.name: pick(v.choices, share) if v.choices else v.from_unit(share)
            for v, share in zip(variables, shares, strict=True)
        }
        return problem.space.point(values)

    def rate(share):
        return MIN_RATE * (MAX_RATE / MIN_RATE) ** share if rates is None else pick(rates, share)

    def cost(population):
        points = [point(shares) for shares in population[:-1].T]
        chosen = np.array([rate(share) for share in population[-1]])
        trials = problem.assess(points, chosen, [aim] * len(points))
        seen.append(min(trials, key=aim.cost))
        return [PENALTY * miss + cost for miss, cost in map(aim.cost, trials)]

    size = len(variables) + 1
    differential_evolution(
        cost,
        [(0, 1)] * size,
        popsize=POPULATION,
        maxiter=evaluations // (POPULATION * size),
        recombination=0.9,
        tol=0,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=seed,
    )
    best = min(seen, key=aim.cost)
    return min([best, *problem.solve([best.point], [aim])], key=aim.cost)


def sample(
    problem: Problem, aim: BoundedObjective, sampler: optuna.samplers.BaseSampler, seconds: float
) -> Trial:
    """The best trial of an Optuna sampler alone. Its trials too get their exact best rates."""
    seen = []

    def suggest(trial, variable):
        if variable.choices:
            return variable.choices[trial.suggest_int(variable.name, 0, len(variable.choices) - 1)]
        return trial.suggest_float(variable.name, variable.low, variable.high, log=variable.log)

    def objective(trial: optuna.Trial) -> float:
        values = {variable.name: suggest(trial, variable) for variable in problem.space.variables}
        seen.extend(problem.solve([problem.space.point(values)], [aim]))
        miss, cost = aim.cost(seen[-1])
        trial.set_constraint("miss", miss)
        return cost

    optuna.create_study(sampler=sampler).optimize(objective, timeout=seconds)
    return min(seen, key=aim.cost)


def search(path: Path, objective: str, seed: int) -> tuple[float, float]:
    """The objective that the whole command reaches with default settings, and its seconds."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "best.csv"
        run = time_command("search", path, "--seed", seed, "--jobs", 1, "-o", output)
        return float(pd.read_csv(output)[objective].item()), run.seconds


def measure(path: Path, seeds: int, evaluations: int) -> dict[str, float]:
    study = load_search(path)
    problem = problem_at(study, 0)
    (objective,) = study.settings.objectives
    aim = BoundedObjective(objective)
    values, times = zip(*(search(path, objective, seed) for seed in range(seeds)), strict=True)

    def value(trial: Trial) -> float:
        return trial.results[objective] if trial.feasible else math.nan

    start = time.perf_counter()
    evolved = (evolve(problem, aim, evaluations, seed) for seed in range(EVOLUTIONS))
    reference = value(min(evolved, key=aim.cost))
    evolving = time.perf_counter() - start
    samplers = {"tpe": optuna.samplers.TPESampler, "random": optuna.samplers.RandomSampler}
    found = {
        name: value(sample(problem, aim, make(seed=0), max(times)))
        for name, make in samplers.items()
    }
    worst = min(values, key=lambda x: objective.sign * x)
    found["search"] = worst
    return {
        "variables": len(problem.space.variables),
        "worst": worst,
        "reference": reference,
        "seconds": max(times),
        "evolving": evolving,
        **{name: objective.sign * (x / reference - 1) for name, x in found.items()},
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", metavar="PROBLEM", help=", ".join(PROBLEMS))
    parser.add_argument("--seeds", type=int, default=2, help="for all but the main problem")
    parser.add_argument("--evaluations", type=int, default=20_000, help="of each evolution")
    arguments = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.ERROR)

    print("Search is its worst seed. Percentages are gains over differential evolution (DE).\n")
    print("| Problem | Variables | DE | Search | TPE | Random | Search time | DE time | Target |")
    print("|---|---|---|---|---|---|---|---|---|")
    met = True
    rows = {}
    for name in arguments.problems or PROBLEMS:
        seeds = MAIN_SEEDS if PROBLEMS[name] == MAIN else arguments.seeds
        row = measure(PROBLEMS[name], seeds, arguments.evaluations)
        rows[name] = row
        good = row["search"] >= -OTHER_LOSS
        met &= good
        gains = " | ".join(f"{row[key]:+.2%}" for key in ("search", "tpe", "random"))
        print(
            f"| {name} | {row['variables']} | {row['reference']:.5f} | {gains} "
            f"| {row['seconds']:.1f} s | {row['evolving']:.0f} s | {'met' if good else 'MISSED'} |",
            flush=True,
        )
    if MAIN.stem in rows:
        row = rows[MAIN.stem]
        loss = 1 - row["worst"] / BEST_KNOWN
        scenarios = row["seconds"] / baseline_seconds()
        good = loss <= MAIN_LOSS and scenarios < BASELINE_SCENARIOS
        met &= good
        print(
            f"\n{MAIN.name}, the worst of {MAIN_SEEDS} seeds: LTAT {row['worst']:.5f}, {loss:.3%} "
            f"below {BEST_KNOWN} (at most {MAIN_LOSS:.1%}), in the time of {scenarios:.0f} "
            f"baseline scenarios (under {BASELINE_SCENARIOS}): {'met' if good else 'MISSED'}."
        )
    return 0 if met else 1


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main())
