"""The SNRs of a trace, under the headers that loggers give them."""

import pytest

from harqopt import InputError
from harqopt.scenarios import read_table
from harqopt.scenarios.traces.trace import read_trace


@pytest.mark.parametrize(("header", "snr_db"), [("PUSCH SINR (dB)", 100), ("SNR (lin)", 20)])
def test_the_only_snr_with_a_unit_needs_no_option(tmp_path, header, snr_db):
    (path := tmp_path / "t.csv").write_text(f"time_ms,RSRP (dBm),{header}\n0,-90,100\n")
    assert read_trace(path).snr_db.tolist() == [snr_db]


@pytest.mark.parametrize("headers", ["SINR est,x", "Mean SINR (dB),x", "DL SINR (dB),UL SINR (dB)"])
def test_any_other_must_be_named(tmp_path, headers):
    (path := tmp_path / "t.csv").write_text(f"time_ms,{headers}\n0,1,2\n")
    with pytest.raises(InputError, match="--snr-column"):
        read_trace(path)


def test_decimal_commas_do_not_part_a_table_with_unknown_headers(tmp_path):
    (path := tmp_path / "t.csv").write_text("Zeit;Wert\n0,0;7,76\n0,5;8,25\n1,0;9,5\n")
    assert read_table(path).headers == ["Zeit", "Wert"]
