"""Published numbers beside ours, and each method's error, time and broken targets."""

import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import harqopt
from harqopt.analytics import Channel, exact_outage, long_term_throughput
from harqopt.analytics.paper import MatchedChannel
from harqopt.optimizer.approximate import Method
from harqopt.optimizer.approximate.estimates import choose
from harqopt.optimizer.rates.free_rate import best_rate
from tools.validation.figures import RATE, example, limits_of
from tools.validation.page import Page

REFERENCE = Path(__file__).parents[2] / "tests" / "data"
METHODS = {
    "exact": "`exact`",
    "imm": "`imm`",
    "lognormal": "`lognormal`",
    "moments": "`moments`",
    "simulate": "`simulate`",
}


def quoted_numbers(page: Page) -> None:
    page.heading("Published numbers")
    ends, orders = example(m=6, rho=[0, 1], rounds=3), example(m=[1, 3], rho=0.5)
    design, target = example(m=6, rho=0.6), limits_of(np.array([0.01]))

    def ours(outage: Callable[[Channel], np.ndarray], choice) -> list[float]:
        gain_db = 10 * np.log10(np.divide(*outage(orders)))
        ltat = long_term_throughput(choice.rate, choice.outage.probability)
        return [*outage(ends), gain_db, choice.rate[0], ltat[0]]

    exact = ours(lambda c: exact_outage(c, RATE).probability[:, -1], best_rate(design, target))
    matched = ours(
        lambda c: MatchedChannel.fit(c).outage(RATE).probability[:, -1],
        choose(Method("imm"), design, target),
    )
    quoted = {
        "Outage at M = 3, m = 6, ρ = 0": "1e-6",
        "The same at ρ = 1": "2e-4",
        "Outage gain in dB from m = 1 to 3, at M = 4, ρ = 0.5": "3e1",
        "Best rate at M = 4, m = 6, ρ = 0.6, ϑ = 0.01": "7.4",
        "Its LTAT": "2.17",
    }
    rows = []
    for (name, text), ours_exact, ours_matched in zip(quoted.items(), exact, matched, strict=True):
        rows.append([name, f"{float(text):g}", f"{ours_exact:.5g}", f"{ours_matched:.5g}"])
    page.table(["Quantity", "Paper", "Exact", "IMM"], rows)
    page.text(
        """The paper gives the outage gain only as a rough figure. The last two values come from a
        comment in the paper's source, and not from its text."""
    )
    page.check(
        "each exact value rounds to the paper's.",
        all(_rounds_to(value, text) for value, text in zip(exact, quoted.values(), strict=True)),
    )


def _rounds_to(value: float, text: str) -> bool:
    digits = sum(character.isdigit() for character in text.partition("e")[0])
    return float(f"{value:.{digits}g}") == float(text)


def method_errors(page: Page) -> None:
    cases = pd.read_csv(REFERENCE / "outage.csv")
    truth = cases["ref_outage"].str.split().str[-1].astype(float)
    page.heading("Each method on the reference cases")
    page.text(
        f"""The table gives each method's relative error in the outage at a given rate, on the
        {len(cases)} cases of `tests/data/outage.csv`. Their true outages run from {truth.min():.0e}
        to {truth.max():.2g}, and come from a slow numerical inversion. The time is that of
        evaluating one rate, relative to `exact`. The ratios for [optimising a
        rate](performance.md#against-the-other-methods) are different. The series have degree 6, and
        the simulations have 100,000 packets."""
    )
    rows = []
    results = {}
    exact_seconds = 0.0
    for name, label in METHODS.items():
        results[name], seconds = _timed(harqopt.outage, cases, name)
        if name == "exact":
            exact_seconds = seconds
        else:
            # Every other method's row has the exact outage too, whose time is taken off.
            seconds -= exact_seconds
        outage = results[name]["outage"]
        error = (outage / truth - 1).abs().fillna(np.inf)
        rows.append(
            [
                label,
                *(f"{error.quantile(share, 'higher'):.2g}" for share in (0.5, 0.9, 1)),
                (~outage.between(0, 1)).sum(),
                f"{seconds / exact_seconds:.1f}×",
            ]
        )
    header = ["Median", "90th percentile", "Worst", "Outside 0 to 1", "Time"]
    page.table(["Method", *header], rows)

    exact, played = results.pop("exact"), results["simulate"]
    promised = truth >= 1e-12
    page.check(
        "`exact` is within 1e-5 of every reference value from 1e-12 up, with the status `ok`.",
        ((exact["outage"] / truth - 1).abs() <= 1e-5)[promised].all()
        and (exact["status"] == "ok").all(),
    )
    page.check(
        "every row of every other method has the status `approximate`.",
        all((result["status"] == "approximate").all() for result in results.values()),
    )
    covered = truth.between(played["outage_low"], played["outage_high"]).mean()
    claim = f"the 95% intervals of `simulate` hold at least 88% of the true values ({covered:.0%})."
    page.check(claim, covered >= 0.88)


def broken_targets(page: Page) -> None:
    cases = pd.read_csv(REFERENCE / "optimum.csv")
    target = cases["outage_target"]
    page.heading("Rates chosen with each method")
    page.text(
        f"""Here each method chooses the rate for the {len(cases)} feasible cases of
        `tests/data/optimum.csv`, whose targets run from {target.min():.0e} to {target.max():g}. The
        chosen rate is then judged by its exact outage. The last column is the largest share of the
        best throughput that the method lost, among the rates that keep their target."""
    )
    rows, passed = [], False
    for name, label in METHODS.items():
        chosen, _ = _timed(harqopt.optimize, cases, name)
        found = chosen["rate"].notna()
        true = harqopt.outage(cases[found].assign(rate=chosen["rate"]), jobs=1)
        excess = true["outage"] / true["outage_target"]
        loss = (1 - true["ltat"] / true["ref_ltat"])[excess <= 1].max()
        broken = (excess > 1).sum()
        share = f"{broken} ({broken / found.sum():.0%})"
        rows.append([label, found.sum(), share, f"{excess.max():.3g}", f"{loss:.2%}"])
        if name == "exact":
            passed = bool(found.all() and broken == 0 and loss <= 1e-4)
    header = ["Rates found", "Break the target", "Worst outage over target", "Most LTAT lost"]
    page.table(["Method", *header], rows)
    page.check("`exact` finds every optimum within 1e-4, and never breaks the target.", passed)


def _timed(
    function: Callable[..., pd.DataFrame], cases: pd.DataFrame, method: str
) -> tuple[pd.DataFrame, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", harqopt.HarqoptWarning)  # the tables count these
        function(cases.head(1), method=method, jobs=1)  # imports are not the method's time
        start = time.process_time()
        return function(cases, method=method, jobs=1), time.process_time() - start
