"""A rate set is accepted as it is printed, and a column that is not read is named."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from harqopt.errors import InputError
from harqopt.scenarios import load_rate_set

PRINTED = [
    json.dumps(
        {"name": "x", "mcs": [{"mcs": i, "rate": r} for i, r in ((4, 1), (12, 1.8), (24, 3.75))]}
    ),
    "MCS,Modulation,FEC rate\n4,QPSK,1/2\n12,8-PSK,3/5\n24,32APSK,3/4",
    "McsIndex,ModulationOrder,CodingRate\n4,2,0.5\n12,3,0.6\n24,5,0.75",
    "MODCOD;Constellation;Coding rate (%)\n4;OQPSK;50\n12;8 psk;60\n24;QAM32;75",
    "MCS No.,Mod,TARGET CODE RATE\n4,4-QAM,1 / 2\n12,8APSK-L,0.6\n24,32-QAM,75%",
    "mcs,Qm,Coding rate × 1024\n4,2,512\n12,3,614.4\n24,5,768",
    "MCS,Modulation,Rate\n4,QPSK,1/2\n12,8PSK,3/5\n24,32APSK,3/4",
    "```\n| MCS | rate |\n|:----|-----:|\n| 4 | 1 |\n| 12 | 1.8 |\n| 24 | 3.75 |\n```",
    "MCS | rate\n--- | ---\n4 | 1\n12 | 1.8\n24 | 3.75",
    "MCS,modulation_order,rate\n4,2,1\n12,3,1.8\n24,5,3.75\n25,N/A,N/A\n26,reserved\n27,2,nan\n28",
    "MCS,modulation_order,rate\n4,N/A,1\n12,3,1.8\n24,5,3.75\n25,n/a",
    "index,modulation,code_rate,rate\n4,QPSK,0.53,1\n12,8PSK,3/4,1.8\n24,32APSK,3/4,3.75",
    "MCS,rate,y,x,x\n,bit/s/Hz,,,\n4,1,,,\n12,1.8,,,\n24,3.75,,,",
]


def notes(save, text):
    return " ".join(map(str, load_rate_set(save(text)).notes))


@pytest.mark.parametrize("text", PRINTED)
def test_printed_tables(save, text):
    rates = load_rate_set(save(text, "set.txt"))
    assert rates.index.tolist() == [4, 12, 24]
    assert_allclose(rates.rate, [1, 1.8, 3.75])
    assert not any(note.warns for note in rates.notes)


def test_a_typed_row_without_a_rate_is_skipped():
    rates = load_rate_set(pd.DataFrame({"index": [1, 2], "rate": [np.nan, 1]}))
    assert (rates.index.tolist(), "row 0" in rates.notes[0].text) == ([2], True)


@pytest.mark.parametrize("cell", ["240/q", "240 / q", "240/ Q"])
def test_q_cancels(save, cell):
    rates = load_rate_set(
        save(f"MCS\tQm\tcode_rate_x1024\n0\tq\t{cell}\n1\t1\t{cell}\n2\tq\treserved")
    )
    assert rates.rate.tolist() == [240 / 1024] * 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("MCS,Modulation,Rate\n1,64QAM,10.8", "exceeds the modulation order, 6"),
        ("MCS,Constellation,Rate\n1,QPSK,2.4", "in Mbit/s"),
        ("MCS,Rate (Mbps)\n1,2", "rate is in bit/s/Hz, not 'mbps'"),
        ("MCS,rate\n,Mbit/s\n1,2", "the cells are in 'mbit/s'"),
        ("MCS,Modulation,FEC rate,rate\n1,QPSK,1/2,1.1", "1.1 is not the modulation order times"),
        ("MCS,Modulation,code_rate,rate\n1,QPSK,1/2,0.7", "nor up to a fifth below"),
        ("MCS,Modulation,FEC rate\n1,QPSK,half", "'half' is not a number"),
        ("MCS,Qm,code_rate\n1,q,0.5", "'q' is not a number"),
        ("MCS,rate,awgn_snr_db\n1,1,3\n2,2", "2 cells under a header of 3"),
        ("MCS,rate,awgn_snr_db\n1,1,3\n2,2,N/A", "'N/A' is not a number"),
    ],
)
def test_refusals(save, text, words):
    with pytest.raises(InputError) as caught:
        load_rate_set(save(text))
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("text", "index", "rate"),
    [
        ("index,MCS,rate\n0,4,1\n1,11,2", [4, 11], [1, 2]),
        ("Index,CQI idx,rate\n1,4,1\n2,11,2", [4, 11], [1, 2]),
        ("index,MCS,rate\n3,4,1\n7,11,2", [3, 7], [1, 2]),
        ("MCS,rate,spectral efficiency\n0,0.25,0.5\n1,0.75,4.5", [0, 1], [0.5, 4.5]),
        ("MCS,Rate,SE (bps/Hz)\n0,1.5,1\n1,3,2", [0, 1], [1.5, 3]),
    ],
)
def test_columns_that_compete_are_both_named(save, text, index, rate):
    rates = load_rate_set(save(text))
    assert (rates.index.tolist(), rates.rate.tolist()) == (index, rate)
    assert rates.notes[0].warns
    headers = text.partition("\n")[0].split(",")
    assert sum(f"'{name}'" in rates.notes[0].text for name in headers) == 2


@pytest.mark.parametrize("header", ["Required Es/N0 (dB)", "SINR threshold", "min_cn_db", "Eb/N0"])
def test_a_column_of_decibels_is_named_with_the_remedy(save, header):
    note = notes(save, f"MCS,rate,{header}\n0,1,5")
    assert note.startswith("Warning: ")
    assert f"'{header}' is not read" in note
    assert "awgn_snr_db" in note


def test_every_other_column_is_named_without_a_warning(save):
    assert notes(save, "index,rate\n0,1") == ""
    note = notes(save, "index,MCS,rate,efficiency,comment\n0,0,1,1,a")
    assert note.endswith("sites.csv: these columns are not read: MCS, efficiency, comment.")
    assert "Warning" not in note


def test_rates_that_look_like_something_else_are_warned_of(save):
    assert "call the column code_rate" in notes(save, "MCS,Qm,rate\n0,2,0.5\n1,6,0.75")
    assert "Mbit/s" in notes(save, "MCS,rate\n0,6.5\n1,65")


@pytest.mark.parametrize("header", ["snr_gap_db", "Gap (dB)", "gap", "Gap to capacity [dB]"])
def test_a_gap_gets_a_warning_and_is_not_taken_for_an_snr(save, header):
    alone = notes(save, f"MCS,rate,{header}\n0,1,2")
    beside = notes(save, f"MCS,rate,awgn_snr_db,{header}\n0,1,3,2")
    for note in (alone, beside):
        assert note.startswith("Warning: ")
        assert f"'{header}' is not read. For one gap on all rates, give --snr-gap-db." in note
    assert "plus the gap" in alone
    assert "call it" not in alone
    assert "include it in 'awgn_snr_db'" in beside
