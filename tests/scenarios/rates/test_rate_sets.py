import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from harqopt.errors import InputError
from harqopt.scenarios import load_rate_set
from harqopt.scenarios.rates.load import RATE_SETS


def test_the_bundled_sets():
    sets = {name: load_rate_set(name) for name in RATE_SETS}
    assert list(map(len, sets.values())) == [29, 28, 29, 27, 15, 15, 15, 15, 15, 28, 28, 12, 28]
    assert all(rates.is_nr == name.startswith("nr-") for name, rates in sets.items())
    assert [name for name, rates in sets.items() if rates.calibrated] == ["dvb-s2"]
    assert all((rates.rate < rates.orders).all() for rates in sets.values())
    assert sets["nr-mcs-64qam"].rate[[0, 16, 17, 28]].tolist() == [
        2 * 120 / 1024,
        4 * 658 / 1024,
        6 * 438 / 1024,
        6 * 948 / 1024,
    ]
    assert sets["nr-mcs-256qam"].rate[20] == 8 * 682.5 / 1024


@pytest.mark.parametrize(
    "text",
    [
        "index,rate\n7,1.5\n2,3",
        "Index;Rate (bit/s/Hz);note\n2;3;a\n7;1,5;b",
        "index,modulation_order,code_rate\n2,4,0.75\n7,2,75%",
        "MCS;Modulation;Code rate\n2;16-QAM;3/4\n7;QPSK;0,75",
        "index,modulation,modulation_order,code_rate_x1024,rate\n2,x,4,768,3\n7,y,2,768,",
        "Table 1\nMCS Index,Modulation Order Qm,Target code Rate R x [1024],Spectral efficiency\n"
        "2,4,768,3.0000\n7,2,768,1.5000\n29,2,reserved,",
    ],
)
def test_users_files(save, text):
    rates = load_rate_set(save(text, "modem.csv"))
    assert (rates.name, rates.index.tolist(), rates.rate.tolist()) == (
        "modem.csv",
        [2, 7],
        [3, 1.5],
    )


def test_a_members_own_gap():
    frame = pd.DataFrame({"index": [0, 1, 2], "rate": [1, 2, 3], "AWGN SNR (dB)": [2, 7, None]})
    rates = load_rate_set(frame)
    assert_allclose(rates.gap_db, [2, 7 - 10 * np.log10(3), np.nan])
    assert rates.notes == ()
    assert "index 0, 1 beats capacity" in load_rate_set(frame.assign(rate=3)).notes[0].text


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("rate\n1", "needs the column index"),
        ("index,modulation_order\n1,2", "code_rate"),
        ("index,rate\n1,1\n1,2", "row 3, column index: a duplicate of index 1"),
        ("index,rate\n-1,1", "outside 0 to 32767"),
        ("index,rate\n,1", "needs an index"),
        ("index,rate\n1,", "no rate"),
        ("index,rate\n1,0", "column rate: 0 is outside"),
        ("index,modulation_order,code_rate\n1,2,120", "code_rate_x1024"),
        ("index,modulation_order,code_rate\n1,16,0.5", "4 for 16QAM"),
        ("index,modulation_order,code_rate,rate\n1,2,0.5,0.5", "0.5 is not the modulation order"),
        ("index,modulation_order,code_rate,code_rate_x1024\n1,2,0.5,100", "code rates differ"),
        ("index,rate,awgn_snr\n1,1,2", "Did you mean awgn_snr_db?"),
        ("index,rate,awgn_snr_db\n1,1,99", "from capacity"),
    ],
)
def test_refusals(save, text, words):
    with pytest.raises(InputError) as caught:
        load_rate_set(save(text))
    assert words in str(caught.value)


def test_an_unknown_name_lists_the_choices():
    with pytest.raises(InputError, match=r"Did you mean nr-mcs-64qam\?.*lte-cqi"):
        load_rate_set("nr-mcs-64")


def test_rows_in_any_order_keep_their_cells_together(save):
    text = "index,modulation_order,code_rate,awgn_snr_db\n7,6,0.5,11\n1,2,0.5,1\n4,4,0.5,6"
    rates = load_rate_set(save(text, "rates.csv"))
    found = [
        column.tolist() for column in (rates.index, rates.rate, rates.orders, rates.awgn_snr_db)
    ]
    assert found == [[1, 4, 7], [1, 2, 3], [2, 4, 6], [1, 6, 11]]
