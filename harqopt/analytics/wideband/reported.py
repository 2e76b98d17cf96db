"""Draws of a `Tdl` given its report.

The report is a function of the first instant's amplitudes, and no draw meets it exactly. So draws
are held near it by a narrow Gaussian *window* on their own report in dB. Before the rounds are
read, the first instant is scaled to meet the report, and the rounds follow by their regression on
it. The window is placed so that the draws' reports lie on both sides alike, and what the scaling
does to the channel's shape then cancels to first order.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from harqopt._arrays import FloatArray
from harqopt._numba.f32x16 import Singles
from harqopt.analytics.fading.tdl.law import Tdl
from harqopt.analytics.wideband.eigenmodes import eigenmodes_of
from harqopt.analytics.wideband.equaliser import sinr_of
from harqopt.analytics.wideband.fades import Fades
from harqopt.analytics.wideband.gaussian import TiltedGaussian
from harqopt.analytics.wideband.metropolis import FIRST_STEP, Population, Scores, resampled
from harqopt.analytics.wideband.resolution import points_for_reports

# The window has at most this deviation, in dB, and at most this share of the reports' own. A wider
# one allows longer moves, but scales the draws further.
MAX_WINDOW_DB = 0.3
MAX_WINDOW_SHARE = 0.5
# A report that the law gives less often than about e^-MAX_DIVERGENCE has no shapes of its own. It
# takes those of a report that rare, scaled to meet it.
MAX_DIVERGENCE = 40.0
# The first instant is drawn in blocks of this size, and there are at most this many different ones.
BLOCK = 1024
BLOCKS = 4
# The first block settles in this many passes, between which the window is moved.
SETTLING_PASSES = 8
MOVES_PER_PASS = 4
# Each later block is this many moves away from the one before.
MOVES_PER_BLOCK = 12

# The tilt that meets the report is sought on this many draws, in at most this many steps.
_PROBE_DRAWS = 256
_MAX_SEARCH_STEPS = 40
# One such step changes the power by at most this much.
_MAX_POWER_STEP_DB = 12.0
# The searches end within this many dB of the report.
_MET_DB = 0.05
# The slope of the report is measured over this change of the SNR.
_SLOPE_STEP_DB = 0.5
# A linear report is held above this, so that it has a logarithm.
_MIN_REPORT = 1e-30


@dataclass(frozen=True)
class _Window:
    """Where the draws are held.

    Attributes:
        gain_db: what is added to every draw's first instant. It is 0 unless the report is too rare.
        centre_db, deviation_db: those of the window, on a report that includes that gain.
    """

    gain_db: float
    centre_db: float
    deviation_db: float

    def log_weight(self, report_db: FloatArray) -> FloatArray:
        return -0.5 * ((report_db - self.centre_db) / self.deviation_db) ** 2


@dataclass(frozen=True)
class _Settled:
    """A window, the first block of draws in it, and the dB of report for each dB of their SNR."""

    window: _Window
    population: Population
    slope: float


class ReportedFades(Fades):
    """A law with a report. Its first instant is the report's."""

    def __init__(self, law: Tdl, layers: int) -> None:
        super().__init__(law, layers)
        assert law.report is not None
        self.report = law.report
        self.modes = eigenmodes_of(law, layers, points_for_reports(law, layers, law.report.average))
        self._regression = law.time_correlation()[1:, 0].astype(np.float32)
        # These are the blocks after the first, as far as they have been drawn.
        self._later_blocks: tuple[Population, ...] = ()

    @property
    def report_step(self) -> float | None:
        return self._settled.population.report_step

    def plain(self, rounds: int, draws: range, rng: np.random.Generator) -> Singles:
        """As in `Fades`, but the first instant repeats after `BLOCKS` blocks."""
        blocks, places = np.divmod(np.array(draws), BLOCK)
        first_instants = [
            self._block(block % BLOCKS).amplitudes[0].take(places[blocks == block], axis=-1)
            for block in np.unique(blocks).tolist()
        ]
        amplitudes = super().plain(rounds, draws, rng)
        change = np.concatenate(first_instants, axis=-1) - amplitudes[0]
        amplitudes[0] += change
        amplitudes[1:] += self._regression[:rounds, None, None, None] * change
        return amplitudes

    def of_rounds(self, amplitudes: Singles) -> tuple[Singles, FloatArray]:
        window = self._settled.window
        report_db = self._report_db(amplitudes, window.gain_db)
        # A draw that is far outside the window has no weight, so its scaling need not be right.
        missing_db = np.clip(self.report.sinr_db - report_db, -10, 10)
        gain_db = window.gain_db + missing_db / self._settled.slope
        change = amplitudes[0] * (10 ** (gain_db / 20) - 1).astype(np.float32)
        regression = self._regression[: len(amplitudes) - 1, None, None, None]
        return amplitudes[1:] + regression * change, window.log_weight(report_db)

    def _report_db(self, amplitudes: Singles, gain_db: float = 0.0) -> FloatArray:
        """Each draw's own report, if its first instant were stronger by `gain_db`."""
        snr = np.array([10 ** ((self.report.mean_snr_db + gain_db) / 10)])
        sinr = sinr_of(self.modes, amplitudes[:1], snr, range(amplitudes.shape[-1]))
        return 10 * np.log10(np.maximum(self.report.average.of(sinr[0]), _MIN_REPORT))

    def _scores(self, window: _Window, amplitudes: Singles) -> Scores:
        log_weight = window.log_weight(self._report_db(amplitudes, window.gain_db))
        return Scores(log_weight, np.ones_like(log_weight))

    def _block(self, number: int) -> Population:
        window = self._settled.window
        blocks = (self._settled.population, *self._later_blocks)
        while len(blocks) <= number:
            rng = np.random.default_rng(len(blocks))
            moved = blocks[-1].moved(partial(self._scores, window), MOVES_PER_BLOCK, rng)
            blocks = (*blocks, moved)
            self._later_blocks = blocks[1:]
        return blocks[number]

    @cached_property
    def _settled(self) -> _Settled:
        """Start from a tilted law that about meets the report, and move into the window."""
        wanted_db, rng = self.report.sinr_db, np.random.default_rng(0)
        gaussian, gain_db = self._nearest_tilt()
        amplitudes = gaussian.draw(BLOCK, rng)
        report_db = self._report_db(amplitudes, gain_db)
        deviation_db = min(MAX_WINDOW_DB, MAX_WINDOW_SHARE * float(report_db.std()))
        window = _Window(gain_db, wanted_db, deviation_db)
        inside = resampled(np.exp(window.log_weight(report_db)), BLOCK, rng)
        # The law's own density differs from the tilted one by exp(t P), and P grows with the
        # report. Moving the window against that slope cancels it.
        log_slope = float(gaussian.tilt @ gaussian.powers) * np.log(10) / 10
        window = replace(window, centre_db=wanted_db - deviation_db**2 * log_slope)

        amplitudes = amplitudes.take(inside, axis=-1)
        population = Population.of(
            amplitudes, self._scores(window, amplitudes), gaussian, report_step=FIRST_STEP
        )
        for passes_left in reversed(range(SETTLING_PASSES)):
            population = population.moved(partial(self._scores, window), MOVES_PER_PASS, rng)
            report_db = self._report_db(population.amplitudes, gain_db)
            if passes_left:
                centre_db = window.centre_db + wanted_db - float(report_db.mean())
                window = replace(window, centre_db=centre_db)
                scores = population.scores._replace(log_weight=window.log_weight(report_db))
                population = replace(population, scores=scores)

        stronger_db = self._report_db(population.amplitudes, gain_db + _SLOPE_STEP_DB)
        return _Settled(
            window, population, float((stronger_db - report_db).mean() / _SLOPE_STEP_DB)
        )

    def _nearest_tilt(self) -> tuple[TiltedGaussian, float]:
        """The first instant's tilted law whose median report is the one wanted, and a gain in dB.

        The gain makes up for the rest, if that law would be rarer than `MAX_DIVERGENCE`.
        """

        def missing_db(gaussian: TiltedGaussian, gain_db: float) -> float:
            amplitudes = gaussian.draw(_PROBE_DRAWS, np.random.default_rng(0))
            return self.report.sinr_db - float(np.median(self._report_db(amplitudes, gain_db)))

        gaussian, max_step_db = self.gaussian(0), _MAX_POWER_STEP_DB
        for _ in range(_MAX_SEARCH_STEPS):
            step_db = float(np.clip(missing_db(gaussian, 0.0), -max_step_db, max_step_db))
            if abs(step_db) < _MET_DB:
                break
            tried = gaussian.with_powers(gaussian.powers * 10 ** (step_db / 10))
            if tried.divergence <= MAX_DIVERGENCE:
                gaussian = tried
            else:
                max_step_db = abs(step_db) / 2

        gain_db = 0.0
        for _ in range(_MAX_SEARCH_STEPS):
            step_db = missing_db(gaussian, gain_db)
            if abs(step_db) < _MET_DB:
                break
            gain_db += step_db
        return gaussian, gain_db
