"""Draws of a `Tdl` given its report.

`report_window` holds the first instant near the report. Before the rounds are read, that instant is
scaled to meet the report, and the rounds follow by their regression on it. The draws' own reports
lie on both sides alike, so what the scaling does to the channel's shape cancels to first order.

A report that is too rare to be reached takes the shapes of the rarest that was, scaled to meet it.
"""

from dataclasses import replace

import numpy as np

from harqopt._arrays import FloatArray, Singles
from harqopt.analytics.fading.tdl.law import Tdl
from harqopt.analytics.wideband.fades import Fades
from harqopt.analytics.wideband.report_window import CHANNELS, Reporter, held_at

# The gain that meets the report is sought to this many dB, in at most this many steps.
_MET_DB = 0.005
_MAX_SEARCH_STEPS = 40
# The report's slope is measured over this change of the SNR.
_SLOPE_STEP_DB = 0.5
# A draw whose report is further off than this has no weight, so its scaling need not be right.
_MAX_MISS_DB = 10.0


class ReportedFades(Fades):
    """A law with a report. Its first instant is the report's."""

    def __init__(self, law: Tdl, layers: int) -> None:
        super().__init__(law, layers)
        report = law.report
        assert report is not None
        at_the_report = replace(law, rounds=1, doppler=0.0, report=None)
        self._reporter = Reporter(at_the_report, layers, report.mean_snr_db, report.average)
        held = held_at(self._reporter, report.sinr_db)
        self._held_db = held.mean_db
        self._window, self.report_step = held.window, held.population.report_step
        # Resampling has left related draws side by side. The line of sight has turned since.
        order = np.random.default_rng(0).permutation(CHANNELS)
        self._first_instants = _turned(held.population.amplitudes.take(order, axis=-1), law)
        self._regression = law.time_correlation()[1:, 0, None, None, None].astype(np.float32)

        self._gain_db = self._gain_to(report.sinr_db)
        # This is the dB of report for each dB of SNR. Several layers make it less than 1.
        rise_db = self._mean_db(self._gain_db + _SLOPE_STEP_DB) - self._mean_db(self._gain_db)
        self._slope = rise_db / _SLOPE_STEP_DB

    @property
    def size(self) -> int:
        return self._first_instants.nbytes

    def plain(self, rounds: int, draws: range, rng: np.random.Generator) -> Singles:
        """As in `Fades`, but the first instant repeats after `CHANNELS` draws."""
        amplitudes = super().plain(rounds, draws, rng)
        change = self._first_instants[0].take(draws, axis=-1, mode="wrap") - amplitudes[0]
        amplitudes[0] += change
        amplitudes[1:] += self._regression[:rounds] * change
        return amplitudes

    def of_rounds(self, amplitudes: Singles) -> tuple[Singles, FloatArray]:
        report_db = self._reporter.report_db(amplitudes)
        missing_db = np.clip(self._held_db - report_db, -_MAX_MISS_DB, _MAX_MISS_DB)
        gain_db = self._gain_db + missing_db / self._slope
        change = amplitudes[0] * (10 ** (gain_db / 20) - 1).astype(np.float32)
        of_rounds = amplitudes[1:] + self._regression[: len(amplitudes) - 1] * change
        return of_rounds, self._window.log_weight(report_db)

    def _mean_db(self, gain_db: float) -> float:
        return float(self._reporter.report_db(self._first_instants, gain_db).mean())

    def _gain_to(self, wanted_db: float) -> float:
        gain_db = 0.0
        for _ in range(_MAX_SEARCH_STEPS):
            missing_db = wanted_db - self._mean_db(gain_db)
            if abs(missing_db) < _MET_DB:
                break
            gain_db += missing_db
        return gain_db


def _turned(amplitudes: Singles, law: Tdl) -> Singles:
    """Amplitudes whose line of sight had the phase 0, turned to its phase at the report."""
    angle = np.angle(law.line_of_sight()[0])
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]], np.float32)
    return np.asarray(turn @ amplitudes)
