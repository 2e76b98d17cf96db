"""The trials of the search at one grid point, and the journal's memory of an earlier run."""

from collections.abc import Callable, Sequence

from optuna import distributions as optuna_distributions
from optuna.distributions import BaseDistribution

from harqopt.optimizer.search.space import Space, Variable
from harqopt.results.search.journal import JournalStudy
from harqopt.results.search.trials import Trial


class TrialLog:
    """Collects trials under the names of the steps that made them.

    A search is a deterministic sequence of steps. So it resumes by starting over, and taking the
    trial of each step that the journal has from there.
    """

    def __init__(
        self,
        space: Space,
        page: JournalStudy | None = None,
        tick: Callable[[int], None] | None = None,
    ) -> None:
        self.trials: list[Trial] = []
        self._page, self._tick = page, tick
        self._known = page.read() if page else {}
        self._written = {trial.key for trial in self._known.values()}
        self._keys: set[tuple[object, ...]] = set()
        self._distributions = {v.name: _distribution(v) for v in space.variables}

    def steps(self, names: Sequence[str], work: Callable[[], Sequence[Trial]]) -> list[Trial]:
        """The trials of the steps `names`, which `work` computes together if any is unknown."""
        known = all(name in self._known for name in names)
        trials = [self._known[name] for name in names] if known else list(work())
        for name, trial in zip(names, trials, strict=True):
            if trial.key in self._keys:
                continue
            self._keys.add(trial.key)
            self.trials.append(trial)
            if self._page and name not in self._known and trial.key not in self._written:
                self._page.write(name, trial, self._distributions)
        return trials

    def advance(self, units: int) -> None:
        """Report work done, in units of about one trial."""
        if self._tick:
            self._tick(units)


def _distribution(variable: Variable) -> BaseDistribution:
    if variable.field == "rounds":
        return optuna_distributions.IntDistribution(int(variable.low), int(variable.high))
    if variable.choices:
        return optuna_distributions.CategoricalDistribution(variable.choices)
    return optuna_distributions.FloatDistribution(variable.low, variable.high, log=variable.log)
