"""Options and fields that mean nothing together are refused with a remedy."""

import pytest

import harqopt
from harqopt.scenarios import load_scenarios
from harqopt.scenarios.link.options import Choices

OPTIMIZE = "optimize --snr-db 10 --outage-target 1%"
MOVING = "--speed-kmh 3 --carrier-ghz 3.5 --rtt-ms 4"
NR = "--rho 0.5 --modem nr --rate-set"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--rho 0.5 --modem nr", "needs --rate-set"),
        ("--rho 0.5 --modem 5g --rate-set lte-cqi", "Give ideal, nr"),
        ("--rho 0.5 --fading jake", "Did you mean jakes?"),
        (f"{NR} lte-cqi --method imm", "Leave out --method"),
        (f"{NR} dvb-s2", "--modem FILE"),
        (f"{NR} lte-cqi --prbs 5 --block-bits 500", "both size the packet"),
        (f"{NR} lte-cqi --block-bits 39", "outside 40"),
        (f"{NR} lte-cqi --rate-index 3", "max_rate_index"),
        (f"{NR} lte-cqi --max-rate-index 0", "allows nothing"),
        ("--rho 0.5 --max-rate-index 3", "Add --rate-set"),
        ("--rho 0.5 --report-snr-db 5 --report-age-ms 8", "needs the terminal's motion"),
        ("--report-snr-db 5 --report-age-ms 8", "needs the terminal's motion"),
        (f"{MOVING} --report-snr-db 5", "needs report_age_ms"),
        (f"{MOVING} --report-snr-db 5 --report-age-ms 8 --fading none", "--fading jakes"),
        (f"{MOVING} --doppler-hz 50", "contradicts speed_kmh"),
        (f"{MOVING} --fading jakes --m 0.4,1", "below 0.5"),
        ("--doppler-hz 50", "needs rtt_ms"),
        ("--rho 0.5 --rice-k-db 6 --m 1,2", "needs m = 1"),
        ("--rho 0.5 --scs-khz 15 --bandwidth-mhz 100", "no carrier of 100 MHz"),
        ("--rho 0.5 --method simulate --packets 1e13", "1,000,000,000,000"),
    ],
)
def test_a_refusal(cli, flags, message):
    done = cli(*OPTIMIZE.split(), *flags.split())
    assert (done.status, message in done.err) == (2, True), done.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--rho 0.5 --block-bits 500", "block_bits has no effect without a real modem"),
        ("--rho 0.5 --outage-target 99.9%", "looks like a reliability"),
        ("--rho 0.5 --rate-set nr-mcs-64qam --max-rate 2.5703", "bars index 16 only by rounding"),
        ("--rho 0.5 --method simulate --packets 5e3", "5000 packets"),
    ],
)
def test_a_note(cli, flags, message):
    done = cli(*OPTIMIZE.split(), *flags.split())
    assert (done.status, message in done.err) == (0, True), done.err


def test_an_index_must_belong_to_its_set(cli, tmp_path):
    (tmp_path / "r.csv").write_text("snr_db,rate_index,rate\n10,5,0.74\n10,-1,\n")
    command = ["outage", "r.csv", "--rho", 0.5, "--rate-set"]
    assert cli(*command, "nr-mcs-64qam").status == 0
    assert "is not the rate of index 5" in cli(*command, "nr-mcs-256qam").err


def test_a_study_names_options_that_flags_replace(cli, tmp_path):
    (tmp_path / "s.toml").write_text('[scenario]\nfading = "none"\nrate_set = "lte-cqi"\nrho = 0')
    command = [*OPTIMIZE.split(), "s.toml"]
    assert "no effect with --fading none" in cli(*command).err
    replaced = cli(*command, "--fading", "constant-rho")
    assert "rate_index" in replaced.out
    assert "no effect" not in replaced.err


def test_the_modem_and_the_fading_are_part_of_the_fingerprint():
    fields = {"snr_db": 10, "rho": 0.5, "outage_target": 0.1}
    choices = [
        Choices(modem, fading, "lte-cqi") for modem in (None, "nr") for fading in (None, "none")
    ]
    assert len({load_scenarios(None, fields, choices=one).fingerprint for one in choices}) == 4


def test_the_index_for_none_may_be_a_flag():
    table = harqopt.outage(snr_db=10, rho=0.5, rate_set="lte-cqi", rate_index=[-1, 1])
    assert table.status.tolist() == ["infeasible", "ok"]
