"""What a simulated channel yields in a block, whether it is flat or wideband."""

from typing import NamedTuple, Protocol

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.analytics.closed_loop.packets import Integers
from harqopt.analytics.closed_loop.simulated.amplitudes import Correlation
from harqopt.analytics.closed_loop.simulated.levels import Levels
from harqopt.analytics.closed_loop.simulated.schedule import Block


class Heard(NamedTuple):
    """`snr` and `failed_rounds` as in `Packets`, and the linear SNR that each report measures."""

    snr: FloatArray
    report_snr: FloatArray
    failed_rounds: Integers | None = None


class Fading(Protocol):
    """The fast fading of a link, apart from its correlation in time."""

    @property
    def fades(self) -> bool:
        """Whether the SNR ever differs from its mean."""

    def block_packets(self, rounds: int) -> int:
        """How many packets a block should have. Longer blocks take more memory."""

    def hear(
        self,
        block: Block,
        correlation: Correlation,
        levels: Levels,
        link: PacketLink,
        decode_draw: FloatArray,
        rng: np.random.Generator,
    ) -> Heard:
        """Draw the fading of a block, independently of the other blocks."""
