"""Only an SNR is read as one, and a cell that is no measurement is counted."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_equal

from harqopt.errors import InputError
from harqopt.scenarios import ReadOptions, read_table
from harqopt.scenarios.traces.measurements import find_snr_column, read_snrs


def snrs(header, cells):
    values, notes = read_snrs(read_table(pd.DataFrame({header: cells})), header)
    return values, tuple(map(str, notes))


@pytest.mark.parametrize(
    "header",
    [
        *("SNR", "DL SINR", "CINR (dB)", "C/N", "C/N (dB)", "Es/N0 (dB)", "EsNo", "puschSnrDb"),
        *("SINR (avg)", "sinr_from_cqi", "uplink", "SNR dB mean", "SS-SINR[0]", "pusch", "2"),
    ],
)
def test_snrs_get_no_note(header):
    values, notes = snrs(header, ["3", "n/a", None, "-4.5 dB"])
    assert_equal(values, [3, np.nan, np.nan, -4.5])
    assert notes == ()


@pytest.mark.parametrize("header", ["CINR (lin)", "snr_linear", "sinrLin", "SNRlin", "Linear SNR"])
def test_linear_snrs_are_converted(header):
    values, notes = snrs(header, [2, 10, 0])
    assert_allclose(values, [3.0103, 10, np.nan], rtol=1e-5)
    assert "linear" in notes[0]


@pytest.mark.parametrize(
    ("header", "held"),
    [
        *((header, "a power") for header in ("RSSI (dBm)", "ss_rsrp", "SNR [dBm]", "rxdBm")),
        *((header, "Eb/N0") for header in ("Eb/N0 (dB)", "EbNo", "ebn0_db")),
        *((header, "C/N0") for header in ("C/N0 (dBHz)", "CN0", "SNR (dB-Hz)")),
        ("RSRQ (dB)", "share of the total power"),
        ("wbCQI", "an index"),
        ("SNR (%)", "'%'"),
    ],
)
def test_other_quantities_are_refused(header, held):
    with pytest.raises(InputError) as caught:
        snrs(header, [3])
    assert f"column {header}: " in str(caught.value)
    assert held in str(caught.value)


@pytest.mark.parametrize("header", ["Path loss (dB)", "time", "rho", "SINR (0.5 dB)", "sinr_index"])
def test_doubtful_names_are_warned_of(header):
    assert snrs(header, [3])[1][0].startswith(f"Warning: DataFrame, column {header}: ")


def test_codes_infinities_and_errors_are_missing_and_counted():
    odd = ["2147483647", "-999", "-Inf", "#NUM!", "#DIV/0!", "#WERT!", "1e999", "-1.#INF", "∞"]
    values, notes = snrs("snr_db", ["8", *odd, "NaN", " 3"])
    assert_equal(values, [8, *[np.nan] * 10, 3])
    assert "took 9 cells as missing" in notes[0]
    assert "took 2 cells" in snrs("snr_db", [np.inf, 1, 301.0])[1][0]
    with pytest.raises(InputError, match="'high' is not a number"):
        snrs("snr_db", ["8", "high"])


def test_values_that_no_link_has_are_warned_of():
    values, (note,) = snrs("snr_db", [8, 99, 255])
    assert values.tolist() == [8, 99, 255]
    assert note.startswith("Warning: DataFrame, column snr_db: 2 values")
    assert "linear, or codes for a missing value" in note


def test_a_rare_deep_fade_is_no_code():
    assert snrs("snr_db", [0.0] * 999 + [-71.3])[1] == ()
    for low in ([-99], [-128], [-70] * 3):
        assert "outside -60 to 80 dB" in snrs("snr_db", [0] * 9999 + low)[1][0]


def test_finding_the_column():
    frame = pd.DataFrame({"SNR (dB)": [1], "snr_db": [2], "DL SINR": [3]})
    assert find_snr_column(read_table(frame), "dl_sinr") == "DL SINR"
    assert find_snr_column(read_table(frame, ReadOptions(snr_column="DL SINR"))) == "DL SINR"
    assert find_snr_column(read_table(frame, ReadOptions(keep=("snr_db",)))) == "SNR (dB)"
    for table in (frame, frame[["DL SINR"]]):
        with pytest.raises(InputError, match="--snr-column"):
            find_snr_column(read_table(table))
