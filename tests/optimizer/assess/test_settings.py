"""Each table is assessed for all that it states: its own options, margin and covered values."""

import json

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt.optimizer.assess.plan import AssessmentPlan
from harqopt.optimizer.policy import plan
from harqopt.results.policy import Interval, Policy, PolicyTable
from harqopt.scenarios import load_scenarios
from harqopt.scenarios.fields import DEMAND_FIELDS, FIELDS, LOOP_FIELDS, RATE_FIELDS
from harqopt.scenarios.link.options import Choices
from harqopt.scenarios.tables.options import ReadOptions

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")
PLAIN = {"rate_set": "lte-cqi", "rho": 0.5, "rounds": 2, "outage_target": 0.1}
AGED = {"rate_set": "lte-cqi", "snr_db": 10, "doppler_hz": 76, "rtt_ms": 4, "rounds": 1}
TWO_ROWS = pd.DataFrame({"rate_index": [2, 4], "snr": [3.0, 8.0]})
CURVES = pd.DataFrame(
    {"cqi": [2] * 3 + [4] * 3, "snr_db": [-3, -2, -1, 1, 2, 3], "bler": [1, 0.1, 1e-3] * 2}
)


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("rate_set", ["nr-cqi-256qam", "nr-cqi-64qam-lowse"]),
        ("modem", ["nr", "ideal"]),
        ("fading", ["constant-rho", "none"]),
        ("margin_db", [2, 0]),
    ],
)
@pytest.mark.parametrize("named", [{}, {"vendor": [*"AABB"]}, {"m": [1, 1, 2, 2]}])
def test_each_table_of_a_file_has_its_own_options(option, words, named):
    fields = {name: value for name, value in PLAIN.items() if name != option}
    fields |= {"max_rate_index": 4, "rounds": 1}
    tables = pd.concat([TWO_ROWS.assign(**{option: word}) for word in words]).assign(**named)
    together = harqopt.assess(tables, **fields)
    alone = [
        harqopt.assess(TWO_ROWS, m=m, **fields, **{option: word})
        for word, m in zip(words, named.get("m", [1] * 4)[::2], strict=True)
    ]
    assert together[option].tolist() == np.repeat(words, 2).tolist()
    for name in ("outage", "safe_snr_db", "meets_limits", "status"):
        assert together[name].tolist() == pd.concat(alone)[name].tolist()
    assert together["outage"][0] > 1.2 * together["outage"][2]


def test_each_table_of_a_file_has_its_own_axis():
    tables = pd.concat([TWO_ROWS.assign(report_age_ms=age) for age in (1, None)])
    found = harqopt.assess(tables, outage_target=0.1, max_rate_index=4, **AGED)
    assert found["assess_axis"].tolist() == ["report_snr_db"] * 2 + ["snr_db"] * 2
    assert sum("are taken to be on" in note for note in found.attrs["notes"]) == 2


@pytest.mark.parametrize(
    "column",
    [{"modem": ["nr", "ideal"]}, {"modem": "curves"}, {"fading": "AWGN"}, {"margin_db": [1, 2]}],
)
def test_an_option_that_cannot_be_applied_is_named(column):
    with pytest.warns(harqopt.HarqoptWarning, match=f"column {next(iter(column))}: not read"):
        harqopt.assess(TWO_ROWS.assign(**column), **PLAIN)


def test_a_younger_report_can_be_the_worst_of_a_cover(cli):
    ages = {"report_age_ms": [5, 8], "cover": "report_age_ms"}
    policy = harqopt.build_policy(report_snr_db=[18, 20], outage_target=0.1, **ages, **AGED)
    policy.save("p.json")
    assert cli("assess", "p.json", "--outage-target", 0.06, "-o", "a.csv").status == 1
    assert pd.read_csv("a.csv")["outage"].max() == pytest.approx(0.081, rel=0.05)
    oldest = harqopt.assess(policy, report_age_ms=8)
    assert oldest["outage"].max() == pytest.approx(0.030, rel=0.05)

    policy.save("p.csv")
    with pytest.raises(harqopt.InputError, match="covers several values of report_age_ms"):
        harqopt.assess("p.csv", **AGED)
    assert harqopt.assess("p.csv", **ages, **AGED)["outage"].max() > 0.06


