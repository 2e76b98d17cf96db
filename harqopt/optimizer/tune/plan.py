"""What to tune: the loop, its thresholds, and the cases. All input is checked here."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from harqopt._notes import Note
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.analytics.closed_loop.rules.outer_loop import OuterLoop
from harqopt.analytics.closed_loop.rules.thresholds import Thresholds
from harqopt.errors import InputError
from harqopt.optimizer.closed_loop.loop_options import outer_loop_of
from harqopt.optimizer.packet_link import link_of
from harqopt.optimizer.tune.episodes import EpisodeSource
from harqopt.optimizer.tune.planned_rows import PlannedRows
from harqopt.optimizer.tune.request import Request
from harqopt.optimizer.tune.search import Search
from harqopt.optimizer.tune.settings import ACCEPTED, Accepted, Setting
from harqopt.optimizer.tune.simulated_rows import simulated_rows
from harqopt.optimizer.tune.stacks.loop import StackLoop
from harqopt.results.policy.scenario import Value
from harqopt.scenarios import RateSet
from harqopt.scenarios.link.options import ModemKind
from harqopt.scenarios.tables.options import ReadOptions

if TYPE_CHECKING:
    from harqopt.optimizer.closed_loop.given_thresholds import GivenThresholds, Steps
    from harqopt.optimizer.tune.stacks.chosen import ChosenStack


@dataclass(frozen=True, eq=False)
class Case:
    """The scenarios that one setting must serve, and the search for it.

    Attributes:
        fields: those that all the scenarios share.
        steps: the user's thresholds, if any.
    """

    sources: Sequence[EpisodeSource]
    fields: Mapping[str, Value]
    search: Search
    rate_set: RateSet
    steps: Steps | None

    @cached_property
    def link(self) -> PacketLink:
        """That of the first scenario, with the candidates that any of them allows."""
        first = link_of([source.scenario for source in self.sources], self.rate_set)
        allowed = reduce(np.union1d, (source.link().allowed for source in self.sources))
        return replace(first, allowed=allowed)

    @cached_property
    def capped_links(self) -> dict[EpisodeSource, PacketLink]:
        """`link` under each scenario's own caps. Equal caps share a link, and so its thresholds."""
        by_allowed = {self.link.allowed.tobytes(): self.link}
        links = {}
        for source in self.sources:
            allowed = source.link().allowed
            capped = replace(self.link, allowed=allowed)
            links[source] = by_allowed.setdefault(allowed.tobytes(), capped)
        return links

    def own_thresholds(self, link: PacketLink) -> Thresholds | None:
        """The user's thresholds of the candidates that `link` allows. A loop sends one of those."""
        if self.steps is None:
            return None
        candidates = self.rate_set.candidate_of(self.steps.rate_index)
        is_allowed = np.isin(candidates, link.allowed)
        if not is_allowed.any():
            raise InputError(
                "--thresholds: max_rate, max_rate_index and the carrier allow none of their "
                "indices. Give a higher cap or a wider carrier."
            )
        return Thresholds(candidates[is_allowed], self.steps.thresholds_db[is_allowed])


