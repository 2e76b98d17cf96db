"""OAI's loop for `tune`: two targets, between which the MCS stays as it is.

The search goes by a target and a gain. Here the target is the middle p of the band, and the gain's
place is taken by its width w: the band is p ± w · min(p, 1 − p).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from harqopt._arrays import IntArray
from harqopt._notes import Note
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.analytics.closed_loop.rules.oai_loop import IDLE_PACKETS, PERIOD_MS, OaiSteps
from harqopt.analytics.closed_loop.rules.thresholds import Thresholds
from harqopt.optimizer.tune.episodes import EpisodeSource
from harqopt.optimizer.tune.settings import TARGET_DIGITS, Accepted, Setting, Shape, rounded
from harqopt.optimizer.tune.stacks.loop import Rules, StackLoop
from harqopt.results.policy.exports.settings.assumed import OaiLoop

DEFAULT = Setting(target=0.1, step_db=0.0, band=(0.05, 0.15))
# These are the widths of the first pass. In a narrow band the MCS swings about the target, and in a
# wide one it stays where it is. The default's is 0.5.
_WIDTHS = (0.02, 0.1, 0.25, 0.5, 0.8)
# Above this target, hardly any first round is decoded, so the BLER no longer tells MCSs apart.
_MAX_TARGET = 0.9
# The stack caps the MCS at this one for a CQI of 0.
_CAP_AT_CQI_0 = 9


class _AcceptedBands(Accepted):
    """The bands that lie between 0 and 1."""

    @property
    def gains_db(self) -> tuple[float, ...]:
        return _WIDTHS

    def setting(self, target: float, gain_db: float, shape: Shape | None) -> Setting:
        target = rounded(target, TARGET_DIGITS)
        half = gain_db * min(target, 1 - target)
        band = rounded(target - half, TARGET_DIGITS), rounded(target + half, TARGET_DIGITS)
        return Setting(target, step_db=0.0, band=band)


@dataclass(frozen=True, eq=False, kw_only=True)
class Oai(StackLoop):
    """OAI's loop. In the downlink, `mcs_of_cqi` (15,) is the highest MCS of each CQI from 1."""

    name = "oai"
    accepted = _AcceptedBands(max_target=_MAX_TARGET, max_gain_db=_WIDTHS[-1])

    mcs_of_cqi: IntArray | None = None

    def configured(self, setting: Setting) -> OaiLoop:
        assert setting.band is not None
        return OaiLoop(*setting.band)

    def rules(self, settings: Sequence[Setting], source: EpisodeSource, link: PacketLink) -> Rules:
        caps = None
        if self.mcs_of_cqi is not None:
            from_db = np.append(-np.inf, self.cqi_thresholds(source, link))
            caps = Thresholds(np.append(_CAP_AT_CQI_0, self.mcs_of_cqi), from_db)
        loops = map(self.configured, settings)
        return Rules(
            [OaiSteps(loop.lower, loop.upper, caps) for loop in loops],
            in_the_stack=partial(self.as_reported, source=source),
        )

    def columns(self, setting: Setting) -> dict[str, float]:
        loop = self.configured(setting)
        return {
            "loop_target": setting.target,
            "loop_target_lower": loop.lower,
            "loop_target_upper": loop.upper,
        }

    def assumptions(self) -> Iterator[Note]:
        if self.is_uplink:
            detail = "It looks up no SINR."
        else:
            detail = "Each CQI caps the MCS, for which both settings need do_CSIRS = 1."
        yield Note.assumption(
            f"The loop is that of OAI's {self.direction}. From MCS 0 on, it moves the MCS by one "
            f"every {PERIOD_MS:g} ms while the smoothed first-round BLER is outside its two "
            f"targets, and down if it sent at most {IDLE_PACKETS} packets in that time. {detail}"
        )