MOTION = {"rho": None, "speed_kmh": 30, "carrier_ghz": 2, "rtt_ms": 4}
REPORTS = {"rho": None, "report_snr_db": 5, "report_age_ms": 5, "doppler_hz": 20, "rtt_ms": 4}
CARRIER = {"modem": "nr", "scs_khz": 30, "bandwidth_mhz": 20}
TDL = {
    "fading": "tdl-a",
    "bandwidth_mhz": 5,
    "scs_khz": 30,
    "rho": None,
    "doppler_hz": 10,
    "rtt_ms": 4,
}
# For each field, two values and the other fields that it needs.
VALUES = {
    **{name: ([-3, 2], {}) for name in FIELDS if name.endswith("_db")},
    **{name: ([1, 2], {}) for name in ("m", "m_sd", "m_sr", "m_rd", "rounds", "max_rate")},
    **{name: ([0.01, 0.05], {}) for name in FIELDS if FIELDS[name].fraction},
    **{name: ([3, 4], MOTION) for name in ("speed_kmh", "carrier_ghz", "rtt_ms")},
    "snr_db": ([3, 9], REPORTS | {"gain_sd_db": 2}),
    "report_age_ms": ([5, 8], REPORTS),
    "doppler_hz": ([5, 50], {"rtt_ms": 4, "fading": "jakes"}),
    "source_power_db": (["0 3", "1"], {}),
    "relay": ([True, False], {"gain_sr_db": 3}),
    "combining": (["ir", "chase"], {"fading": "none"}),
    "path_loss_exponent": ([2, 4], {"relay_position": 0.4}),
    "max_mean_rounds": ([1.2, 1.5], {}),
    "max_rate_index": ([4, 9], {}),
    "block_bits": ([300, 9000], {"modem": CURVES}),
    "prbs": ([2, 20], CARRIER),
    "data_res": ([72, 144], CARRIER | {"prbs": 4}),
    "scs_khz": ([15, 30], CARRIER),
    "harq_processes": ([2, 16], CARRIER | MOTION),
    "bandwidth_mhz": ([5, 10], CARRIER),
    "delay_spread_ns": ([30, 300], TDL),
    "rx_antennas": ([1, 4], {}),
    "antenna_correlation": (["low", "high"], {"rx_antennas": 2}),
    "layers": ([1, 2], REPORTS | {"rx_antennas": 2}),
    "report_average": (["log", "harmonic"], REPORTS | TDL | {"delay_spread_ns": 100}),
}


def planned(source, fields, cover):
    """A policy with the scenarios that `build_policy` would give it, and two rows for each."""
    fields = {name: value for name, value in (PLAIN | fields).items() if value is not None}
    choices = Choices(*(fields.pop(name, None) for name in ("modem", "fading", "rate_set")))
    scenarios = load_scenarios(source, {"snr_db": 5} | fields, choices=choices)
    rates = scenarios.link_options.rate_set
    rows = tuple(Interval(3.0 * at, int(rates.index[at]), rates.rate[at]) for at in (0, 1))
    plans = plan.plan_tables(scenarios, cover)
    tables = tuple(PolicyTable(one.fields, one.scenarios, one.span_db, rows) for one in plans)
    return Policy(rates, tables, margin_db=0.5, cover=cover)


def assert_own_scenarios(policy):
    nothing = None, {}, ReadOptions(), Choices()
    cases = AssessmentPlan.of(policy, *nothing, cover=(), index_column=None).cases
    for case, table in zip(cases, policy.tables, strict=True):
        assert (case.margin_db, case.rate_set.describe()) == (0.5, policy.rate_set.describe())
        for found, own in zip(case.scenarios, table.scenarios, strict=True):
            assert vars(found) | {"given": None} == vars(own) | {"given": None}


@pytest.mark.parametrize(
    "name",
    sorted(
        FIELDS.keys() - {*RATE_FIELDS, *LOOP_FIELDS, *DEMAND_FIELDS, "report_snr_db", "max_layers"}
    ),
)
def test_a_policy_is_assessed_in_its_own_scenarios_whatever_it_covers(name):
    values, needs = VALUES[name]
    for cover in ((name,), ()):
        assert_own_scenarios(planned(None, needs | {name: values}, cover))


def test_so_is_one_from_a_site_list_with_empty_cells():
    sites = pd.DataFrame(
        [
            {"rho": 0.3, "gain_sr_db": 3, "block_bits": 500},
            {"rho": 0.6, "prbs": 4},
            {"speed_kmh": 30, "carrier_ghz": 2, "rtt_ms": 4, "relay_position": 0.4},
        ]
    )
    for cover in (tuple(sites), ()):
        assert_own_scenarios(planned(sites, {"rho": None, "modem": "nr"}, cover))


def test_so_is_one_on_a_tdl_channel_from_a_site_list_with_empty_cells():
    sites = pd.DataFrame([{"rx_antennas": 2, "prbs": 4}, {"antenna_correlation": "high"}])
    assert_own_scenarios(planned(sites, TDL | {"fading": "tdla30", "modem": "nr"}, ()))


