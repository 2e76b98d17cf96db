"""Screening saves samples, and changes neither a table's choice nor its worst values."""

import numpy as np
import pytest

import harqopt
from harqopt.analytics.sampling import model
from harqopt.optimizer.policy import cover
from harqopt.optimizer.policy.bounds.sampled_check import SampledLimitCheck

LINK = {"rate_set": "nr-cqi-64qam", "rtt_ms": 4, "rounds": 2, "outage_target": 1e-2, "jobs": 1}
ON_REPORTS = {"report_snr_db": [0, 14], "report_age_ms": 8, "max_rate_index": 8}


@pytest.mark.parametrize(
    "fields",
    [
        # The worst scenario differs from row to row.
        ON_REPORTS | {"snr_db": [3, 15], "doppler_hz": [5, 15], "cover": "snr_db,doppler_hz"},
        {"snr_db": [0, 14], "fading": "jakes", "doppler_hz": 30, "monotone": True},
    ],
)
def test_a_table_is_the_same_as_when_every_pair_is_sampled_closely(fields, monkeypatch):
    refine, refined = model._refine, []
    monkeypatch.setattr(model, "_refine", lambda *given: refined.append(1) or refine(*given))
    screened = harqopt.build_policy(**LINK | fields).to_frame()
    with_screening = len(refined)

    monkeypatch.setattr(cover, "ScreenedCheck", SampledLimitCheck)
    whole = harqopt.build_policy(**LINK | fields).to_frame()
    assert with_screening < len(refined) - with_screening
    assert len(whole) > 5
    assert screened.rate_index.tolist() == whole.rate_index.tolist()
    start_db = whole.filter(like="min_").columns[0]
    assert screened[start_db].tolist() == whole[start_db].tolist()
    np.testing.assert_allclose(screened.ltat, whole.ltat, rtol=0.005)
    np.testing.assert_allclose(screened.outage, whole.outage, rtol=0.1)
    np.testing.assert_allclose(screened.outage_1, whole.outage_1, rtol=0.1)


def test_a_cover_finds_its_worst_scenario_where_a_margin_leaves_the_lattice_by_rounding():
    # In floating point, 1.9 less 1 lies just below 0.9.
    thresholds = {"rate_index": [1], "min_snr_db": [1.9]}
    link = {"rate_set": "nr-cqi-64qam", "modem": "nr", "margin_db": 1, "outage_target": 0.1}
    covered = harqopt.assess(thresholds, rho=[0, 0.9], cover="rho", **link)
    worst = harqopt.assess(thresholds, rho=0.9, **link)
    np.testing.assert_allclose(covered.outage, worst.outage, rtol=0.01)
