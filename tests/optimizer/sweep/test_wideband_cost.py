"""A wideband sweep is cut and forecast by the curves that its rows share."""

import itertools

from harqopt.optimizer.approximate import Method
from harqopt.optimizer.sweep.sweep import Sweep
from harqopt.scenarios import load_scenarios
from harqopt.scenarios.fields import Purpose
from harqopt.scenarios.link.options import Choices

CELL = {"prbs": 8, "scs_khz": 30, "rounds": 1, "rx_antennas": 2}


def sweep_of(purpose, rate_set="lte-cqi", **fields):
    choices = Choices(fading="tdla30", rate_set=rate_set)
    scenarios = load_scenarios(None, CELL | fields, purpose, choices=choices)
    if purpose is Purpose.OUTAGE:
        return Sweep.of_outages(scenarios, Method(), details=False)
    return Sweep.of_best_rates(scenarios, Method())


def test_many_snrs_share_the_curves_of_a_rate_set_and_fill_long_chunks():
    plan = sweep_of(Purpose.OPTIMIZE, snr_db="0:30:0.01", max_layers=2, outage_target=0.1).plan
    assert plan.curves == 2 * 15
    assert plan.size > 100


def test_each_rate_on_each_band_has_a_curve_and_few_fill_a_chunk():
    plan = sweep_of(Purpose.OUTAGE, None, snr_db=[0, 9], rate="1:20:1", prbs=[4, 8]).plan
    assert plan.curves == 40
    assert plan.chunks > 4


def test_rows_of_one_curve_are_neighbours():
    rate_index = [2, 5, 9]
    sweep = sweep_of(Purpose.OUTAGE, snr_db="1:40:1", rate_index=rate_index)
    assert sweep.plan.curves == len(rate_index)
    in_work_order = sweep.scenarios.batch(sweep.scenarios.work_rows(0, sweep.plan.rows))
    runs = itertools.groupby(in_work_order.value("rate_index"))
    assert [index for index, _ in runs] == rate_index
