"""The best candidate of a rate set, against evaluating them all."""

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt.scenarios import load_rate_set
from tests.optimizer.policy import brute

SNRS_DB = np.arange(-20, 30, 3.5)
MODEM = pd.DataFrame(
    {"index": [9, 4, 6, 2], "rate": [1.5, 4.0, 0.5, 2.5], "awgn_snr_db": [3.0, 15.5, None, 7.0]}
)


@pytest.mark.parametrize("rate_set", ["nr-mcs-64qam", MODEM], ids=["3gpp", "modem"])
@pytest.mark.parametrize(
    "fields",
    [
        {"m": 6, "rho": 0.3, "gain_sr_db": 2, "gain_rd_db": -20, "outage_target": 0.05},
        {"rho": 0.5, "outage_target": 1e-3, "max_rate": 3, "snr_gap_db": 2},
        {"rho": 0.9, "outage_target": 0.1, "first_outage_target": 0.4, "combining": "chase"},
        {"m": 3, "rho": 0, "outage_target": 0.5, "max_mean_rounds": 1.5},
        {"m": 2, "rounds": 1, "outage_target": 0.2},
    ],
)
def test_optimize_picks_the_best_feasible_member(fields, rate_set):
    rates = load_rate_set(rate_set)
    found = harqopt.optimize(snr_db=SNRS_DB, rate_set=rate_set, **fields)
    every = brute.scan(fields, rates, SNRS_DB, negligible=1e-60)
    ltat = np.where(every.load <= 1, every.ltat, 0)
    rows, best = np.flatnonzero(ltat.any(axis=1)), ltat.argmax(axis=1)

    assert 0 < len(rows) < len(SNRS_DB)
    assert found.status.tolist() == np.where(ltat.any(axis=1), "ok", "infeasible").tolist()
    assert found.rate.drop(rows).isna().all()
    assert found.rate_index[rows].tolist() == rates.index[best[rows]].tolist()
    assert (
        found.binding[rows].tolist() == (every.ltat.max(axis=1) > ltat.max(axis=1))[rows].tolist()
    )
    np.testing.assert_allclose(found.ltat, ltat.max(axis=1), rtol=1e-5)
    np.testing.assert_allclose(
        found.outage[rows], every.outage[rows, best[rows]], rtol=1e-2, atol=0
    )
