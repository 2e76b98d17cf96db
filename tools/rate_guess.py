"""Fit the constants of the optimiser's first guess, and judge them on other scenarios.

python -m tools.rate_guess
"""

import itertools

import numpy as np
from scipy import optimize

from harqopt._arrays import FloatArray
from harqopt.analytics import Channel, Link
from harqopt.optimizer.limits import Limits
from harqopt.optimizer.rates.free_rate import best_rate
from harqopt.optimizer.rates.guess import FITTED, Fit, guess_rate

# The rounds of each group of scenarios, with and without a relay; and the scenarios in a group.
ROUNDS, COUNT = (2, 3, 4, 4, 4, 6, 8), 200

Solved = list[tuple[Channel, Limits, FloatArray]]


def solved(seed: int) -> Solved:
    """Scenarios such as planners ask about, with their best rates."""
    random = np.random.default_rng(seed)
    groups = []
    for rounds, relay in itertools.product(ROUNDS, (False, True, True)):
        snr_db = random.uniform(-5, 35, COUNT)
        rho = random.uniform(0, 0.95, COUNT)
        m = random.choice([0.5, 0.75, 1, 1.5, 2, 3, 6, 10], COUNT)
        # These are the spans of the gains of the links SD, SR and RD.
        spans_db = [(-15, 0)]
        if relay:
            spans_db += [(-6, 9), (-6, 6)]
        links = [
            Link.from_db(snr_db + random.uniform(*span, COUNT), m, rho, rounds) for span in spans_db
        ]
        channel = Channel(links[0]).with_links(links)
        none = np.full(COUNT, np.inf)
        limits = Limits(random.choice([0.1, 1e-2, 1e-3, 1e-5], COUNT), none, none, none)
        groups.append((channel, limits, best_rate(channel, limits).rate))
    return groups


def octaves_off(fit: Fit, groups: Solved) -> float:
    """On average. About that share of the scenarios scans one band more than it must."""
    ratios = [guess_rate(channel, limits, fit) / rate for channel, limits, rate in groups]
    return float(np.abs(np.log2(ratios)).mean())


def main() -> None:
    fitted_on, judged_on = solved(0), solved(1)
    found = optimize.minimize(
        lambda values: octaves_off(Fit(*values), fitted_on), FITTED, method="Nelder-Mead"
    )
    for name, fit in (("In use", FITTED), ("Fitted", Fit(*found.x.round(2).tolist()))):
        print(f"{name}: {fit}, {octaves_off(fit, judged_on):.3f} octaves off")


if __name__ == "__main__":
    main()
