"""One table of a policy: SNR intervals, each with its rate.

A table is a step function from the SNR to a rate index. `optimizer.policy.tables` makes one for
each combination of the fields, and every lookup ends in `PolicyTable.lookup`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.results.columns import Status
from harqopt.results.policy.doubts import Choice, choices_named, choices_text
from harqopt.results.policy.scenario import PolicyScenario, Value
from harqopt.results.policy.terms.promise import Averages
from harqopt.results.policy.terms.row_search import RowSearch, RowValue
from harqopt.results.policy.terms.search_gain import SearchGain
from harqopt.results.policy.terms.value_class import ValueClass
from harqopt.scenarios.link.options import FadingKind, ModemKind

# This rate index says that no rate meets the limits, so that nothing is sent.
NO_RATE = -1
# Thresholds are whole tenths of a dB, so that integer firmware and Python agree exactly.
STEPS_PER_DB = 10


def on_grid(snr_db: float) -> float:
    """The nearest SNR that can be a threshold."""
    return round(snr_db * STEPS_PER_DB) / STEPS_PER_DB


def choice_text(rate_index: int, layers: int | None) -> str:
    """A row's choice in words. `layers` is None unless its table chooses them.

    >>> choice_text(7, None), choice_text(7, 2)
    ('index 7', 'index 7 on 2 layers')
    """
    return choices_text([(rate_index, layers)])


@dataclass(frozen=True)
class Interval:
    """From `min_snr_db`, inclusive, up to the next interval; the last one has no end.

    Attributes:
        rate_index: `NO_RATE` where no rate meets the limits. Then `ltat` is 0 and the rest None.
        rate: that of one layer.
        ltat: at `min_snr_db`, averaged over the table's scenarios. It counts all layers.
        outage: the worst over the table's scenarios and the interval, widened by the margin.
        worst_snr_db: the true SNR at which that outage occurs.
        outage_1: the worst outage of the first round, the BLER, likewise.
        block_bits: under a real modem, the size of a packet; the largest, if several are covered.
        allowance_db: under a real modem, the error of its model that is allowed for, either way.
            The outages are the worst within it, and the LTAT is that at its lower end.
        layers: in a table that chooses them, the layers to send. Otherwise each scenario has its
            own: see `layers_in`.
        share: in a table on average, the share of the reports that take this row.
        fields: in a searched table, the values to send the rate with. It keeps the limits only
            with these.
        mean_power: in a searched table, the highest over the interval.

    The SNRs are those of the policy's axis: mean SNRs, or reports. In a table on average, `ltat`
    and the two outages are averages over the row's reports, the outages with their sampling error
    added, and there is no `worst_snr_db`.
    """

    min_snr_db: float
    rate_index: int = NO_RATE
    rate: float | None = None
    ltat: float = 0.0
    outage: float | None = None
    worst_snr_db: float | None = None
    outage_1: float | None = None
    block_bits: int | None = None
    allowance_db: float | None = None
    layers: int | None = None
    share: float | None = None
    fields: Mapping[str, RowValue] = field(default_factory=dict, hash=False)
    mean_power: float | None = None

    def layers_in(self, scenario: PolicyScenario) -> int:
        """The layers that are sent in one of the table's scenarios."""
        return self.layers or scenario.propagation.layers


@dataclass(frozen=True)
class MonotoneLoss:
    """The largest loss of LTAT, within the span, from making a table's index never fall.

    Attributes:
        ltat: the LTAT that is given up there.
        best_ltat: the LTAT that a table without that constraint has there.
        snr_db: where that is; None in a table on average, whose LTATs are those of the long run.
    """

    ltat: float
    best_ltat: float
    snr_db: float | None


