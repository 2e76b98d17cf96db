"""The srsran modem: its laws, its warnings, and its way through the commands."""

import json

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt.analytics.channel import Combining
from harqopt.analytics.model import TransportFormat
from harqopt.analytics.modems.nr.modem import NrModem
from harqopt.analytics.modems.srsran.modem import SrsranModem

MODEM = SrsranModem()
PACKET = TransportFormat(2.0, 0, 4, 2000)
LINK = "--rate-set nr-mcs-64qam --prbs 25 --data-res 132"
IN_AWGN = f"outage --modem srsran {LINK} --rate-index 4 --rounds 1 --fading none --snr-db -0.17"
CURVES = "index,snr_db,bler\n4,-1,1\n4,-0.17,0.5\n4,1,0.001\n"


@pytest.mark.parametrize("combining", Combining)
def test_the_loss_falls_with_rounds_and_snr_and_is_never_below_that_of_nr(combining):
    snr = np.random.default_rng(1).exponential(2.0, (4, 500))
    snr[:, 0], snr[1:, 1:200] = 0, 0
    lost = MODEM.undecoded(snr, PACKET, combining)
    assert (np.diff(lost, axis=0) <= 0).all()
    assert (MODEM.undecoded(snr * 1.1, PACKET, combining) <= lost + 1e-6).all()
    assert (NrModem().undecoded(snr, PACKET, combining) <= lost + 1e-6).all()
    assert lost[0] == pytest.approx(MODEM.undecoded(snr[:1], PACKET, combining)[0], rel=1e-4)


def test_a_flat_band_is_a_flat_channel():
    snr = np.random.default_rng(2).exponential(2.0, (3, 200))
    sinr = np.repeat(snr[:, None, None], 4, axis=1).astype(np.float32)
    over_band = MODEM.undecoded_over_band(sinr, PACKET, Combining.IR)
    assert over_band == pytest.approx(MODEM.undecoded(snr, PACKET, Combining.IR), abs=0.02)


def test_the_allowance_is_above_that_of_nr():
    assert 0.1 < MODEM.allowance_db(PACKET, 4) - NrModem().allowance_db(PACKET, 4) < 0.4


@pytest.mark.parametrize(
    ("packet", "rounds", "words"),
    [
        (PACKET, 4, None),
        (TransportFormat(6.0, 0, 8, 12_000), 1, None),
        (TransportFormat(6.0, 0, 8, 12_000), 2, "256QAM only in one round"),
        (TransportFormat(8.0, 0, 10, 12_000), 1, "1024QAM"),
        (TransportFormat(6 * 616 / 1024, 0, 6, 8000), 4, None),
        (TransportFormat(6 * 666 / 1024, 0, 6, 8000), 1, None),
        (TransportFormat(6 * 666 / 1024, 0, 6, 8000), 4, "MCS 21"),
        (PACKET._replace(block_bits=1000), 4, "fills fewer"),
        (PACKET._replace(block_bits=10_000), 4, "fills more"),
    ],
)
def test_a_packet_beyond_the_measurements_gets_a_warning(packet, rounds, words):
    warning = MODEM.accuracy_warning(packet, rounds)
    assert warning is None if words is None else words in warning


@pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")
@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"fading": "tdla30"}, "By the model of the srsran modem"),
        ({"fading": "tdla30", "rx_antennas": 2}, "one antenna and one layer"),
        ({"fading": "tdlc300", "prbs": 2}, "error floor"),
    ],
)
def test_a_channel_beyond_the_measurements_gets_a_warning(fields, words):
    link = {"rate_set": "nr-mcs-64qam", "rate_index": 4, "prbs": 4, "scs_khz": 30, "rounds": 1}
    result = harqopt.outage(modem="srsran", snr_db=0, jobs=1, **link | fields)
    assert words in result.message[0]


def test_a_measured_row_comes_back_from_the_command(cli, tmp_path):
    assert "Warning" not in cli(*IN_AWGN.split(), "-o", "out.csv").err
    assert 0.03 < pd.read_csv(tmp_path / "out.csv").outage[0] < 0.3


@pytest.mark.parametrize(
    ("flags", "words", "is_said"),
    [
        ("--rounds 2", "repeats RV 0", True),
        ("--rounds 2 --combining ir", "repeats RV 0", False),
        ("--rounds 1 --rx-antennas 2", "measured with one antenna", True),
        ("--rounds 1 --prbs 8", "--data-res 132", True),
    ],
)
def test_fields_unlike_the_stacks_get_a_note(cli, flags, words, is_said):
    command = "outage --modem srsran --rate-set nr-mcs-64qam --rate-index 4 --snr-db 0"
    assert (words in cli(*command.split(), "--fading", "none", *flags.split()).err) == is_said


def test_a_file_named_srsran_wins_over_the_modem(cli, tmp_path):
    (tmp_path / "srsran").mkdir()
    assert "rename it" in cli(*IN_AWGN.split()).err
    (tmp_path / "srsran" / "curves.csv").write_text(CURVES)
    assert "is read as the curves" in cli(*IN_AWGN.split(), "-o", "out.csv").err
    assert "user's BLER curves" in pd.read_csv(tmp_path / "out.csv").message[0]


def test_a_policy_keeps_its_modem_and_is_refused_on_the_bit_level_link(cli, tmp_path):
    build = f"policy --modem srsran {LINK} --rounds 1 --fading none --snr-db -4:-3:1"
    cli(*build.split(), "--outage-target", "1%", "--jobs", "1", "-o", "cell.json")
    assert json.loads((tmp_path / "cell.json").read_text())["modem"] == "srsran"
    # The receiver loses 1% with MCS 0 at -3.96 dB.
    first = next(row for row in harqopt.load_policy("cell.json").tables[0].intervals if row.rate)
    assert -3.96 < first.min_snr_db < -3.0
    assert "a pass would say nothing" in cli("verify", "cell.json", "--bit-level").err
    cli("verify", "cell.json", "--packets", "2000", "--jobs", "1", "-o", "checks.parquet")
    said = cli("report", "checks.parquet", "-o", "checks.html").err
    assert "not that model itself" in said
    assert "--bit-level" not in said

    # A folder of that name does not take the place of a stored policy's modem.
    (tmp_path / "srsran").mkdir()
    cli("assess", "cell.json", "-o", "assessed.csv")
    assert (tmp_path / "assessed.csv").exists()


def test_a_table_warns_of_the_floor_before_its_narrow_allocation(cli):
    link = "--rate-set nr-mcs-64qam --max-rate-index 0 --prbs 2 --scs-khz 30 --fading tdlc300"
    build = f"policy --modem srsran {link} --rounds 1 --snr-db 10:11:1 --outage-target 0.2"
    said = cli(*build.split(), "--jobs", "1").err
    assert "error floor" in said
    assert "--bit-level" not in said


@pytest.mark.parametrize(("fading", "has_floor"), [("tdlc300", True), ("tdla30", False)])
def test_a_controller_warns_of_the_floor(cli, fading, has_floor):
    link = f"--rate-set nr-mcs-64qam --max-rate-index 1 --prbs 4 --scs-khz 30 --fading {fading}"
    channel = "--snr-db 10 --doppler-hz 10 --rtt-ms 4 --report-age-ms 4"
    build = f"policy --adaptive --modem srsran {link} {channel} --rounds 1 --outage-target 0.2"
    said = cli(*build.split(), "--jobs", "1")
    assert "A controller for" in said.out
    assert ("error floor" in said.err) == has_floor
