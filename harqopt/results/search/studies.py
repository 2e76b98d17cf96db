"""How a search's trials lie in Optuna's studies, one study for each grid point.

This is the same in both kinds of `TrialStore`: the file of `journal`, and the database of
`storage`. docs/formats.md describes the names and the attributes.
"""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, Self

import optuna
from optuna.distributions import BaseDistribution
from optuna.exceptions import ExperimentalWarning
from optuna.storages import BaseStorage
from optuna.trial import FrozenTrial, TrialState

from harqopt._version import __version__
from harqopt.errors import InputError
from harqopt.results.search.trials import Objective, Trial

FORMAT_VERSION = 1

STUDY_NAME = re.compile(r"harqopt/(?P<version>\d+)/(?P<fingerprint>\w+)/(?P<number>\d+)")
# A trial's candidate is stored under this key, which must not change.
_CANDIDATE_KEY = "member"
# A search's own trials have these attributes, and those that a user added with Optuna do not.
_OUR_ATTRIBUTES = {"step", "results", _CANDIDATE_KEY, "binding"}
# A trial's one constraint has this name. It is `Trial.miss`, which is 0 for a feasible trial.
MISS_CONSTRAINT = "miss"


@contextmanager
def quiet_optuna() -> Iterator[None]:
    """Keep Optuna from announcing each study, and leave the caller's setting as it was."""
    before = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        yield
    finally:
        optuna.logging.set_verbosity(before)


@dataclass(frozen=True)
class Entry:
    """What a store holds of one grid point: its fields, and its trials by step, in order.

    Attributes:
        rate_indices: the index of each candidate of the rate set.
        version: the harqopt that made or took over the trials; None up to 0.2.0, which recorded
            neither this nor `rate_indices`.
        foreign: the number of other trials, such as those that a user added.
    """

    number: int
    fingerprint: str
    objectives: tuple[Objective, ...]
    scenario: Mapping[str, Any]
    trials: Mapping[str, Trial]
    rate_indices: Sequence[int]
    version: str | None
    foreign: int


@dataclass(frozen=True)
class Contents:
    """The numbers of a store's trials: those that a search reuses, and those that it does not."""

    reusable: int = 0
    outdated: int = 0
    foreign: int = 0

    @classmethod
    def of(cls, current: Sequence[Entry], outdated: Sequence[Entry] = ()) -> Self:
        return cls(
            reusable=sum(len(entry.trials) for entry in current),
            outdated=sum(len(entry.trials) for entry in outdated),
            foreign=sum(entry.foreign for entry in [*current, *outdated]),
        )


@dataclass(frozen=True)
class About:
    """What a study records beside its trials, so that they can be read without the search."""

    objectives: Sequence[Objective]
    scenario: Mapping[str, Any]
    rate_indices: Sequence[int]


@dataclass(frozen=True)
class StoredStudy:
    """The part of a store that belongs to one grid point.

    Attributes:
        guard: a context that turns the store's own faults into messages for the user.
        shows_results: whether each result is an attribute of its own too. Optuna's tools then
            show it as a column.
    """

    study: optuna.Study
    objectives: Sequence[Objective]
    guard: Callable[[], AbstractContextManager[object]]
    shows_results: bool = False

    def read(self) -> dict[str, Trial]:
        """The search's own trials, by the name of their step."""
        with self.guard():
            return _by_step(self.study.get_trials(deepcopy=False))

    def write(self, step: str, trial: Trial, distributions: Mapping[str, BaseDistribution]) -> None:
        """Add the trial of `step`. `distributions` declare its variables to Optuna."""
        attributes: dict[str, object] = {
            "step": step,
            "results": trial.results,
            _CANDIDATE_KEY: trial.candidate,
            "binding": trial.binding,
        }
        if self.shows_results:
            attributes |= trial.results
        record = optuna.trial.create_trial(
            params=dict(trial.point),
            distributions={name: distributions[name] for name in trial.point},
            values=[trial.results[objective] for objective in self.objectives],
            constraints={MISS_CONSTRAINT: trial.miss},
            user_attrs=attributes,
        )
        with self.guard():
            self.study.add_trial(record)