@dataclass(frozen=True)
class PolicyTable:
    """The intervals for one combination of the fields.

    Attributes:
        fields: the values that tell this table from the others of its policy. The field of a
            `value_class` comes last, and has the class in words.
        scenarios: one, or one for each combination of the covered values.
        span_db: the SNRs that were asked for. The intervals may go on above them.
        intervals: ascending. Below the first there is no rate, unless the table has `averages`.
        given_up: in a monotone policy, what that costs.
        accurate: False if any row may miss its accuracy.
        doubts: each reason for that, with the rate indices and any layers that it concerns.
        averages: in a table whose limits hold on average over the reports, what it achieves.
        search: in a table whose rows give searched fields, which those are. Its `scenarios` then
            hold stand-ins for them, and only `searched.scenarios.row_scenarios` may be evaluated.
        value_class: the range of one field throughout which the table holds. Its `scenarios` then
            have both edges, and those values between them that decided a row.
        gain: in a searched table, what it carries beside the plain one.
    """

    fields: Mapping[str, Value]
    scenarios: tuple[PolicyScenario, ...]
    span_db: tuple[float, float]
    intervals: tuple[Interval, ...]
    given_up: MonotoneLoss | None = None
    accurate: bool = True
    doubts: tuple[str, ...] = ()
    averages: Averages | None = None
    search: RowSearch | None = None
    value_class: ValueClass | None = None
    gain: SearchGain | None = None

    @property
    def plain_fields(self) -> dict[str, Value]:
        """Those of its `fields` that have one value, which is all but that of a class."""
        classed = self.value_class.field if self.value_class else None
        return {name: value for name, value in self.fields.items() if name != classed}

    @property
    def approximate(self) -> bool:
        """Whether the promise rests on a ρ that comes from a speed."""
        return any(scenario.approximate for scenario in self.scenarios)

    @property
    def relayed(self) -> bool:
        """Whether a relay can send a round in any of its scenarios."""
        return any(scenario.propagation.relayed for scenario in self.scenarios)

    @property
    def report_averages(self) -> set[str]:
        """How its reports average over the band and the layers; empty if they do not."""
        models = (scenario.propagation for scenario in self.scenarios)
        return {model.report_average for model in models if model.averages_its_report}

    @property
    def chooses_layers(self) -> bool:
        """Whether each row that has a rate gives its layers too. All scenarios agree in that."""
        return self.scenarios[0].propagation.max_layers is not None

    @property
    def row_layers(self) -> list[int | None]:
        """The layers of each interval; None without a rate, or if the scenarios differ in them."""
        layers: list[int | None] = []
        for row in self.intervals:
            sent = {row.layers_in(scenario) for scenario in self.scenarios}
            layers.append(sent.pop() if row.rate is not None and len(sent) == 1 else None)
        return layers

    @property
    def estimated(self) -> bool:
        """Whether its outages have a sampling error, or the error of a modem's model.

        The ideal code without fading has neither, although `needs_sampling` holds for it.
        """
        models = (scenario.propagation for scenario in self.scenarios)
        return any(
            model.modem is not ModemKind.IDEAL
            or (model.needs_sampling and model.fading is not FadingKind.NONE)
            for model in models
        )

    @property
    def status(self) -> Status:
        """The worst status of its rows."""
        if self.doubts or not self.accurate:
            return Status.INACCURATE
        return self._usual_status

    @property
    def inaccurate_choices(self) -> set[Choice]:
        """The choices that the doubts name, or all in use if the table does not say which."""
        if self.status is not Status.INACCURATE:
            return set()
        named = [choices_named(doubt) for doubt in self.doubts]
        if named and all(named):
            return set().union(*named)
        return {(row.rate_index, row.layers) for row in self.intervals}

    @property
    def inaccurate_indices(self) -> set[int]:
        """The rate indices of `inaccurate_choices`."""
        return {index for index, _ in self.inaccurate_choices}

    @property
    def row_statuses(self) -> list[Status]:
        """The status of each interval."""
        inaccurate = self.inaccurate_choices
        usual = self._usual_status
        return [
            Status.INACCURATE if (row.rate_index, row.layers) in inaccurate else usual
            for row in self.intervals
        ]

    @property
    def _usual_status(self) -> Status:
        """The status of the rows that are not inaccurate."""
        return Status.APPROXIMATE if self.approximate or self.estimated else Status.OK

    @property
    def thresholds_db(self) -> FloatArray:
        """The lowest SNR of each interval, ascending."""
        return np.array([interval.min_snr_db for interval in self.intervals], dtype=float)

    def steps(self) -> tuple[IntArray, FloatArray]:
        """The index and the rate (NaN for none) below the first threshold, and from each on."""
        # A table on average always sends, so its first row has no lower end.
        rows = [self.intervals[0] if self.averages else Interval(-np.inf), *self.intervals]
        index, rate = [row.rate_index for row in rows], [row.rate for row in rows]
        return np.array(index, dtype=np.int64), np.array(rate, dtype=float)

    def lookup(self, snr_db: FloatArray) -> tuple[IntArray, FloatArray]:
        """The index and the rate at each SNR; `NO_RATE` and NaN where there is none, or no SNR."""
        # NaN sorts after every number, so one more threshold gives it a step of its own.
        step = np.searchsorted(np.append(self.thresholds_db, np.nan), snr_db, side="right")
        index, rate = self.steps()
        # Every step is in range. With "clip" NumPy skips its check, and writes in place.
        rates = np.append(rate, np.nan).take(step, mode="clip")
        indices = np.append(index, NO_RATE).take(step, mode="clip", out=step)
        return indices, rates

    def layers_at(self, snr_db: FloatArray) -> IntArray:
        """The `row_layers` at each SNR; 0 where that is None, or there is no SNR."""
        step = np.searchsorted(np.append(self.thresholds_db, np.nan), snr_db, side="right")
        by_row = [layers or 0 for layers in self.row_layers]
        below = by_row[0] if self.averages else 0
        return np.array([below, *by_row, 0], dtype=np.int64)[step]

    def first_intervals(self) -> dict[int, Interval]:
        """For each rate index in use, the lowest interval that has it."""
        # In reverse order the lowest interval comes last, and overwrites the others of its index.
        return {interval.rate_index: interval for interval in reversed(self.intervals)}

    def unused(self, indices: IntArray) -> list[int]:
        """Those of a rate set's `indices` that no interval has."""
        used, _ = self.steps()
        return [int(index) for index in np.setdiff1d(indices, used)]
