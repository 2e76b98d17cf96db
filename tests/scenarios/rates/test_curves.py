"""The user's own modem: its curves in every layout, and what is made of them."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import harqopt
from harqopt.errors import HarqoptWarning, InputError

SNRS_DB = [-1.0, 0.0, 1.0, 2.0]
BLERS = {5: [1.0, 0.5, 0.04, 0.001], 6: [1.0, 0.9, 0.25, 0.01]}
RATES = {5: 0.7402, 6: 0.877}
LONG = pd.DataFrame(
    [(i, snr, b) for i, own in BLERS.items() for snr, b in zip(SNRS_DB, own, strict=True)],
    columns=["MCS", "SNR (dB)", "BLER"],
)
AWGN = {"rate_set": "nr-mcs-64qam", "fading": "none", "rounds": 1}


def sionna(category="1", table="1", sizes=None):
    curves = {
        str(i): {"SNR_db": SNRS_DB, "CBS": sizes or {"1000": {"BLER": own}}}
        for i, own in BLERS.items()
    }
    return json.dumps({"_comment": "", "category": {category: {"index": {table: {"MCS": curves}}}}})


def long_table(folder):
    LONG.to_csv(folder / "m.csv", index=False, sep=";", decimal=",")
    return folder / "m.csv"


def by_index(folder):
    wide = {f"MCS {i} (%)": 100 * np.array(own) for i, own in BLERS.items()}
    pd.DataFrame({"Es/N0 [dB]": SNRS_DB, **wide}).to_excel(folder / "m.xlsx", index=False)
    return folder / "m.xlsx"


def by_snr(folder):
    LONG.pivot_table("BLER", "MCS", "SNR (dB)").to_csv(folder / "m.csv")
    return folder / "m.csv"


def of_sionna(folder):
    (folder / "PDSCH_table1.json").write_text(sionna())
    (folder / "PDSCH_table2.json").write_text(sionna(table="2", sizes={"24": {"BLER": [1] * 4}}))
    return folder


def of_oai(folder):
    for i, own in BLERS.items():
        rows = [
            f"{s:g};{i};1000;{RATES[i]};{b * 1000:g};1000;0;0;0"
            for s, b in zip(SNRS_DB, own, strict=True)
        ]
        header = "SNR; MCS; TBS; rate; err0; trials0; err1; trials1; dci_err"
        (folder / f"mcs{i}_awgn_5G.csv").write_text("\n".join([header, *rows]))
    return folder


def partly_packed(folder):
    LONG[LONG.MCS == 5].to_csv(folder / "mcs5.csv", index=False)
    LONG[LONG.MCS == 6].to_csv(folder / "mcs6.csv.gz", index=False)
    return folder


def of_dlsim(folder):
    for i, own in BLERS.items():
        rows = [f"{s:f},0/1000,{b * 1000:g}/1000,3/1000" for s, b in zip(SNRS_DB, own, strict=True)]
        header = "SNR,n_false_positive,n_errors_0,n_errors_1"
        (folder / f"dl_mcs{i}.csv").write_text("\n".join([header, *rows]))
    return folder


@pytest.mark.parametrize(
    "layout", [long_table, by_index, by_snr, of_sionna, of_oai, of_dlsim, partly_packed]
)
def test_one_round_without_fading_is_the_users_curve(tmp_path, layout):
    found = harqopt.outage(rate_index=[5, 6], snr_db=SNRS_DB, modem=layout(tmp_path), **AWGN)
    assert_allclose(found.outage, LONG.BLER, rtol=1e-9, atol=0)
    assert any("no curve for index 0 to 4, 7 to 28" in note for note in found.attrs["notes"])


def bler_of(blers, snr_db, **fields):
    curve = pd.DataFrame({"index": 5, "snr_db": range(len(blers)), "bler": blers})
    found = harqopt.outage(rate_index=5, snr_db=snr_db, modem=curve, **AWGN | fields)
    return found.outage.to_numpy(), " ".join(found.attrs["notes"])


def test_a_waterfall_goes_on_and_a_floor_is_kept_in_every_round():
    assert_allclose(bler_of([1, 0.1, 1e-3], [-5, 4])[0], [1, 1e-7], rtol=1e-9)
    assert bler_of([1, 0.1, 1e-3, 0, 0], [3])[0][0] == pytest.approx(1e-5)
    for rounds in (1, 4):
        assert_allclose(bler_of([1, 0.1, 2e-3, 2e-3], [40], rounds=rounds)[0], 2e-3, rtol=1e-9)


def test_noise_is_pooled_with_a_note():
    found, notes = bler_of([1, 0.1, 0.2, 0.01], [1, 2])
    assert_allclose(found, 0.15)
    assert "monotone" in notes


def test_later_rounds_follow_the_nr_model_moved_to_the_curves():
    snrs_db = np.arange(4, 12, 0.25)
    own = harqopt.outage(rate_index=14, snr_db=snrs_db, modem="nr", **AWGN)
    worse = pd.DataFrame({"index": 14, "snr_db": snrs_db + 2, "bler": own.outage})
    faded = {"rate_index": 14, "snr_db": 10, "rho": 0.5, "rate_set": "nr-mcs-64qam"}
    moved = harqopt.outage(modem=worse, **faded)
    expected = harqopt.outage(modem="nr", snr_gap_db=2, **faded)
    assert_allclose(
        moved[["outage_1", "outage_2", "outage"]],
        expected[["outage_1", "outage_2", "outage"]],
        rtol=0.05,
    )


def test_the_snrs_of_another_sets_rounds_add_up():
    rates = pd.DataFrame({"index": [5], "modulation_order": [3], "code_rate": [0.25]})
    found, notes = bler_of([1, 0.1, 1e-3], [1 - 10 * np.log10(2)], rate_set=rates, rounds=2)
    assert found[0] == pytest.approx(0.1)
    assert "add up" in notes


def test_a_packet_takes_the_curve_of_its_size_and_fails_if_any_block_does(tmp_path):
    sizes = {"500": {"BLER": [1, 0.5, 0.2, 0.1]}, "2000": {"BLER": [1, 0.5, 0.1, 0.01]}}
    (tmp_path / "t.json").write_text(sionna(sizes=sizes))
    found = harqopt.outage(
        rate_index=6, snr_db=2, block_bits=[500, 1000, 2000, 20_000], modem=tmp_path, **AWGN
    )
    assert_allclose(found.outage, [0.1, 0.1, 0.01, 1 - 0.99**3])
    with pytest.warns(HarqoptWarning, match="measured with 500 bits"):
        harqopt.outage(rate_index=6, snr_db=2, block_bits=100, modem=tmp_path, **AWGN)


def test_a_policy_holds_its_curves(tmp_path):
    policy = harqopt.build_policy(snr_db=[-2, 3], outage_target=0.05, modem=LONG, **AWGN)
    assert policy.lookup([0.9, 1.0]).rate_index.tolist() == [-1, 5]
    policy.save(tmp_path / "p.json")
    assert harqopt.load_policy(tmp_path / "p.json").rate_set.curves == policy.rate_set.curves


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("t.json", sionna("0", "2"), "curves for nr-mcs-tp-64qam-lowse"),
        ("t.json", sionna(sizes={"500": {"BLER": [1]}}), "one BLER for each SNR"),
        ("t.csv", "snr,bler\n0,0.5", "which MCS"),
        ("t.csv", "mcs,snr,bler\n5,0,50", "outside 0 to 1"),
        ("t.csv", "mcs,Eb/N0 (dB),bler\n5,0,0.5", "Eb/N0"),
        ("t.csv", "mcs,snr,bler\n5,0,0.5\n5,0,0.1", "different BLERs at 0 dB"),
        ("t.csv", "mcs,snr,bler\n77,0,0.5", "no curve for any index"),
        ("t.csv", "site,snr\nA,0", "no BLER curves"),
    ],
)
def test_what_cannot_be_curves_is_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        harqopt.outage(rate_index=5, snr_db=0, modem=tmp_path / name, **AWGN)


def test_curves_that_beat_capacity_are_doubted():
    with pytest.warns(HarqoptWarning, match="beat capacity"):
        harqopt.outage(rate_index=25, snr_db=0, modem=LONG.assign(MCS=LONG.MCS + 20), **AWGN)


@pytest.mark.parametrize(
    ("curves", "doubt"),
    [
        (LONG.rename(columns={"MCS": "CQI"}), "speaks of CQI"),
        (LONG.assign(rate_set="nr-mcs-256qam"), "speaks of nr-mcs-256qam"),
        (pd.concat([LONG, LONG.assign(**{"SNR (dB)": LONG["SNR (dB)"] + 5})]), "several channels"),
    ],
)
def test_curves_that_seem_to_be_of_something_else_get_a_warning(curves, doubt):
    with pytest.warns(HarqoptWarning, match=doubt):
        harqopt.outage(snr_db=1, rate_index=5, modem=curves, **AWGN)


def test_a_sheet_is_that_of_the_curves_where_no_other_table_is_read(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "m.xlsx") as book:
        LONG.to_excel(book, sheet_name="old", index=False)
        LONG.assign(BLER=LONG["BLER"] / 2).to_excel(book, sheet_name="new", index=False)
    found = harqopt.outage(snr_db=1, rate_index=5, modem=path, sheet="new", **AWGN)
    assert found["outage"][0] == pytest.approx(0.02, rel=1e-3)


def test_a_curve_of_long_packets_on_a_small_allocation_gets_a_warning(tmp_path):
    (tmp_path / "t.json").write_text(sionna())
    link = {"rate_index": 6, "snr_db": 2, "modem": tmp_path, **AWGN}
    with pytest.warns(HarqoptWarning, match="1,000 bits.* about 107 bits with prbs = 1"):
        harqopt.outage(prbs=1, **link)
    assert "measured with" not in " ".join(harqopt.outage(prbs=10, **link).attrs["notes"])


@pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")
@pytest.mark.parametrize(
    ("order", "rounds", "combining", "is_said"),
    [(4, 2, "chase", True), (2, 2, "chase", False), (4, 1, "chase", False), (4, 2, "ir", False)],
)
def test_chase_beyond_qpsk_gets_a_warning_where_snrs_add_up(order, rounds, combining, is_said):
    rates = pd.DataFrame({"index": [5], "modulation_order": [order], "code_rate": [0.2]})
    link = {"rate_set": rates, "rounds": rounds, "combining": combining, "fading": "none"}
    found = harqopt.outage(rate_index=5, snr_db=0, modem=LONG, **link)
    assert ("adds LLRs" in " ".join(found.attrs["notes"])) == is_said
