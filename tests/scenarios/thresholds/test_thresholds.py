"""Thresholds as people and stacks write them."""

import numpy as np
import pandas as pd
import pytest

from harqopt import InputError
from harqopt.scenarios.thresholds.reader import read_thresholds

NAN, INF = np.nan, np.inf


@pytest.fixture
def read(tmp_path):
    def run(text):
        (tmp_path / "t.csv").write_text(text, "utf-8")
        return read_thresholds(tmp_path / "t.csv")

    return run


@pytest.mark.parametrize(
    "text",
    [
        "mcs,min_snr_db\n0,-1.5\n1,2.5",
        "Our table\n\nMCS Index;SINR threshold [dB];Max SINR\n0;-1,5;2,5\n1;2,5;\n",
        "index,I_MCS,Required Es/N0 (dB)\n7,0,-1.5\n8,1,2.5 dB",
        "mcs,SINRx10\n0,-15\n1,25",
        "mcs,min_snr_db_x10\n0,-15\n1,25",
        "mcs\tThreshold (0.1 dB)\n0\t-15\n1\t25",
        "mcs,minSnr\n,dB\n0,-1.5\n1,2.5",
    ],
)
def test_headers_are_known_by_their_words(read, text):
    (found,) = read(text).tables
    assert (found.index.tolist(), found.min_snr_db.tolist()) == ([0, 1], [-1.5, 2.5])


@pytest.mark.parametrize(
    ("index", "snr_db", "ends_db"),
    [
        ([0, 1, 2], [0, 3, 3], [3, NAN, INF]),
        ([0, 1, 2], [0, 5, 3], [3, NAN, INF]),
        ([2, 1, 0], [5, 3, 0], [INF, 5, 3]),
        ([0, 1, 2], [5, 3, 0], [NAN, NAN, INF]),
        ([0, 1, 2, 3], [0, 999, None, 4], [4, NAN, NAN, INF]),
        ([0, 1, 2], ["-inf", "off", "4"], [4, NAN, INF]),
        ([0, 1, 2], [-INF, INF, 4], [4, NAN, INF]),
        ([-1, 3, 2, 3], [0, 1, 2, 3], [1, 2, 3, INF]),
    ],
)
def test_each_row_holds_where_a_scheduler_would_choose_it(index, snr_db, ends_db):
    (found,) = read_thresholds(pd.DataFrame({"mcs": index, "snr": snr_db})).tables
    np.testing.assert_array_equal(found.ends_db, ends_db)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("last_db", "warns"), [(6, False), (2, True)])
def test_two_thresholds_of_minus_infinity_are_a_tie(read, last_db, warns):
    (note,) = read(f"mcs,min_snr_db\n0,-inf\n1,-inf\n2,4\n3,{last_db}").notes
    assert "index 0" in note.text
    assert "is never chosen" in note.text
    assert note.warns is warns


def test_a_row_with_many_dashes_is_not_taken_for_the_header(read):
    (found,) = read("MCS,SNR,a,b,c\n0,-1,-,-,-\n1,2,-,-,-").tables
    assert (found.index.tolist(), found.min_snr_db.tolist()) == ([0, 1], [-1, 2])


def test_several_tables_are_told_apart_by_a_column(read):
    rows = "".join(f"{name},{k},{k + len(name)}\n" for name in ("ul", "dl2") for k in range(2))
    tables = read("link,mcs,snr\n" + rows).tables
    assert [(one.labels, one.min_snr_db.tolist()) for one in tables] == [
        ({"link": "ul"}, [2, 3]),
        ({"link": "dl2"}, [3, 4]),
    ]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("mcs,snr\n0,60\n1,120\n2,245", "look like tenths"),
        ("mcs,threshold (dBm)\n0,-90", "dbm"),
        ("mcs,Eb/N0 threshold\n0,1", "not an SNR per symbol"),
        ("mcs,snr (linear)\n0,1", "not an SNR per symbol"),
        ("mcs,snr\n0,1\n1,2\n0,1\n1,3", "row 4.*comes again"),
        ("mcs,cqi,snr\n0,1,2", "--index-column"),
        ("mcs,ul snr,dl snr\n0,1,2", "--snr-column"),
        ("snr,rate\n0,1", "no column holds the rate indices"),
        ("mcs,snr\n0,1\n,2", "row 3.*empty"),
        ("mcs,snr\n0,high", "row 2"),
        ("mcs,snr\n0,999", "no threshold"),
    ],
)
def test_what_is_ambiguous_is_refused(read, text, complaint):
    with pytest.raises(InputError, match=complaint):
        read(text)