@dataclass(frozen=True, eq=False)
class TuningPlan:
    """The cases, and what they share.

    Attributes:
        stack: whose loop it is.
        loop: that loop at its default setting, or at the user's present one.
        notes: on the input, to be said before any work.
    """

    request: Request
    rows: PlannedRows
    cases: list[Case]
    stack: str
    loop: OuterLoop | StackLoop
    notes: tuple[Note, ...]

    @classmethod
    def of(
        cls, request: Request, report_reading: Callable[[int, int], None] = lambda done, total: None
    ) -> Self:
        """Read and check everything. No loop is played yet."""
        request.check()
        if request.stack is not None:
            from harqopt.optimizer.tune.stacks.chosen import ChosenStack

            return cls._of_stack(ChosenStack.of(request), report_reading)
        preset = "sionna" if request.outer_loop is None else request.outer_loop
        loop = outer_loop_of(
            preset,
            target=request.loop_target,
            step_db=request.loop_step_db,
            bound_db=request.loop_bound_db,
        )
        stack = preset.lower()
        given = _read_thresholds(request)
        rows, notes = _planned_rows(request, given, {}, report_reading)
        steps = given.steps(rows.rate_set) if given else None
        cases = _cases(rows, ACCEPTED[stack], steps)
        if given and steps:
            notes += _unsent_rows(given.name, steps, cases)
        return cls(request, rows, cases, stack, loop, tuple(notes))

    @classmethod
    def _of_stack(cls, stack: ChosenStack, report_reading: Callable[[int, int], None]) -> Self:
        """The plan for a real stack's loop, which holds its array itself."""
        request = stack.request
        given = _read_thresholds(request) if stack.looks_up_sinr else None
        rows, notes = _planned_rows(request, given, stack.default_fields, report_reading)
        steps = given.steps(rows.rate_set) if given else None
        sources = [source for of_case in rows.sources for source in of_case]
        loop, loop_notes = stack.loop(rows.rate_set, steps, sources)
        if request.save_settings is not None:
            _refuse_several_settings(request.save_settings, rows, loop)
        cases = _cases(rows, loop.accepted, None)
        return cls(request, rows, cases, stack.name, loop, (*notes, *loop_notes))

    @property
    def default(self) -> Setting:
        """The setting that the tuned one is shown beside."""
        if isinstance(self.loop, StackLoop):
            return self.loop.default
        return Setting(self.loop.target, self.loop.step_db)

    @property
    def scenario_count(self) -> int:
        return sum(len(case.sources) for case in self.cases)

    def loop_of(self, case: Case, setting: Setting, link: PacketLink) -> OuterLoop:
        """The loop at a setting, within `link`'s caps. On the modem's thresholds it has none."""
        assert isinstance(self.loop, OuterLoop)
        thresholds = case.own_thresholds(link)
        if shape := setting.shape:
            old = thresholds or Thresholds.for_bler(link, shape.base_target)
            thresholds = shape.applied(old)
        return replace(
            self.loop, target=setting.target, step_db=setting.step_db, thresholds=thresholds
        )

    def assumptions(self) -> Iterator[Note]:
        """What every row rests on."""
        if isinstance(self.loop, StackLoop):
            yield from self.loop.assumptions()
        else:
            yield from self._on_the_outer_loop(self.loop)
        if self.cases[0].sources[0].scenario.propagation.modem is not ModemKind.IDEAL:
            yield Note.assumption(
                "Packets are decoded by the modem's model, without the allowance that tables add."
            )

    def _on_the_outer_loop(self, loop: OuterLoop) -> Iterator[Note]:
        if self.request.shape:
            thresholds = "the tuned thresholds, and the default on the old ones"
        elif self.request.thresholds is not None:
            thresholds = "the given thresholds"
        else:
            thresholds = "the modem's thresholds for its target"
        yield Note.assumption(
            f"The loop is {self.stack}'s, within {loop.bound_db:g} dB, and starts at 0 dB. It "
            f"works on {thresholds}. loop_step_db is its fall per NACK."
        )
        if self.stack == "srsran":
            yield Note.caveat(
                "This loop hears only of first rounds, whereas srsRAN's counts every round, and so "
                "settles elsewhere. Its olla_snr_inc_step is the rise per ACK, loop_rise_db. "
                "--stack srsran tunes the loop as srsRAN runs it."
            )

    def describe(self) -> dict[str, object]:
        """All that the results depend on, for JSON."""
        steps, loop = self.cases[0].steps, self.loop
        if isinstance(loop, StackLoop):
            of_loop = loop.describe()
        else:
            of_loop = [self.stack, loop.target, loop.step_db, loop.bound_db]
        return {
            "scenarios": self.rows.fingerprint,
            "rate_set": self.rows.rate_set.describe(orders=True),
            "loop": of_loop,
            "thresholds": [array.tolist() for array in steps or ()],
            "shape": self.request.shape,
            "seed": int(self.request.seed),
        }


