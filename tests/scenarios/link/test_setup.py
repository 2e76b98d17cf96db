"""A sweep's scenario and a policy's record of it lead to one channel, MCS and outage model."""

import inspect
import json
from importlib.resources import files

import numpy as np
import pytest

from harqopt.optimizer import channels
from harqopt.optimizer.policy.plan import plan_tables
from harqopt.results.modem import mcs_of
from harqopt.scenarios import FIELDS, Purpose, load_scenarios
from harqopt.scenarios.fields import LAW_PARAMETERS
from harqopt.scenarios.link.options import Choices

MOVING = {"doppler_hz": 70, "rtt_ms": 4}
RELAY = {"gain_sr_db": 3, "gain_rd_db": -2, "relay_power_db": 1}
# Each case has its choices, its fields, and whether it needs the sampler.
CASES = {
    "exact": ({}, {"rho": 0.4, "m": 2, "combining": "chase", "snr_gap_db": 1} | RELAY, False),
    "rho for a speed": ({}, MOVING, False),
    "jakes": ({"fading": "jakes"}, {"m": 1.7, "rho_sr": 1} | MOVING | RELAY, True),
    "jakes in one round": ({"fading": "jakes"}, {"rounds": 1} | MOVING, False),
    "report": ({}, {"report_snr_db": 4, "report_age_ms": 8, "rice_k_db": 3} | MOVING, True),
    "line of sight": ({}, {"rho": 0.3, "rice_k_db": 5} | RELAY, True),
    "no fading": ({"fading": "none"}, RELAY, True),
    "block": ({"modem": "nr"}, {"rho": 0.5, "block_bits": 400}, True),
    "allocation": ({"modem": "nr"}, {"rho": 0.5, "prbs": 3, "data_res": 120}, True),
}


@pytest.mark.parametrize("case", CASES)
def test_a_batch_and_its_record_give_the_same_numerics(case):
    choices, fields, is_sampled = CASES[case]
    fields = fields | {"snr_db": 9, "outage_target": 0.01}
    choices = Choices(rate_set="nr-mcs-64qam", **choices)
    scenarios = load_scenarios(None, fields, purpose=Purpose.OPTIMIZE, choices=choices)
    (group,) = channels.groups(scenarios.batch(np.arange(1)))
    record = plan_tables(scenarios, ())[0].scenarios[0].propagation
    setup = record.setup(fields.get("report_snr_db", fields["snr_db"]))

    assert group.model.sampled == record.needs_sampling == is_sampled
    channel = channels.channel_of(setup)
    assert channel.combining is group.channel.combining
    for recorded, swept in zip(channel.links, group.channel.links, strict=True):
        np.testing.assert_allclose(recorded.snr, swept.snr, rtol=1e-12)
        assert recorded.law(0) == swept.law(0)
    candidates = np.array([0, 11, 28])
    mcs = mcs_of(setup, scenarios.link_options.rate_set, candidates)
    swept = group.mcs(np.zeros(3, dtype=np.int64), candidates)
    assert (mcs.transport_formats(), mcs.gap_db.tolist()) == (
        swept.transport_formats(),
        swept.gap_db.tolist(),
    )


@pytest.mark.parametrize("name", LAW_PARAMETERS)
def test_a_law_parameter_reaches_a_law_and_may_be_stored(name):
    assert name in inspect.signature(channels._fading_law).parameters
    text = files("harqopt.results.policy").joinpath("policy.schema.json").read_text("utf-8")
    stored = json.loads(text)["$defs"]["scenario"]["properties"][name]
    assert (stored["minimum"], stored["maximum"]) == (FIELDS[name].least, FIELDS[name].most)
