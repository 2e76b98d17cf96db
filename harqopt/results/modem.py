"""The modem that a run or a policy names, and how the rates of a set are sent through it.

`optimizer` builds its outage models on these two functions. They lie here because a stored policy
needs them too: its export asks the modem at which SNR a terminal reports each CQI. The real modems
are imported on use.
"""

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.analytics.model import Mcs, Modem
from harqopt.analytics.modems.ideal import IdealModem
from harqopt.scenarios.link.options import ModemKind
from harqopt.scenarios.link.setup import LinkSetup
from harqopt.scenarios.rates.rate_set import RateSet

SUBCARRIERS_PER_PRB = 12


def modem_for(modem: ModemKind, rate_set: RateSet | None) -> Modem:
    """The modem of that kind. The user's BLER curves come with the rate set."""
    if modem is ModemKind.IDEAL:
        return IdealModem()
    if modem is ModemKind.CURVES:
        from harqopt.analytics.modems.curves import CurveModem
        from harqopt.analytics.modems.waterfall import Measured

        assert rate_set is not None
        by_candidate = []
        for curves in rate_set.curves:
            measured = [
                Measured(curve.block_bits, curve.snr_db, curve.bler, curve.extrapolated)
                for curve in curves
            ]
            by_candidate.append(tuple(measured))
        return CurveModem(tuple(by_candidate), like_nr=rate_set.is_nr)
    if modem is ModemKind.SRSRAN:
        from harqopt.analytics.modems.srsran.modem import SrsranModem

        return SrsranModem()
    from harqopt.analytics.modems.nr.modem import NrModem

    return NrModem()


def mcs_of(
    setup: LinkSetup,
    rate_set: RateSet,
    candidate: IntArray,
    rows: IntArray | None = None,
    *,
    layers: IntArray | None = None,
) -> Mcs:
    """How some candidates of a rate set are sent.

    Args:
        setup: gives the gap and the size of a packet.
        rate_set: gives the rates, the modulation orders, and any gaps of their own.
        candidate: (k,), positions in the rate set.
        rows: (k,), the scenario of each candidate. By default, all are in the first.
        layers: (k,), the layers of each. They may be left out if the setup has a single rank.
    """
    if rows is None:
        rows = np.zeros(len(candidate), dtype=np.int64)
    if layers is None:
        (only_rank,) = setup.ranks
        layers = np.full(len(candidate), only_rank)

    def in_rows(values: FloatArray) -> FloatArray:
        # An array of one value stands for every scenario.
        return values.repeat(len(rows)) if len(values) == 1 else values[rows]

    mcs = Mcs(
        rate=rate_set.rate[candidate],
        gap_db=rate_set.gap_of(candidate, in_rows(setup.snr_gap_db)),
        candidate=candidate,
        modulation_order=rate_set.orders[candidate],
        block_bits=np.fmax(in_rows(setup.block_bits), 0).astype(np.int64),  # NaN becomes 0.
        symbols=np.zeros(len(candidate), dtype=np.int64),
        layers=layers,
        subcarriers=SUBCARRIERS_PER_PRB * np.fmax(in_rows(setup.band_prbs), 0).astype(np.int64),
    )
    return mcs.in_allocation(in_rows(setup.prbs), in_rows(setup.data_res))