def _planned_rows(
    request: Request,
    given: GivenThresholds | None,
    defaults: Mapping[str, object],
    report_reading: Callable[[int, int], None],
) -> tuple[PlannedRows, list[Note]]:
    """The rows, and notes on the input. What the thresholds state goes before the `defaults`."""
    if given:
        request = replace(request, choices=given.choices)
        defaults = {**defaults, **given.subject.variants[0]}
    if request.trace is None:
        rows = simulated_rows(request, defaults)
    else:
        # The checks of a trace load parts of SciPy that a simulation is spared.
        from harqopt.optimizer.tune.trace_row import trace_row

        rows = trace_row(request, defaults, report_reading)
    request.refuse_overwriting(rows.paths)
    notes = [*request.unused(), *rows.notes]
    if given:
        notes += [*given.notes, *given.notes_against(rows.rate_set)]
    return rows, notes


def _cases(rows: PlannedRows, accepted: Accepted, steps: Steps | None) -> list[Case]:
    cases = []
    for sources, fields in zip(rows.sources, rows.fields, strict=True):
        search = Search(accepted, _strictest_limits(sources), sources[0].noise_ratio)
        cases.append(Case(sources, fields, search, rows.rate_set, steps))
    return cases


def _refuse_several_settings(path: Path, rows: PlannedRows, loop: StackLoop) -> None:
    """Refuse scenarios that one file of settings cannot serve."""
    if len(rows.sources) > 1:
        varying = [
            name for name in rows.fields[0] if len({fields[name] for fields in rows.fields}) > 1
        ]
        # The links of a trace differ in no field, but in the columns of --by.
        varying = varying or [name for name in rows.labels if name not in rows.fields[0]]
        raise InputError(
            f"{path} holds one setting, but the input gives {len(rows.sources):,} rows. For one "
            f"that serves them all, add --cover {','.join(varying)}. For a row each, write a table."
        )
    assumed = [loop.assumed(loop.default, source) for source in rows.sources[0]]
    for name in ("rounds", "combining", "max_mcs", "layers"):
        if len({getattr(one, name) for one in assumed}) > 1:
            raise InputError(
                f"{path} holds one value of {name}, but the covered scenarios have several. Give "
                "them the same rounds, combining, caps and layers."
            )


def _read_thresholds(request: Request) -> GivenThresholds | None:
    """The user's thresholds. The options for reading a table are those of the other inputs."""
    if request.thresholds is None:
        return None
    from harqopt.optimizer.closed_loop.given_thresholds import GivenThresholds

    given = GivenThresholds.read(
        request.thresholds,
        request.fields,
        request.study_choices(),
        ReadOptions(),
        index_column=request.index_column,
        as_flags=request.as_flags,
    )
    if given.subject.file.axis == "snr_db":
        raise InputError(
            f"{given.name}: these thresholds are on the mean SNR, and a loop's are on the report. "
            "To use them so, call their column min_report_snr_db."
        )
    return given


def _unsent_rows(name: str, steps: Steps, cases: Sequence[Case]) -> Iterator[Note]:
    """A note if some rows of the user's thresholds cannot be played."""
    played = [case.own_thresholds(link) for case in cases for link in case.capped_links.values()]
    if any(own and len(own.candidates) < len(steps.rate_index) for own in played):
        yield Note.unused(
            f"{name}: a loop always sends an index that the caps and the carrier allow. So each "
            "row with any other, or with none, yields to the row below it or to the lowest."
        )


def _strictest_limits(sources: Sequence[EpisodeSource]) -> dict[str, float]:
    limits: dict[str, float] = {}
    for source in sources:
        for name, value in source.scenario.limits.items():
            limits[name] = min(limits.get(name, value), value)
    return limits
