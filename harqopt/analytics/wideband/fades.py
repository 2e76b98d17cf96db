"""Draws of a `Tdl` with some number of layers, as the sampler takes them."""

import numpy as np

from harqopt._arrays import FloatArray, Singles
from harqopt.analytics.fading.tdl.law import Tdl
from harqopt.analytics.wideband.eigenmodes import eigenmodes_of
from harqopt.analytics.wideband.gaussian import TiltedGaussian


class Fades:
    """A law without a report, whose instants are its rounds. `reported` has the other kind."""

    def __init__(self, law: Tdl, layers: int) -> None:
        self.law = law
        # The amplitudes are the same at any number of points, so one will do here.
        self.modes = eigenmodes_of(law, layers, points=1)
        self.report_instants = len(law.instants()) - law.rounds
        # This is the move that suits the report's instant, if there is one.
        self.report_step: float | None = None

    @property
    def size(self) -> int:
        """The bytes of the draws that it keeps."""
        return 0

    def gaussian(self, rounds: int) -> TiltedGaussian:
        """The law of the amplitudes up to the last of `rounds`, whatever was reported."""
        return TiltedGaussian.of(self.law, self.modes, self.report_instants + rounds)

    def plain(self, rounds: int, draws: range, rng: np.random.Generator) -> Singles:
        """Amplitudes up to the last of `rounds`. Different `draws` are independent."""
        return self.gaussian(rounds).draw(len(draws), rng)

    def of_rounds(self, amplitudes: Singles) -> tuple[Singles, FloatArray]:
        """The amplitudes that the rounds meet, and each draw's `Scores.log_weight`."""
        return amplitudes, np.zeros(amplitudes.shape[-1])
