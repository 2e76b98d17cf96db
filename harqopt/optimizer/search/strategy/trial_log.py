"""The trials of the search at one grid point, and how it resumes from a journal.

A search is a deterministic sequence of named steps, each of which gives one trial. So it resumes by
starting over, and taking from the journal the trial of each step that is there. `explore` and
`local` run all their steps through a `TrialLog`, and know nothing else of the journal.
"""

from collections.abc import Callable, Sequence

from optuna import distributions as optuna_distributions
from optuna.distributions import BaseDistribution

from harqopt.optimizer.search.objective import BoundedObjective
from harqopt.optimizer.search.space import Space, Variable
from harqopt.results.search.studies import StoredStudy
from harqopt.results.search.trials import Trial


class TrialLog:
    """Collects trials, writes the new ones to the `journal`, and tells `on_work` of the progress.

    Attributes:
        trials: the distinct trials so far, in order. The first is the start.
    """

    def __init__(
        self,
        space: Space,
        journal: StoredStudy | None = None,
        on_work: Callable[[int], None] | None = None,
    ) -> None:
        self.trials: list[Trial] = []
        self._journal = journal
        self._on_work = on_work
        self._stored_by_step = journal.read() if journal else {}
        self._stored_keys = {trial.key for trial in self._stored_by_step.values()}
        self._logged_keys: set[tuple[object, ...]] = set()
        self._distributions = {v.name: _stored_distribution(v) for v in space.variables}

    def steps(self, names: Sequence[str], work: Callable[[], Sequence[Trial]]) -> list[Trial]:
        """The trials of the steps `names`. Unless the journal has them all, `work` computes all."""
        if all(name in self._stored_by_step for name in names):
            trials = [self._stored_by_step[name] for name in names]
        else:
            trials = list(work())
        for name, trial in zip(names, trials, strict=True):
            self._add(name, trial)
        return trials

    def best(self, aim: BoundedObjective) -> Trial:
        """The best trial so far for `aim`, whichever step made it."""
        return min(self.trials, key=aim.cost)

    def advance(self, units: int) -> None:
        """Report work done, in units of about one trial."""
        if self._on_work:
            self._on_work(units)

    def _add(self, step: str, trial: Trial) -> None:
        """Keep a trial, unless an earlier step gave the same one."""
        if trial.key in self._logged_keys:
            return
        self._logged_keys.add(trial.key)
        self.trials.append(trial)
        is_stored = step in self._stored_by_step or trial.key in self._stored_keys
        if self._journal and not is_stored:
            self._journal.write(step, trial, self._distributions)


def _stored_distribution(variable: Variable) -> BaseDistribution:
    """A variable as a journal declares it: in the field's own values, unlike the sampler's."""
    if variable.field == "rounds":
        return optuna_distributions.IntDistribution(int(variable.low), int(variable.high))
    if variable.choices:
        return optuna_distributions.CategoricalDistribution(variable.choices)
    return optuna_distributions.FloatDistribution(variable.low, variable.high, log=variable.log)
