"""`policy --adaptive`: what it takes and refuses, what it says, and its workers and checkpoint."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt.analytics.closed_loop.controller.spec import MAX_TABLE_BYTES
from harqopt.analytics.closed_loop.controller.tables import TableJob
from harqopt.optimizer.policy.adaptive import build
from harqopt.results.policy.cqi import CqiTable, cqi_snr_db
from harqopt.scenarios import FIELDS, ReadOptions, load_rate_set
from harqopt.scenarios.link.options import Choices
from harqopt.scenarios.study import example_text

NEEDED = {"outage_target": 0.01, "rtt_ms": 4, "report_age_ms": 8}
TINY = NEEDED | {"rounds": 2, "max_rate_index": 4, "m": 2, "doppler_hz": 112.5, "snr_db": 10}
DEFAULTS = {"monotone": False, "margin_db": 0.0, "cover": (), "promise": "each"}


def flags(fields):
    given = {name: value for name, value in fields.items() if value is not None}
    return [word for name, value in given.items() for word in (FIELDS[name].flag, value)]


def command(fields, *more):
    return "policy", "--adaptive", "--rate-set", "lte-cqi", *flags(fields), *more


def job_of(source=None, rate_set="lte-cqi", modem=None, fading=None, **fields):
    choices = Choices(modem, fading, rate_set)
    return build.ControllerJob.of(source, NEEDED | fields, ReadOptions(), choices, DEFAULTS)


def test_the_command_and_the_function_build_the_same(cli, tmp_path):
    outcome = cli(*command(TINY, "-o", "a.json"))
    policy = harqopt.build_policy(rate_set="lte-cqi", adaptive=True, **TINY)
    policy.save(tmp_path / "b.json")
    assert (outcome.status, outcome.out) == (0, "")
    assert (tmp_path / "a.json").read_bytes() == (tmp_path / "b.json").read_bytes()
    assert all(note in outcome.err for note in policy.notes)
    assert policy.spec.arrays.indices.tolist() == [1, 2, 3, 4]
    assert cli(*command(TINY, "-o", "a.h", "--name", "up")).status == 0
    assert "up_choice up_choose(const up_state" in (tmp_path / "a.h").read_text()


def test_the_summary_states_the_link_the_ranges_and_the_promise(cli):
    outcome = cli(*command(TINY))
    shown = " ".join(outcome.out.split())
    assert "lte-cqi, index 1 to 4" in shown and "up to 2 rounds, 4 ms apart" in shown
    assert "outage at most 0.01" in shown and "mean report of 10 dB, m of 2" in shown
    assert "No promise:" in outcome.err and "outside its ranges" in outcome.err
    assert "m = 1" not in outcome.err and "-o NAME.h" in outcome.err

    pattern = r"at most (\S+) N are lost, plus (\S+) for each dB.* (\d+) dB.* about (\S+) packets"
    figures = re.search(pattern, outcome.err).groups()
    share, per_db, debt_db, packets = (float(text.replace(",", "")) for text in figures)
    assert share < 0.01
    assert share + per_db * debt_db / packets == pytest.approx(0.01, rel=0.01)


def test_every_limit_gets_its_promise(controller):
    promises = [note for note in controller.notes if note.startswith("Promise")]
    shares = [float(re.search(r"at most (\S+) N", note)[1]) for note in promises]
    assert shares == pytest.approx([0.01, 0.4, 0.5], rel=0.2)
    assert "taken for an ACK" in promises[0]


def test_the_cells_edge_is_where_the_lowest_mcs_meets_the_target():
    channel = {"rounds": 2, "m": 1, "doppler_hz": 112.5, "rtt_ms": 4}
    policy = harqopt.build_policy(rate_set="lte-cqi", adaptive=True, **TINY | channel)
    edge_db = float(re.search(r"mean SNR of about (\S+) dB", "".join(policy.notes))[1])
    around = {"snr_db": [edge_db - 1.5, edge_db + 1.5], "rate_index": 1, "jobs": 1}
    below, above = harqopt.outage(rate_set="lte-cqi", fading="jakes", **around, **channel).outage
    assert below > 0.01 > above


@pytest.mark.parametrize(
    ("fields", "warning"),
    [
        ({"outage_target": 1e-5, "snr_db": 30}, "too rare to steer by"),
        ({"snr_db": [-10, 10]}, "The range of snr_db starts below that"),
        ({"snr_db": -5, "outage_target": 1e-4, "rounds": 1}, "On none of its channels"),
    ],
)
def test_it_warns_where_the_limits_are_at_risk(fields, warning):
    with pytest.warns(harqopt.HarqoptWarning, match=warning):
        harqopt.build_policy(rate_set="lte-cqi", adaptive=True, **TINY | fields)


@pytest.mark.parametrize(
    ("fields", "more", "message"),
    [
        ({"rtt_ms": None}, [], "rtt_ms is missing"),
        ({"report_age_ms": None}, [], "report_age_ms is missing"),
        ({"outage_target": None}, [], "outage_target is missing"),
        ({"outage_target": 1}, [], "limits nothing"),
        ({"outage_target": "0.01,0.1"}, [], "outage_target has several values"),
        ({"source_power_db": "0,1,2,3"}, [], "write them with spaces"),
        ({"gain_sr_db": 3}, [], "no relay"),
        ({"relay": "true"}, [], "no relay"),
        ({"rho": 0.5}, [], "give doppler_hz or speed_kmh"),
        ({"report_snr_db": "0:9:1"}, [], "Drop report_snr_db"),
        ({"report_noise_db": 1}, [], "no effect"),
        ({"rx_antennas": 2, "max_layers": 2}, [], "one for each rank"),
        ({"rx_antennas": 2, "layers": 2, "snr_db": 9}, [], "Drop snr_db"),
        ({"rx_antennas": 2, "layers": 2, "m": 1}, [], "Drop m"),
        ({"speed_kmh": 3}, [], "go together"),
        ({"speed_kmh": 3, "carrier_ghz": 2, "doppler_hz": 5}, [], "Drop one"),
        ({"max_rate": 0.1}, [], "allow no rate"),
        ({}, ["--fading", "none"], "would be ignored"),
        ({}, ["--fading", "constant-rho"], "would be ignored"),
        ({}, ["--monotone"], "--monotone is for tables"),
        ({}, ["--margin-db", "1"], "give snr_gap_db"),
        ({"m": "1,2"}, ["--cover", "m"], "--cover is for tables"),
        ({}, ["--promise", "average"], "--promise is for tables"),
        ({}, ["-o", "cell.csv"], "NAME.json"),
    ],
)
def test_what_it_would_ignore_is_refused(cli, fields, more, message):
    outcome = cli(*command(NEEDED | fields, *more))
    assert outcome.status == 2 and message in outcome.err


def test_too_many_rates_are_refused():
    rates = pd.DataFrame({"index": range(300), "rate": np.linspace(0.1, 6, 300)})
    with pytest.raises(harqopt.InputError, match=r"300 rates.*holds 256"):
        job_of(rate_set=rates)


def test_the_example_needs_no_channel_and_fits_its_tables(tmp_path):
    (tmp_path / "study.toml").write_text(example_text("adaptive"))
    job = job_of(tmp_path / "study.toml", rate_set=None, outage_target=None)
    assert (job.link.modem, job.link.narrowed) == ("nr", {})
    assert job.link.limits == {"outage_target": 1e-3} and job.is_long
    classes = job.design.job.classes
    assert 2 * len(job) * classes.rows * len(classes.levels_db) < MAX_TABLE_BYTES <= 256 * 1024


def test_ranges_are_those_of_the_reports():
    job = job_of(snr_db="0:20:5", m=[2, 1], speed_kmh=[3, 30], carrier_ghz=3.6, rx_antennas=2)
    ranges = job.link.ranges
    assert ranges.snr_db == pytest.approx((3.0103, 23.0103), abs=1e-4) and ranges.m == (2, 4)
    assert ranges.doppler_hz == pytest.approx((10, 100), rel=1e-3)
    assert job.design.job.classes.orders[0] == 2
    outside = job.link.outside_ranges(snr_db=2, m=3, doppler_hz=200)
    assert [note.text.split()[5] for note in outside] == ["snr_db", "doppler_hz"]


def test_a_site_list_gives_the_ranges():
    sites = pd.DataFrame({"snr_db": [4, 19, 7], "doppler_hz": [5, 9, 50], "rounds": 3})
    link = job_of(sites).link
    assert (link.narrowed, link.rounds) == ({"snr_db": (4, 19), "doppler_hz": (5, 50)}, 3)
    with pytest.raises(harqopt.InputError, match="rounds has several values"):
        job_of(sites.assign(rounds=[2, 3, 3]))
    with pytest.raises(harqopt.InputError, match="column report_age_ms is not read here"):
        job_of(sites.assign(report_age_ms=8), report_age_ms=None)
    with pytest.raises(harqopt.InputError, match="--keep"):
        job_of(sites.assign(rho=0.5).drop(columns="doppler_hz"))


def test_every_field_of_the_link_reaches_the_design():
    wideband = {"fading": "tdlc300", "prbs": 4, "scs_khz": 30, "rx_antennas": 2, "layers": 2}
    protocol = {"rounds": 2, "combining": "chase", "source_power_db": [0, 3], "nack_error": 0.01}
    job = job_of(None, "nr-mcs-64qam", "nr", snr_gap_db=1, max_rate_index=5, **wideband, **protocol)
    tables = job.design.job
    assert (tables.link.combining, tables.harq.nack_error) == ("chase", 0.01)
    assert 10 * np.log10(tables.link.gains[0, :, 0]) == pytest.approx([-1, 2])
    assert tables.link.allowed.tolist() == list(range(6)) and tables.link.formats[0].layers == 2
    assert (job.design.rtt_ms, job.design.report_age_ms, tables.limits.outage_target) == (
        4,
        8,
        0.01,
    )
    assert any("not built for --fading tdlc300" in note.text for note in job.notes)


def test_a_cqi_stands_for_the_snr_at_which_its_rate_is_received():
    rates, cqis = load_rate_set("nr-mcs-256qam"), load_rate_set("nr-cqi-256qam")
    ideal = job_of(rate_set=rates, snr_gap_db=2, source_power_db=3)
    found_db = cqi_snr_db(ideal.design.job.link, rates, ideal.first_power_db)
    assert found_db == pytest.approx(10 * np.log10(2**cqis.rate - 1) + 2, abs=1e-4)

    found_db = cqi_snr_db(job_of(rate_set=rates, modem="nr").design.job.link, rates, 0)
    assert (np.diff(found_db) > 1).all()
    for cqi in (2, 8, 15):
        (index,) = rates.index[rates.rate == cqis.rate[cqi - 1]]
        at_threshold = {"snr_db": found_db[cqi - 1], "rate_index": index, "rounds": 1}
        bler = harqopt.outage(rate_set=rates, modem="nr", fading="none", **at_threshold).outage
        assert bler[0] == pytest.approx(0.1, rel=0.05)


def test_the_controller_takes_a_cqi_for_an_snr_within_its_step(controller):
    thresholds = 100 * np.log10(2 ** load_rate_set("lte-cqi").rate - 1)
    assert np.searchsorted(thresholds, controller.spec.arrays.cqi_tenths_db).tolist() == [
        *range(16)
    ]


def test_a_set_without_a_cqi_table_says_which_it_takes():
    assert "no CQI table of its own" in CqiTable.of(load_rate_set("wifi-he-mcs")).meaning
    assert "no CQI table" not in CqiTable.of(load_rate_set("lte-cqi")).meaning
    assert CqiTable.of(load_rate_set("nr-mcs-64qam-lowse")).bler == 1e-5


def test_a_stopped_build_resumes_on_workers_with_the_same_result(cli, tmp_path, monkeypatch):
    fields = TINY | {"m": "1,3"}
    assert cli(*command(fields, "-o", "whole.json")).status == 0
    monkeypatch.setattr(build, "FEW_ROWS", 0)
    tables = TableJob.tables

    def stopping(self, position):
        if position == 2:
            raise KeyboardInterrupt
        return tables(self, position)

    with monkeypatch.context() as patch:
        patch.setattr(TableJob, "tables", stopping)
        stopped = cli(*command(fields, "-o", "cell.json", "--jobs", "1"))
    assert stopped.status == 130 and not (tmp_path / "cell.json").exists()
    assert "another sweep" in cli(*command(fields | {"rtt_ms": 5}, "-o", "cell.json")).err

    resumed = cli(*command(fields, "-o", "cell.json", "--jobs", "2"))
    assert resumed.status == 0 and "reused 2 of 4 parts" in resumed.err
    whole, again = (
        json.loads((tmp_path / name).read_text()) for name in ("whole.json", "cell.json")
    )
    assert whole == again and not (tmp_path / "cell.json.parts").exists()


def test_a_header_names_the_defaults_of_a_stack_that_void_its_promise(cli):
    done = cli(*command(TINY, "--rate-set", "nr-mcs-64qam", "-o", "cell.h"))
    assert done.status == 0 and "olla_snr_inc_step from 0.001 to 0" in done.err
