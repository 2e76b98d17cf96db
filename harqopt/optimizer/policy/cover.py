"""The scenarios that one table must serve, gone through one by one in bounded memory.

A table has one scenario, or under `--cover` up to thousands. `FeasibilityMap` and `TableEvaluator`
ask a `Cover` for the prover of each in turn, and such a pass also moves the progress bar.
"""

from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.optimizer.parallel.progress import Progress
from harqopt.optimizer.policy.bounds.exact_prover import ExactProver
from harqopt.optimizer.policy.bounds.outage_cache import OutageCache
from harqopt.optimizer.policy.bounds.prover import LimitProver
from harqopt.optimizer.policy.bounds.screened_check import ScreenedCheck
from harqopt.optimizer.policy.bounds.steady_prover import SteadyProver
from harqopt.optimizer.policy.bounds.wideband_check import FallingCurveCheck, WidebandCheck
from harqopt.optimizer.policy.reports.noisy_cache import cache_for
from harqopt.results.policy import PolicyScenario
from harqopt.results.policy.carrier import candidates_in
from harqopt.scenarios.link.options import FadingKind
from harqopt.scenarios.rates.rate_set import RateSet

# This many scenarios keep their outages from one pass to the next, at about 0.25 MB each. The rest
# compute theirs again in each pass.
MAX_HELD = 1000


class Cover:
    """A prover for each scenario. Nothing is taken to be the worst one, so a pass asks them all.

    Covers that are given the same `curves` share their outages through it. A cover that is
    made for a `single_pass` keeps none.

    `candidates` are those of the first scenario. Those of any other differ at most in a fixed
    number of layers, so a position means the same MCS in all.

    `strictness` counts the pairs that each scenario has ruled out. It only orders the work.
    """

    def __init__(
        self,
        scenarios: Sequence[PolicyScenario],
        rate_set: RateSet,
        progress: Progress | None = None,
        curves: dict[Hashable, OutageCache] | None = None,
        *,
        single_pass: bool = False,
    ) -> None:
        self.scenarios = scenarios
        self.rate_set = rate_set
        self.candidates = candidates_in(scenarios[0], rate_set)
        self.progress = progress or Progress()
        self.strictness = np.zeros(len(scenarios), dtype=np.int64)
        self._held: list[LimitProver] = []
        if single_pass:
            return
        if curves is None:
            curves = {}
        for scenario in scenarios[:MAX_HELD]:
            cache = curves.setdefault(OutageCache.key(scenario), cache_for(scenario, rate_set))
            self._held.append(prover_for(scenario, cache))

    def __len__(self) -> int:
        return len(self.scenarios)

    def provers(self, share: float = 0.0) -> Iterator[LimitProver]:
        """The prover of each scenario. The pass takes about `share` of the work that is left."""
        for number in self.progress.steps(len(self), share):
            yield self._prover(number)

    def strictest_first(self, share: float = 0.0) -> Iterator[tuple[int, LimitProver]]:
        """As `provers`, with each one's number, and by falling `strictness`."""
        order = np.argsort(-self.strictness, kind="stable").tolist()
        for step in self.progress.steps(len(self), share):
            yield order[step], self._prover(order[step])

    def provers_with_rows(self, rows: int, share: float) -> Iterator[tuple[LimitProver, IntArray]]:
        """As `provers`, for a pass over some rows: each prover comes with the rows to do next.

        On a wideband link a row can take seconds. So they come singly, and each moves the bar.
        """
        if not self.wideband or not rows:
            for _, prover in self.strictest_first(share):
                yield prover, np.arange(rows)
            return
        for step in self.progress.steps(len(self) * rows, share):
            number, row = divmod(step, rows)
            if row == 0:
                prover = self._prover(number)
            yield prover, np.array([row])

    def _prover(self, number: int) -> LimitProver:
        if number < len(self._held):
            return self._held[number]
        scenario = self.scenarios[number]
        return prover_for(scenario, cache_for(scenario, self.rate_set))

    @cached_property
    def max_ltat(self) -> FloatArray:
        """The mean LTAT of each candidate if no round ever failed."""
        layers = [candidates_in(scenario, self.rate_set).layers for scenario in self.scenarios]
        return np.asarray(self.candidates.rate * np.mean(layers, axis=0))

    @cached_property
    def wideband(self) -> bool:
        """Whether any scenario's outages come from the wideband sampler."""
        return any(scenario.propagation.needs_wideband for scenario in self.scenarios)

    @cached_property
    def exact(self) -> bool:
        """Whether every scenario has exact outages: see `LimitProver.exact`."""
        return all(prover.exact for prover in self.provers())

    @cached_property
    def screened(self) -> bool:
        """Whether rough samples stand in for bounds in every scenario: see `ScreenedCheck`."""
        return all(prover.screens for prover in self.provers())

    @cached_property
    def falling(self) -> bool:
        """Whether any scenario has sampled outages that fall: see `LimitProver.falling`."""
        return any(prover.falling for prover in self.provers())


def prover_for(scenario: PolicyScenario, curves: OutageCache) -> LimitProver:
    """The kind of prover that suits the model of `curves`."""
    if not curves.model.sampled:
        return ExactProver(scenario, curves)
    if scenario.propagation.needs_wideband:
        kind = WidebandCheck if scenario.propagation.on_reports else FallingCurveCheck
        return kind(scenario, curves)
    if scenario.propagation.relayed and scenario.propagation.fading is FadingKind.NONE:
        return SteadyProver(scenario, curves)
    return ScreenedCheck(scenario, curves)