def test_another_fading_replaces_the_fields_that_it_has_no_use_for():
    def channel(thresholds, fading, **fields):
        rest = ReadOptions(), Choices(fading=fading, rate_set="lte-cqi")
        found = AssessmentPlan.of(thresholds, None, fields, *rest, cover=(), index_column=None)
        model = found.cases[0].scenarios[0].propagation
        return model.links[0].m, model.band and model.band.delay_spread_ns

    band = {"prbs": 4, "scs_khz": 30, "doppler_hz": 10, "rtt_ms": 4, "delay_spread_ns": 100}
    assert channel(planned(None, {"m": 3}, ()), "tdl-b", **band) == (1, 100)
    assert channel(TWO_ROWS.assign(m=3, outage_target=0.1), "tdl-b", **band) == (1, 100)
    assert channel(planned(None, TDL | {"delay_spread_ns": 30}, ()), "jakes", m=2) == (2, None)


def test_a_column_of_layers_is_read_only_beside_antennas():
    ranked = pd.concat([TWO_ROWS.assign(layers=layers) for layers in (1, 2)])
    alone = harqopt.assess(ranked.assign(delay_spread_ns="long"), **PLAIN)
    assert alone.ltat.tolist() == 2 * harqopt.assess(TWO_ROWS, **PLAIN).ltat.tolist()
    assert "column layers: not read" in " ".join(alone.attrs["notes"])

    given = PLAIN | {"rx_antennas": 2}
    choices = Choices(rate_set=given.pop("rate_set"))
    found = AssessmentPlan.of(
        ranked, None, given, ReadOptions(), choices, cover=(), index_column=None
    )
    assert [case.scenarios[0].propagation.layers for case in found.cases] == [1, 2]


def test_thresholds_are_not_assessed_with_a_choice_of_layers():
    with pytest.raises(harqopt.InputError, match="Give --layers instead"):
        harqopt.assess(TWO_ROWS, rx_antennas=2, max_layers=2, **PLAIN)


def test_a_policy_on_curves_is_assessed_on_them_unless_another_modem_is_given():
    policy = harqopt.build_policy(snr_db=[5, 15], modem=CURVES, **PLAIN | {"rounds": 1})
    for given in ({}, {"rate_set": "lte-cqi"}):
        found = harqopt.assess(policy, **given)
        np.testing.assert_allclose(found["outage"], policy.to_frame()["outage"], rtol=0.01)
    assert harqopt.assess(policy, modem="ideal")["best_rate_index"].max() > 4
    with pytest.raises(harqopt.InputError, match="holds the BLER curves of its own rate set"):
        harqopt.assess(policy, rate_set="nr-cqi-64qam")


def test_the_sizes_of_an_exports_packets_part_no_tables():
    export = pd.concat([TWO_ROWS.assign(m=m, block_bits=[40, 96]) for m in (1, 2)])
    found = harqopt.assess(export.assign(allowance_db=0.3), **PLAIN)
    assert found["max_snr_db"].isna().tolist() == [False, True, False, True]


def test_a_margin_applies_unless_another_is_given(cli):
    policy = harqopt.build_policy(snr_db=[5, 9], margin_db=1, **PLAIN)
    stated, none, wider = (harqopt.assess(policy, margin_db=db) for db in (None, 0, 1.5))
    np.testing.assert_allclose(stated["safe_snr_db"], none["safe_snr_db"] + 1)
    assert (stated["meets_limits"].all(), wider["meets_limits"].all()) == (True, False)
    policy.save("p.json")
    assert cli("assess", "p.json", "--margin-db", 1.5).status == 1
    assert "outside 0 to 40" in cli("assess", "p.json", "--margin-db", -1).err


def test_a_damaged_policy_is_not_read_as_a_table(tmp_path, single):
    single.save(tmp_path / "p.json")
    document = json.loads((tmp_path / "p.json").read_text()) | {"margin_db": "wide"}
    (tmp_path / "p.json").write_text(json.dumps(document))
    with pytest.raises(harqopt.InputError, match="is a damaged policy"):
        harqopt.assess(tmp_path / "p.json", **PLAIN)


def test_an_mcs_that_does_not_fit_its_carrier_is_neither_chosen_nor_passed(cli):
    """The narrow carrier has 264 resource elements, and a round of index 6 needs 231, of 5, 310."""
    sites = pd.DataFrame({"snr_db": [0, 12], "scs_khz": 30, "bandwidth_mhz": [5, 100]})
    fields = PLAIN | {"modem": "nr", "block_bits": 272, "data_res": 24, "max_rate_index": 6}
    policy = harqopt.build_policy(sites, **fields)
    narrow, wide = (set(policy.table(bandwidth_mhz=mhz).steps()[0]) for mhz in (5, 100))
    assert (narrow, 5 in wide) == ({-1, 6}, True)
    assert any(note.startswith("Index 1, 2, 3, 4") for note in policy.notes)
    policy.save("p.json")
    explained = cli("lookup", "p.json", "--bandwidth-mhz", 5, "--snr-db", 9, "--explain").out
    assert explained.count("does not fit the carrier") == 5

    found = harqopt.assess(TWO_ROWS, scs_khz=30, bandwidth_mhz=5, **fields)
    assert not found["meets_limits"].any()
    assert set(found["message"]) == {"its round does not fit the carrier"}