class TrialStore(Protocol):
    """Where one search keeps its trials. Its text is what messages call it."""

    @property
    def serves_workers(self) -> bool:
        """Whether other processes can write to it through a copy of this object."""

    @property
    def path(self) -> Path | None:
        """Its file, if it is one, which no output may replace."""

    def claim(self) -> AbstractContextManager[Contents]:
        """Check the store before any work, and yield what it holds of this search."""

    def open_study(self, number: int, about: About) -> StoredStudy:
        """Open the study of grid point `number`, or begin it."""


def study_name(fingerprint: str, number: int) -> str:
    """The name of the study of grid point `number`, which `STUDY_NAME` matches."""
    return f"harqopt/{FORMAT_VERSION}/{fingerprint}/{number}"


def open_study(storage: BaseStorage, fingerprint: str, number: int, about: About) -> optuna.Study:
    """Load the study of a grid point or create it, and add what it does not yet record."""
    name = study_name(fingerprint, number)
    with quiet_optuna():
        try:
            study = optuna.load_study(study_name=name, storage=storage)
        except KeyError:
            directions = [objective.direction for objective in about.objectives]
            study = optuna.create_study(
                study_name=name, storage=storage, directions=directions, load_if_exists=True
            )
    # A study of 0.2.0 or earlier lacks the version, and is taken over here.
    if "version" not in study.user_attrs.get("search", {}):
        recorded = {
            "objectives": about.objectives,
            "scenario": about.scenario,
            "rate_indices": about.rate_indices,
            "version": __version__,
        }
        study.set_user_attr("search", recorded)
    if study.metric_names is None:
        with warnings.catch_warnings(action="ignore", category=ExperimentalWarning):
            study.set_metric_names(list(map(str, about.objectives)))
    return study


def read_entry(place: str, storage: BaseStorage, match: re.Match[str]) -> Entry:
    """The entry of the Optuna study whose name gave `match`. Messages name the `place`."""
    if int(match["version"]) != FORMAT_VERSION:
        raise InputError(
            f"{place} has journal format {match['version']}, and this harqopt reads format "
            f"{FORMAT_VERSION}. Upgrade harqopt, or name another journal."
        )
    study = optuna.load_study(study_name=match[0], storage=storage)
    records = study.get_trials(deepcopy=False)
    trials = _by_step(records)
    # A run that was killed just after creating the study has not described it yet.
    about = study.user_attrs.get("search", {"objectives": [], "scenario": {}})
    return Entry(
        number=int(match["number"]),
        fingerprint=match["fingerprint"],
        objectives=tuple(map(Objective, about["objectives"])),
        scenario=about["scenario"],
        trials=trials,
        rate_indices=about.get("rate_indices", []),
        version=about.get("version"),
        foreign=len(records) - len(trials),
    )


def _by_step(records: Sequence[FrozenTrial]) -> dict[str, Trial]:
    """The search's own trials. It writes each step once, so a repeat is a user's copy."""
    trials: dict[str, Trial] = {}
    for record in records:
        attributes = record.user_attrs
        is_ours = record.state is TrialState.COMPLETE and attributes.keys() >= _OUR_ATTRIBUTES
        if is_ours and attributes["step"] not in trials:
            trials[attributes["step"]] = Trial(
                {name: float(value) for name, value in record.params.items()},
                _results(attributes["results"]),
                record.constraints[MISS_CONSTRAINT],
                attributes[_CANDIDATE_KEY],
                attributes["binding"],
            )
    return trials


def _results(stored: Mapping[str, Any]) -> dict[str, float]:
    """The results as numbers. A missing rate or objective raises a KeyError."""
    return {name: float(stored[name]) for name in [*stored, "rate", *map(str, Objective)]}
