"""srsRAN's loop for `tune`: its settings, and the array that it works on.

A `Setting` holds the fall per NACK, but the stack is given the rise per ACK. So here the rise is
what is rounded. In the downlink, steps and offsets count in CQIs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass

import numpy as np

from harqopt._arrays import IntArray
from harqopt._notes import Note
from harqopt.analytics.closed_loop.engine import NOT_SENT
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.analytics.closed_loop.rules.srsran_loop import (
    MIN_PUSCH_SNR_DB,
    Olla,
    SrsranDownlink,
    SrsranUplink,
    with_cancelled_rounds,
)
from harqopt.analytics.closed_loop.rules.thresholds import Thresholds
from harqopt.optimizer.tune.episodes import EpisodeSource
from harqopt.optimizer.tune.settings import ACCEPTED, STEP_DIGITS, Accepted, Setting, Shape, rounded
from harqopt.optimizer.tune.stacks.loop import Rules, StackLoop
from harqopt.results.policy.exports.settings.assumed import SrsranLoop
from harqopt.scenarios.link.direction import Direction

DEFAULT_TARGET = 0.01
DEFAULT_RISE = 0.001
DEFAULT_BOUNDS = {Direction.UPLINK: 5.0, Direction.DOWNLINK: 4.0}
# A rise is written with at most this many digits. A fall keeps two more, and so gives it back.
_RISE_DIGITS = 4


def setting_of(target: float, rise: float) -> Setting:
    """The setting with this rise per ACK.

    >>> setting_of(0.01, 0.001).step_db
    0.099
    """
    return Setting(target, rounded(rise * (1 - target) / target, _RISE_DIGITS + 2))


class _AcceptedRises(Accepted):
    """The settings whose rise is a round number."""

    def setting(self, target: float, gain_db: float, shape: Shape | None) -> Setting:
        target = super().setting(target, gain_db, shape).target
        return setting_of(target, rounded(min(gain_db * target, self.max_rise_db), STEP_DIGITS))


@dataclass(frozen=True, eq=False, kw_only=True)
class Srsran(StackLoop):
    """srsRAN's loop.

    Attributes:
        bound: the largest offset, either way.
        thresholds: the uplink's array. By default it is the modem's for the default target.
        mcs_of_cqi: (15,), the downlink's array from CQI 1.
    """

    name = "srsran"
    accepted = _AcceptedRises(*astuple(ACCEPTED["srsran"]))

    bound: float
    thresholds: Thresholds | None = None
    mcs_of_cqi: IntArray | None = None

    @property
    def unit(self) -> str:
        """That of the steps, the bound and the offset, as a column's name ends in it."""
        return "db" if self.is_uplink else "cqi"

    @property
    def bound_text(self) -> str:
        return f"{self.bound:g} {'dB' if self.is_uplink else 'CQIs'}"

    def configured(self, setting: Setting) -> SrsranLoop:
        return SrsranLoop(setting.target, rounded(setting.rise_db, _RISE_DIGITS), self.bound)

    def rules(self, settings: Sequence[Setting], source: EpisodeSource, link: PacketLink) -> Rules:
        ollas = [Olla(*astuple(self.configured(setting))) for setting in settings]
        if self.is_uplink:
            thresholds = self.thresholds or Thresholds.for_bler(link, DEFAULT_TARGET)
            return Rules([SrsranUplink(olla, thresholds) for olla in ollas])
        assert self.mcs_of_cqi is not None
        from_db = self.cqi_thresholds(source, link)
        return Rules(
            loops=[SrsranDownlink(olla, from_db, self.mcs_of_cqi) for olla in ollas],
            lowest=Thresholds(np.array([NOT_SENT, 0]), np.array([-np.inf, from_db[0]])),
            in_the_stack=lambda episode: with_cancelled_rounds(
                self.as_reported(episode, source), from_db[0]
            ),
        )

    def columns(self, setting: Setting) -> dict[str, float]:
        return {
            "loop_target": setting.target,
            f"loop_rise_{self.unit}": self.configured(setting).rise,
            f"loop_step_{self.unit}": setting.step_db,
            f"loop_bound_{self.unit}": self.bound,
        }

    def assumptions(self) -> Iterator[Note]:
        if self.is_uplink:
            detail = f"It ignores rounds below {MIN_PUSCH_SNR_DB:g} dB."
        else:
            detail = "A CQI of 0 sends nothing, and cancels the rounds that are yet to be sent."
        yield Note.assumption(
            f"The loop is that of srsRAN's {self.direction}, within {self.bound_text}. Its target "
            f"is the share of all rounds that fail, and not of the first ones. {detail}"
        )

    def describe(self) -> list[object]:
        arrays = astuple(self.thresholds) if self.thresholds else (self.mcs_of_cqi,)
        return [*super().describe(), *(np.asarray(array).tolist() for array in arrays)]
