"""Thresholds from a stack's source file. The arrays are made up, in the stacks' syntax."""

import numpy as np
import pandas as pd
import pytest

from harqopt import InputError
from harqopt.optimizer.assess.stack_source import mcs_of_cqi, stack_source, uplink_thresholds


def elements(first: float, count: int) -> str:
    return ",\n".join(f"/* MCS {mcs}, */ {first + mcs:g}" for mcs in range(count))


SRSRAN = f"""\
const char* url = "http://host/*"; // ul_snr_mcs_table = {{0}};
static constexpr std::array<double, 29> ul_snr_mcs_table = {{{elements(-4.5, 29)}}};
static const std::array<double, 28> ul_snr_256qam_mcs_table = {{{{{elements(1, 28)},}}}};
static const int cqi_to_mcs_table[3][SIZE] = {{
    {{{elements(-1, 16)}}}, {{{elements(5, 16)}}}, {{{elements(20, 16)}}}}};
span<const double> selected = ul_snr_mcs_table;
"""
OAI = f"static const int SINRx10_MCS_mapping[29] = {{{elements(-10, 29)}}};"


@pytest.fixture
def read(tmp_path):
    def read(text, name="a.cpp", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return stack_source(tmp_path / name)

    return read


@pytest.mark.parametrize(
    ("text", "rate_set", "expected"),
    [
        (SRSRAN, "nr-mcs-64qam", np.arange(29) - 4.5),
        (SRSRAN, "nr-mcs-tp-64qam", np.arange(28) - 4.5),
        (SRSRAN, "nr-mcs-256qam", np.arange(28) + 1),
        (OAI, "nr-mcs-64qam", np.arange(-10, 19) / 10),
    ],
    ids=["64qam", "precoded", "256qam", "oai"],
)
def test_the_rate_set_chooses_the_array(read, text, rate_set, expected):
    (table,) = uplink_thresholds(read(text), rate_set).tables
    assert table.min_snr_db == pytest.approx(expected)
    assert table.index.tolist() == list(range(len(expected)))


def test_the_rate_set_chooses_the_downlinks_row_in_any_encoding_and_under_any_name(read):
    source = read(SRSRAN.replace("\n", "\r\n"), "copy.txt", "utf-16")
    assert mcs_of_cqi(source, "nr-mcs-256qam")[0].tolist() == list(range(6, 21))
    with pytest.raises(InputError, match=r"cqi_to_mcs_table\[2\]\[9\] is 29"):
        mcs_of_cqi(source, "nr-mcs-64qam-lowse")
    assert read("mcs,min_snr_db\n0,1\n", "table.txt") is None


@pytest.mark.parametrize(
    ("text", "rate_set", "message"),
    [
        (SRSRAN, None, "Give --rate-set nr-mcs-64qam or"),
        (SRSRAN, "nr-mcs-64qam-lowse", "but not ul_snr_qam64_lowse_mcs_table"),
        (OAI, "nr-mcs-256qam", "Give --rate-set nr-mcs-64qam."),
        ("int main() {}", "nr-mcs-64qam", "defines no array"),
        (SRSRAN.replace("-3.5", "-3.5 + GAP"), "nr-mcs-64qam", "line 3: .*GAP.* not a plain"),
        (OAI.replace(" 12,", " 012,"), "nr-mcs-64qam", "012.* not a plain"),
        (SRSRAN.replace("-3.5,", ""), "nr-mcs-64qam", "has 28 numbers"),
        (f"#if A\n{OAI}\n#else\n{OAI}", "nr-mcs-64qam", "line 32: .* a second time"),
        (OAI[:-9], "nr-mcs-64qam", "has no end"),
    ],
    ids=range(9),
)
def test_an_array_that_is_not_plain_is_refused(read, text, rate_set, message):
    with pytest.raises(InputError, match=message):
        uplink_thresholds(read(text), rate_set)


def test_assess_takes_the_source_with_the_rate_set_of_a_study(cli, tmp_path):
    (tmp_path / "a.cpp").write_text(SRSRAN)
    (tmp_path / "s.toml").write_text('[scenario]\nrate_set = "nr-mcs-256qam"\nrounds = 1\n')
    link = ("--snr-db", 15, "--doppler-hz", 5, "--report-age-ms", 4, "--rtt-ms", 4)
    limits = ("--outage-target", "10%", "--max-rate-index", 2)
    done = cli("assess", tmp_path / "a.cpp", tmp_path / "s.toml", *link, *limits, "-o", "a.csv")
    assert "line 31: read the thresholds in ul_snr_256qam_mcs_table" in done.err
    assert pd.read_csv("a.csv").min_snr_db.tolist() == list(range(1, 29))
