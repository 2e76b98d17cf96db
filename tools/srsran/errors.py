"""The model's error on a measured row: the SNR that it needs for the row's loss, less the row's.

So a negative error is optimistic. On a row with a known channel the model has no estimate's loss.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from harqopt._arrays import FloatArray
from harqopt.analytics.channel import Channel, Combining
from harqopt.analytics.fading.tdl.antennas import Antennas
from harqopt.analytics.fading.tdl.law import Band, Tdl
from harqopt.analytics.fading.tdl.profiles import tdl_profile
from harqopt.analytics.model import Accuracy, Mcs, TransportFormat
from harqopt.analytics.modems.srsran.loss import Loss
from harqopt.analytics.modems.srsran.modem import SrsranModem
from harqopt.analytics.sampling.model import MODEM_PROMISE, SampledModel
from tools.accuracy.nr.link import scenario_of

# The model keeps within these errors. A row on a TDL channel is itself only good to 0.3 dB.
PROMISED_DB = {"awgn": 0.3, "harq": 0.7, "tdl-a30": 0.7, "tdl-c300": 0.7}
PACKET_FIELDS = ("rate_set", "rate_index", "block_bits", "prbs", "data_res", "rounds", "combining")
FADING_FIELDS = ("rho", "doppler_hz", "rtt_ms", "report_age_ms", "report_snr_db")
PROFILES = {"tdl-a30": ("tdl-a", 30), "tdl-c300": ("tdl-c", 300)}
SCS_KHZ = 30
# A TDL row is played on so many slots, at so many points of the band. More are slower.
TDL_SLOTS, TDL_POINTS = 10_000, 25
# An error is looked for within this many dB of 0.
MAX_ERROR_DB = 4.0
# A sampled loss is taken at two SNRs this far apart, between which its logarithm is straight.
STEP_DB = 0.3


@dataclass(frozen=True, eq=False)
class Case:
    """A measured row, with its channel and its packet."""

    row: pd.Series
    channel: Channel
    transport_format: TransportFormat

    @classmethod
    def of(cls, row: pd.Series) -> "Case":
        fields = row[["snr_db", *PACKET_FIELDS, *FADING_FIELDS]].dropna().to_dict()
        if row.family != "harq":
            fields["rho"] = 0
        return cls(row, *scenario_of(fields))

    def modem(self, loss: Loss) -> SrsranModem:
        if self.row.channel_estimate == "known":
            loss = replace(loss, narrow_noise=0, weak_noise=0, weak_narrow_noise=0)
        return SrsranModem(loss)

    def error_db(self, loss: Loss) -> float:
        modem, measured = self.modem(loss), self.row.ref_outage
        if self.row.family == "harq":
            at_row = self.sampled_outage(modem, 0.0)
            step_db = math.copysign(STEP_DB, at_row - measured)
            moved = self.sampled_outage(modem, step_db)
            return step_db * math.log(at_row / measured) / math.log(at_row / moved)
        outage = self._in_awgn(modem) if self.row.family == "awgn" else self._on_taps(modem)

        def excess(shift_db: float) -> float:
            return outage(10 ** ((self.row.snr_db + shift_db) / 10)) - measured

        return brentq(excess, -MAX_ERROR_DB, MAX_ERROR_DB, xtol=1e-4)

    def sampled_outage(self, modem: SrsranModem, shift_db: float) -> float:
        """The loss of a `harq` row with every round's SNR raised by `shift_db`."""
        rate, *whole = (np.array([value]) for value in self.transport_format)
        mcs = Mcs(rate, np.array([-shift_db]), *whole)
        outage = SampledModel(modem, MODEM_PROMISE).outage(self.channel, mcs, Accuracy())
        return float(outage.probability[0, -1])

    def _in_awgn(self, modem: SrsranModem) -> Callable[[float], float]:
        def outage(snr: float) -> float:
            return modem.undecoded(np.array([[snr]]), self.transport_format, Combining.IR).item()

        return outage

    def _on_taps(self, modem: SrsranModem) -> Callable[[float], float]:
        band = Band(12 * int(self.row.prbs), SCS_KHZ)
        law = Tdl(tdl_profile(*PROFILES[self.row.family]), band, Antennas(), rounds=1)
        gains = law.draw_sinr(np.ones(1), 1, TDL_SLOTS, np.random.default_rng(0), TDL_POINTS)
        gains = (gains / gains.mean(axis=1, keepdims=True)).astype(np.float32)
        on_band = self.transport_format._replace(subcarriers=band.subcarriers)

        def outage(snr: float) -> float:
            return modem.undecoded_over_band(gains * snr, on_band, Combining.IR).mean()

        return outage


def cases_of(rows: pd.DataFrame) -> list[Case]:
    return [Case.of(row) for _, row in rows.iterrows()]


def errors_db(cases: list[Case], loss: Loss) -> FloatArray:
    return np.array([case.error_db(loss) for case in cases])
