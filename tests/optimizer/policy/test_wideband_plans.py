"""What a policy records of a band, antennas and layers, and how far its promise carries over."""

import numpy as np
import pytest

import harqopt
from harqopt.optimizer import channels
from harqopt.optimizer.policy.plan import plan_tables
from harqopt.results.policy import PolicyScenario
from harqopt.results.policy.carrier import eligibility_in
from harqopt.results.policy.channel_text import channel_text
from harqopt.results.policy.safe_sides import (
    Side,
    holds_at_higher_snrs,
    may_lie_between,
    safe_side,
)
from harqopt.scenarios import load_rate_set, load_scenarios
from harqopt.scenarios.link.options import Choices

RATES = "nr-mcs-64qam"
MOVING = {"doppler_hz": 10, "rtt_ms": 4}
TDL = {"fading": "tdl-c", "delay_spread_ns": 300, "prbs": 8, "scs_khz": 30} | MOVING
REPORT = {"report_snr_db": 4, "report_age_ms": 8} | MOVING
TWO_LAYERS = {"rx_antennas": 2, "layers": 2}
CARRIER = {"fading": "tdla30", "bandwidth_mhz": 5, "scs_khz": 30, "modem": "nr"} | MOVING


def loaded(fields):
    fields = {"snr_db": 9, "outage_target": 0.01} | fields
    choices = Choices(fields.pop("modem", None), fields.pop("fading", None), RATES)
    return load_scenarios(None, fields, choices=choices)


def recorded(fields):
    return plan_tables(loaded(fields), ())[0].scenarios[0]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        (TDL, "TDL-C with a delay spread of 300 ns, on 8 PRBs at 30 kHz; 1 receive antenna; 1 "),
        (CARRIER | {"rx_antennas": 4, "max_layers": 3}, "on 11 PRBs at 30 kHz; 4 receive"),
        (TDL | REPORT | TWO_LAYERS | {"report_average": "log"}, "2 layers; reports are the log"),
        ({"rho": 0.5, "rx_antennas": 3, "antenna_correlation": "high"}, "with high correlation"),
        (REPORT | {"rx_antennas": 2, "m": 2}, "flat fading; 2 receive antennas with low"),
    ],
)
def test_a_stored_scenario_gives_the_link_of_its_fields(fields, words):
    scenarios = loaded(fields)
    batch = scenarios.batch(np.arange(1))
    scenario = recorded(fields)
    model = scenario.propagation
    stored = PolicyScenario.from_description(scenario.describe(), model.modem, model.fading)
    assert stored == scenario
    assert words in channel_text(model)

    setup = stored.propagation.setup(fields.get("report_snr_db", 9))
    link, swept = channels.channel_of(setup).sd, channels.channel_of(batch.setup()).sd
    assert link.laws == swept.laws
    np.testing.assert_allclose(link.snr, swept.snr, rtol=1e-12)
    assert setup.ranks == batch.setup().ranks


def test_every_mcs_fits_the_carrier_that_it_fills():
    assert eligibility_in(recorded(CARRIER), load_rate_set(RATES)).fitting.all()


@pytest.mark.parametrize(
    ("fields", "name", "side"),
    [
        (TDL, "prbs", Side.NEITHER),
        (TDL, "scs_khz", Side.NEITHER),
        (TDL, "delay_spread_ns", Side.NEITHER),
        (TDL, "snr_gap_db", Side.BELOW),
        (TDL | TWO_LAYERS, "layers", Side.NEITHER),
        (TDL | TWO_LAYERS, "rx_antennas", Side.ABOVE),
        (TDL | TWO_LAYERS | {"antenna_correlation": "medium"}, "rx_antennas", Side.NEITHER),
        (TDL | REPORT, "rx_antennas", Side.NEITHER),
        (TDL | {"rx_antennas": 4, "max_layers": 2}, "max_layers", Side.ABOVE),
        ({"rounds": 1, "rx_antennas": 2}, "m", Side.ABOVE),
        ({"rounds": 1} | TWO_LAYERS, "m", Side.NEITHER),
    ],
)
def test_only_what_is_proved_is_taken_to_be_safer(fields, name, side):
    assert safe_side(recorded(fields), name) is side


def test_what_holds_for_one_fade_a_round_is_not_assumed_of_layers():
    rates = load_rate_set(RATES)
    first_round = REPORT | {"rounds": 1, "rx_antennas": 2, "modem": "nr"}
    assert holds_at_higher_snrs(recorded(first_round), rates)
    assert not holds_at_higher_snrs(recorded(first_round | TWO_LAYERS), rates)
    assert may_lie_between(recorded({"rho": 0.5, "rx_antennas": 2}), "rho")
    assert not may_lie_between(recorded({"rho": 0.5} | TWO_LAYERS), "rho")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (REPORT | {"max_layers": 2}, "[Gg]ive layers"),
        ({"max_layers": [1, 2], "cover": "max_layers"}, "Take max_layers out of the cover"),
        ({"layers": [1, 2], "cover": "layers"}, "give max_layers instead"),
    ],
)
def test_layers_that_no_table_can_serve_are_refused(fields, message):
    with pytest.raises(harqopt.InputError, match=message):
        harqopt.build_policy(
            rate_set=RATES, snr_db=9, outage_target=0.01, rx_antennas=2, **TDL | fields
        )


def test_independent_antennas_give_the_exact_table_of_the_combined_link():
    fields = {"rho": 0.5, "outage_target": 0.01, "rate_set": "lte-cqi", "snr_db": [0, 6]}
    antennas = harqopt.build_policy(rx_antennas=4, m=1.5, **fields)
    combined = harqopt.build_policy(m=6, snr_gap_db=-10 * np.log10(4), **fields)
    assert antennas.table().status == "ok"
    assert antennas.table().intervals == combined.table().intervals
