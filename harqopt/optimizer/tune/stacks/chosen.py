"""From a user's options to a stack's loop, with the defaults and the arrays that it runs on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt._notes import Note
from harqopt.analytics.closed_loop.rules.thresholds import Thresholds
from harqopt.errors import InputError
from harqopt.optimizer.assess.stack_source import is_of_oai, mcs_of_cqi, stack_source
from harqopt.optimizer.closed_loop.loop_options import outer_loop_of
from harqopt.optimizer.closed_loop.simulated_episode import conditions_of
from harqopt.optimizer.tune.episodes import EpisodeSource, Simulation
from harqopt.optimizer.tune.request import Request
from harqopt.optimizer.tune.stacks import oai, srsran
from harqopt.optimizer.tune.stacks.loop import StackLoop, moves_through_time
from harqopt.results.policy.cqi import CqiTable
from harqopt.results.policy.exports.settings.files import beyond_settings, configuration_of
from harqopt.results.policy.exports.srsran_downlink import of_equal_rate
from harqopt.results.policy.scenario import fields_text
from harqopt.scenarios import RateSet
from harqopt.scenarios.fields import Field, WorkOrder
from harqopt.scenarios.link.direction import Direction
from harqopt.scenarios.link.options import ModemKind
from harqopt.scenarios.text.cells import parse_option
from harqopt.scenarios.thresholds.cqi import read_cqi_thresholds

if TYPE_CHECKING:
    from harqopt.optimizer.closed_loop.given_thresholds import Steps

# Each stack sends a packet so, unless it is set otherwise.
_DEFAULT_FIELDS: dict[tuple[str, Direction], dict[str, object]] = {
    ("srsran", Direction.UPLINK): {"rounds": 5, "combining": "chase"},
    ("srsran", Direction.DOWNLINK): {"rounds": 5, "combining": "ir"},
    ("oai", Direction.UPLINK): {"rounds": 4, "combining": "ir"},
    ("oai", Direction.DOWNLINK): {"rounds": 4, "combining": "ir"},
}
# This is the default of srsRAN's `csi_rs_period`. OAI's period follows from the cell's frame.
_CQI_PERIOD_MS = 20.0
_CQI_PERIOD = Field("cqi_period_ms", "the time between CQIs", WorkOrder.LIMIT, 0, 1e4, unit="ms")
_PRESENT_SETTING = ("loop_target", "loop_step_db", "loop_bound_db")


@dataclass(frozen=True, eq=False)
class ChosenStack:
    """The stack and the direction of a request, before its scenarios are loaded."""

    request: Request
    name: str
    direction: Direction

    @classmethod
    def of(cls, request: Request) -> Self:
        """Refuse the options that do not go with the request's stack."""
        name = str(request.stack).lower()
        title = configuration_of(name).title
        direction = Direction.parse(request.direction or Direction.UPLINK)
        if request.outer_loop is not None:
            raise InputError(f"--stack tunes {title}'s own loop. Leave out --outer-loop.")
        if request.shape or request.save_thresholds is not None:
            flag = "--shape" if request.shape else "--save-thresholds"
            raise InputError(
                f"{flag}: --stack tunes what {title} can be set to without a rebuild, and so no "
                "thresholds. For new ones, run harqopt policy, and export it with --stack."
            )
        for option in _PRESENT_SETTING:
            if name == "oai" and getattr(request, option) is not None:
                raise InputError(
                    f"--{option.replace('_', '-')} is for a loop with an offset, and OAI's has "
                    "none. Leave it out: the result is shown beside OAI's default."
                )
        source = stack_source(request.thresholds)
        if name == "srsran" and source and is_of_oai(source):
            raise InputError(
                f"--thresholds: {source.name} holds OAI's array. Give srsRAN's mcs_calculator.cpp."
            )
        return cls(request, name, direction)

    @property
    def looks_up_sinr(self) -> bool:
        """Whether the loop works on a table of thresholds."""
        return self.name == "srsran" and self.direction is Direction.UPLINK

    @property
    def default_fields(self) -> dict[str, object]:
        """The fields that apply unless the input gives them."""
        return _DEFAULT_FIELDS[self.name, self.direction]

    def loop(
        self, rate_set: RateSet, steps: Steps | None, sources: Sequence[EpisodeSource]
    ) -> tuple[StackLoop, list[Note]]:
        """The loop on the user's thresholds, if any, and notes on the input.

        Raises:
            InputError: for a bad array, or if the stack cannot be set to run any of the `sources`.
        """
        loop = self._at_default(rate_set)
        assumed = [loop.assumed(loop.default, source) for source in sources]
        for one in assumed:
            configuration_of(self.name).settings(one)

        notes = [*self._on_the_link(sources), *beyond_settings(self.name, assumed)]
        if self.direction is Direction.DOWNLINK:
            from_db, cqi_notes = self._cqi_thresholds(rate_set)
            period_ms, period_notes = self._cqi_period(sources)
            loop = replace(loop, cqi_from_db=from_db, cqi_period_ms=period_ms)
            notes += cqi_notes + period_notes
        elif self.request.cqi_thresholds is not None or self.request.cqi_period_ms is not None:
            text = "--cqi-thresholds and --cqi-period-ms have no effect in the uplink."
            notes.append(Note.unused(text, warns=True))
        complete, array_notes = self._with_array(loop, steps)
        return complete, notes + array_notes

    def _at_default(self, rate_set: RateSet) -> srsran.Srsran | oai.Oai:
        """The loop at the stack's default, or at the user's present setting."""
        if self.name == "oai":
            return oai.Oai(direction=self.direction, rate_set=rate_set, default=oai.DEFAULT)
        request = self.request
        own = outer_loop_of(
            "srsran",
            target=request.loop_target,
            step_db=request.loop_step_db,
            bound_db=request.loop_bound_db,
        )
        # In the stack, another target leaves the rise as it is, and not the fall.
        rise = srsran.DEFAULT_RISE if request.loop_step_db is None else own.rise_db
        has_bound = request.loop_bound_db is not None
        return srsran.Srsran(
            direction=self.direction,
            rate_set=rate_set,
            default=srsran.setting_of(own.target, rise),
            bound=own.bound_db if has_bound else srsran.DEFAULT_BOUNDS[self.direction],
        )

    def _with_array(
        self, loop: srsran.Srsran | oai.Oai, steps: Steps | None
    ) -> tuple[StackLoop, list[Note]]:
        """The loop with what gives it an MCS for each report."""
        if isinstance(loop, oai.Oai):
            if not loop.is_uplink:
                loop = replace(loop, mcs_of_cqi=_of_equal_rate(loop.rate_set))
            if self.request.thresholds is None:
                return loop, []
            text = "--thresholds has no effect: with retransmissions, OAI's loop looks up no array."
            return loop, [Note.unused(text)]
        if not loop.is_uplink:
            row, note = self._downlink_row(loop.rate_set)
            return replace(loop, mcs_of_cqi=row), [note]
        if steps is None:
            stand_in = f"the modem's thresholds for a BLER of {srsran.DEFAULT_TARGET:.0%}"
            return loop, [_without_array(stand_in)]
        # The stack cannot say "no rate", and sends MCS 0 there and below the first threshold.
        index = np.append(0, np.maximum(steps.rate_index, 0))
        thresholds = Thresholds(index, np.append(-np.inf, steps.thresholds_db))
        return replace(loop, thresholds=thresholds), []

    def _downlink_row(self, rate_set: RateSet) -> tuple[IntArray, Note]:
        if self.request.thresholds is None:
            return _of_equal_rate(rate_set), _without_array("the MCS with each CQI's rate")
        source = stack_source(self.request.thresholds)
        if source is None:
            raise InputError(
                "--thresholds: srsRAN's downlink looks up a CQI, and no SNR. Give the source file "
                "with its cqi_to_mcs_table. The CQIs' own SNRs go in --cqi-thresholds."
            )
        return mcs_of_cqi(source, rate_set)

    def _cqi_thresholds(self, rate_set: RateSet) -> tuple[FloatArray | None, list[Note]]:
        if self.request.cqi_thresholds is not None:
            return read_cqi_thresholds(self.request.cqi_thresholds)
        text = (
            "A terminal reports each CQI from the SNR at which the modem has a BLER of "
            f"{CqiTable.of(rate_set).bler:g} at its rate. For other SNRs, give --cqi-thresholds."
        )
        return None, [Note.advice(text)]

    def _cqi_period(self, sources: Sequence[EpisodeSource]) -> tuple[float, list[Note]]:
        if self.request.cqi_period_ms is not None:
            period_ms, notes = parse_option(_CQI_PERIOD, self.request.cqi_period_ms), []
        elif self.request.report_column is not None and self.request.trace is not None:
            # The trace's own reports come as often as they did.
            return 0.0, []
        else:
            text = f"A CQI comes every {_CQI_PERIOD_MS:g} ms. If not, give --cqi-period-ms."
            period_ms, notes = _CQI_PERIOD_MS, [Note.advice(text)]
        if period_ms and not all(map(moves_through_time, sources)):
            text = "Without a speed, the CQIs' period has no effect: rho says how stale each is."
            notes.append(Note.unused(text))
        return period_ms, notes

    def _on_the_link(self, sources: Sequence[EpisodeSource]) -> Iterator[Note]:
        """Notes on where the scenarios differ from the stack as it comes."""
        title = configuration_of(self.name).title
        models = [source.scenario.propagation for source in sources]
        played = {(model.rounds, model.combining.value) for model in models}
        defaults = fields_text(self.default_fields)
        if played == {tuple(self.default_fields.values())}:
            yield Note.assumption(f"As in {title}'s default {self.direction}: {defaults}.")
        else:
            yield Note.caveat(
                f"{title}'s default {self.direction} has {defaults}. Both settings are played "
                "with the input's instead, which the stack must be set to."
            )
        if models[0].modem is ModemKind.IDEAL:
            yield Note.caveat(
                f"The code is taken to be ideal, but for any gap, so {title} will lose more than "
                "is predicted. Give --modem: nr, srsran, or the curves from harqopt calibrate.",
                warns=True,
            )
        if models[0].modem is ModemKind.SRSRAN and self.direction is Direction.DOWNLINK:
            yield Note.caveat(
                "The srsran modem is the gNB's receiver, but in the downlink the terminal decodes. "
                "Give --modem nr, or the terminal's curves.",
                warns=True,
            )
        averages = {model.report_average for model in models if model.averages_its_report}
        if self.looks_up_sinr and averages - {"harmonic"}:
            yield Note.caveat(
                "srsRAN's uplink looks up the harmonic average of the SINR, which is lower than "
                "these reports. Give --report-average harmonic.",
                warns=True,
            )
        if self.looks_up_sinr and any(map(_is_reported_between_packets, sources)):
            yield Note.caveat(
                "srsRAN's uplink goes by the SINR of the last PUSCH, but these reports are younger "
                "than the last packet. So the stack may lose more than is predicted. Give a "
                "--report-age-ms of at least packet_interval_ms.",
                warns=True,
            )


def _is_reported_between_packets(source: EpisodeSource) -> bool:
    """Whether a simulation's reports are younger than the given time between its packets."""
    if not isinstance(source, Simulation):
        return False
    interval_ms = conditions_of(source.scenario).packet_interval_ms
    return interval_ms is not None and source.report_age_ms < interval_ms


def _of_equal_rate(rate_set: RateSet) -> IntArray:
    """For each CQI from 1, the highest MCS whose rate is not above its own; or else MCS 0."""
    return np.maximum(of_equal_rate(rate_set.name), 0)


def _without_array(stand_in: str) -> Note:
    return Note.caveat(
        f"srsRAN's loop works on the stack's own array, and was played on {stand_in} instead. In "
        "the stack it may carry less or break the limits. Give your copy of "
        "lib/scheduler/support/mcs_calculator.cpp as --thresholds.",
        warns=True,
    )
