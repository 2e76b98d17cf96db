"""Every version of the policy format opens whole."""

import json
import re

import pytest

import harqopt
from harqopt.results.policy.document import json_text
from harqopt.results.policy.scenario import BandRecord


def test_version_1_gains_what_a_new_build_records(data, tmp_path):
    old = harqopt.load_policy(data / "formats" / "policy-v1.json")
    assert (old.axis, old.modem) == ("snr_db", "ideal")
    for table in old.tables:
        rows = [row for row in table.intervals if row.rate]
        for row in rows[:3]:
            candidate = old.rate_set.candidate_of(row.rate_index)
            first = []
            for scenario in table.scenarios:
                model = scenario.propagation
                found = harqopt.outage(
                    snr_db=row.min_snr_db - old.margin_db + model.source_power_db[0],
                    snr_gap_db=float(old.rate_set.gap_of(candidate, model.snr_gap_db)),
                    m=model.links[0].m,
                    rounds=1,
                    rate=row.rate,
                )
                first.append(found.outage[0])
            assert row.outage_1 == pytest.approx(max(first), rel=1e-6)
    old.save(tmp_path / "new.json")
    assert harqopt.load_policy(tmp_path / "new.json").tables == old.tables


def test_a_bundled_set_of_version_1_regains_its_modulations(tmp_path):
    policy = harqopt.build_policy(snr_db=[0, 1], rounds=1, outage_target=0.5, rate_set="lte-cqi")
    text = json_text(policy).replace('"format_version": 3', '"format_version": 1')
    (tmp_path / "p.json").write_text(re.sub(r', "(modulation_order|outage_1)": [^,}]+', "", text))
    loaded = harqopt.load_policy(tmp_path / "p.json")
    assert loaded.rate_set.orders.tolist() == policy.rate_set.orders.tolist()
    assert loaded.tables == policy.tables


@pytest.mark.parametrize("name", ["policy-v2.json", "policy-v2-curves.json"])
def test_version_2_is_written_again_as_it_was_but_for_the_warning_and_the_version(data, name):
    path = data / "formats" / name
    with pytest.warns(harqopt.HarqoptWarning, match="Outdated"):
        text = json_text(harqopt.load_policy(path))
    stored = path.read_text().replace('"format_version": 2', '"format_version": 3')
    stored = stored.replace('  "modem"', '  "promise": "each",\n  "modem"')
    assert re.sub(r' *"Outdated: .*\n', "", text) == stored


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"axis": "report_snr_db"', '"axis": "snr_db"', "policy's axis"),
        ('"modem": "nr"', '"modem": "curves"', "must have curves"),
        ('"modulation_order": 2', '"modulation_order": 3', "NR has BPSK"),
        ('"m_sd": 1.0', '"m_sd": 2.0', "line of sight"),
    ],
)
def test_a_version_2_file_that_contradicts_itself_is_refused(data, tmp_path, old, new, message):
    text = (data / "formats" / "policy-v2.json").read_text()
    (tmp_path / "p.json").write_text(text.replace(old, new, 1))
    with pytest.raises(harqopt.InputError, match=message):
        harqopt.load_policy(tmp_path / "p.json")


def test_version_3_opens_with_its_channel_and_its_layers(data):
    path = data / "formats" / "policy-v3.json"
    policy = harqopt.load_policy(path)
    model = policy.table().scenarios[0].propagation
    assert (model.fading, model.band) == ("tdl-a", BandRecord(4, 30, 100))
    assert (model.rx_antennas, model.ranks, model.antenna_correlation) == (2, (1, 2), "medium-a")
    assert set(policy.table().row_layers) == {None, 1, 2}
    assert json.loads(json_text(policy))["tables"] == json.loads(path.read_text())["tables"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"fading": "tdl-a"', '"fading": "jakes"', "band_prbs exactly under TDL"),
        ('"fading": "tdl-a"', '"fading": "tdla30"', "delay_spread_ns exactly under"),
        ('"band_prbs": 4', '"band_prbs": 5', "those of the band"),
        ('"rx_antennas": 2,\n', '"rx_antennas": 1,\n', "more layers than rx_antennas"),
        (', "layers": 2}', "}", "must give its layers"),
        ('"layers": 2}', '"layers": 3}', "more layers than max_layers"),
        ('"layers": 2}\n', '"layers": 1}\n', "the number of layers falls"),
    ],
)
def test_a_version_3_file_that_contradicts_itself_is_refused(data, tmp_path, old, new, message):
    text = (data / "formats" / "policy-v3.json").read_text()
    (tmp_path / "p.json").write_text(text.replace(old, new, 1))
    with pytest.raises(harqopt.InputError, match=message):
        harqopt.load_policy(tmp_path / "p.json")
