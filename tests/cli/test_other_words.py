"""The words that engineers type lead to ours, as flags, keywords, a study's keys and columns."""

import re

import pytest
import typer
from numpy.testing import assert_allclose

import harqopt
from harqopt.cli import app
from harqopt.scenarios import load_scenarios

COMMANDS = typer.main.get_command(app).commands
WORDS_FOR = {
    "first_outage_target": "bler target_bler bler_target ibler",
    "outage_target": "residual_bler target per reliability",
    "snr_db": "snr sinr sinr_db SINR esn0 ebn0",
    "rate_set": "mcs_table cqi_table modulation cqi",
    "rate_index": "mcs mcs_index",
    "max_rate_index": "max_mcs",
    "rate": "code_rate",
    "rounds": "harq max_retx retransmissions max_tx",
    "combining": "harq_type",
    "rtt_ms": "rtt harq_rtt rtt_us",
    "block_bits": "tbs tb_size payload_bytes",
    "prbs": "prb rb num_rbs",
    "scs_khz": "scs numerology",
    "bandwidth_mhz": "bw bandwidth bw_mhz",
    "speed_kmh": "speed velocity speed_mps",
    "carrier_ghz": "freq frequency fc carrier_mhz",
    "doppler_hz": "doppler fd",
    "rice_k_db": "k_factor k_factor_db",
    "report_age_ms": "cqi_delay report_age",
    "rx_antennas": "nrx",
    "layers": "rank mimo",
    "fading": "channel awgn",
    "jobs": "threads workers",
}


def refusal_of(command, flag):
    with pytest.raises(Exception, match="No such option") as refusal:
        COMMANDS[command].make_context(command, [flag, "1"])
    return refusal.value.format_message()


@pytest.mark.parametrize(("ours", "words"), WORDS_FOR.items())
def test_a_word_leads_to_ours_as_a_flag_a_keyword_and_a_key(ours, words):
    for word in words.split():
        message = refusal_of("outage", "--" + word.replace("_", "-"))
        assert f"Did you mean --{ours.replace('_', '-')}?" in message
        with pytest.raises(harqopt.InputError, match=rf"Did you mean {ours}\?"):
            harqopt.outage(**{word: 1})
        with pytest.raises(harqopt.InputError, match=rf"Did you mean {ours}\?"):
            harqopt.outage({"scenario": {word: 1}})


@pytest.mark.parametrize(
    ("command", "flag", "ending"),
    [
        ("optimize", "--mcs", "--max-rate-index?"),
        ("calibrate", "--mcs", "--mcs-column?"),
        ("calibrate", "--mcs-table", "--rate-set?"),
        ("fit", "--sinr", "--snr-column?"),
        ("fit", "--tbs", "has no use for it."),
        ("lookup", "--speed", "--speed-kmh?"),
        ("export", "--out", "--output?"),
        ("policy", "--margin", "--margin-db?"),
        ("policy", "--monotonic", "--monotone?"),
        ("policy", "--max-retx", "3 retransmissions are 4 rounds."),
        ("policy", "--freq-mhz", "--carrier-ghz? It is in GHz."),
        ("policy", "--ack-error", "--nack-error is the opposite error."),
        ("replay", "--relay-positon", "--relay-positon."),
    ],
)
def test_the_hint_is_a_flag_that_the_command_takes(command, flag, ending):
    assert refusal_of(command, flag).endswith(ending)


def test_the_functions_without_fields_give_hints_too():
    with pytest.raises(harqopt.InputError, match="Did you mean snr_column"):
        harqopt.fit("trace.csv", rtt_ms=4, sinr="SINR")
    with pytest.raises(harqopt.InputError, match="Did you mean block_bits"):
        harqopt.calibrate("gnb.log", rate_set="nr-mcs-64qam", tbs=1000)
    study = {"scenario": {}, "search": {"objective": "ltat", "mcs_table": "lte-cqi"}}
    with pytest.raises(harqopt.InputError, match="Did you mean rate_set"):
        harqopt.search(study)


def test_a_site_list_with_sinrs_is_told_the_flag_that_reads_them(cli, tmp_path):
    (tmp_path / "sites.csv").write_text("Site,SINR (dB),Velocity\nA,10,3\n")
    refused = cli("outage", "sites.csv", "--rate", 2)
    assert "call the column speed_kmh, with its values in km/h" in refused.err
    (header,) = re.findall("give --snr-column '(.*)'", refused.err)
    assert cli("outage", "sites.csv", "--rate", 2, "--rho", 0, "--snr-column", header).status == 0


@pytest.mark.parametrize(
    ("header", "ending"),
    [
        ("ACK error", "nack_error is the opposite error."),
        ("Residual BLER", "is called outage_target."),
        ("HARQ", "are called rounds."),
    ],
)
def test_a_column_that_is_not_read_is_told_our_word(header, ending):
    scenarios = load_scenarios({"snr_db": [5], header: [0.01]}, {"rho": 0, "outage_target": 0.1})
    (note,) = [str(note) for note in scenarios.notes if header in str(note)]
    assert note.endswith(ending)


def test_one_round_needs_no_round_trip():
    link = {"snr_db": 10, "rate": 2, "speed_kmh": 30, "carrier_ghz": 2}
    link |= {"report_snr_db": 12, "report_age_ms": 4}
    timed = harqopt.outage(rounds=1, rtt_ms=8, **link)
    assert_allclose(harqopt.outage(rounds=1, **link)["outage"], timed["outage"], rtol=1e-6)
    with pytest.raises(harqopt.InputError, match="add rtt_ms"):
        harqopt.outage(rounds=[1, 2], **link)


def test_a_carrier_that_all_sites_lack_is_asked_for_once():
    sites = {"snr_db": [5, 10, 15], "min_throughput_mbps": [1, 2, 3]}
    with pytest.raises(harqopt.InputError) as refusal:
        harqopt.budget(sites, rho=0.5, outage_target=1e-3)
    assert str(refusal.value).count("needs the carrier") == 1
