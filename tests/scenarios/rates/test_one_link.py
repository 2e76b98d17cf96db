"""Curves and thresholds belong to one link and one rate set, and noise is judged by the trials."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt.errors import HarqoptWarning, InputError
from harqopt.scenarios.rates.noise import Counts

AWGN = {"rate_set": "nr-mcs-64qam", "fading": "none", "rounds": 1, "rate_index": 5, "snr_db": 1}
CURVE = pd.DataFrame({"mcs": 5, "snr_db": [0, 1, 2], "errors": [900, 100, 1], "trials": 1000})
FADED = CURVE.assign(errors=[950, 700, 400])
AGAIN = CURVE.assign(errors=[890, 115, 3])
CQI = "CQI,Modulation,Efficiency,SINR (dB)\n4,QPSK,0.6016,0.2\n7,16QAM,1.4766,5.9\n"
LIMITS = {"rounds": 1, "m": 3, "first_outage_target": 0.1}


def warned(function, *arguments, **keywords):
    """The result of a call, and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HarqoptWarning)
        result = function(*arguments, **keywords)
    return result, [str(one.message) for one in caught if one.category is HarqoptWarning]


def warnings_of(modem):
    return warned(harqopt.outage, modem=modem, **AWGN)[1]


def folder_of(path, **tables):
    for name, table in tables.items():
        table.to_csv(path / f"{name}.csv", index=False)
    return path


def labelled(header, **tables):
    return pd.concat([table.assign(**{header: label}) for label, table in tables.items()])


def packets(seed, middle_db=1.0, count=5000):
    rng = np.random.default_rng(seed)
    snr_db = rng.uniform(-2, 4, count).round(2)
    lost = rng.random(count) < 1 / (1 + np.exp(4 * (snr_db - middle_db)))
    return pd.DataFrame({"mcs": 5, "snr_db": snr_db, "errors": lost.astype(int), "trials": 1})


@pytest.mark.parametrize(
    ("curves", "named"),
    [
        (labelled("channel", AWGN=CURVE, TDL=FADED), "the column channel (AWGN, TDL)"),
        (labelled("Channel model", A=CURVE, B=FADED.assign(mcs=6)), "5, 6 pool different links"),
        (labelled("build", old=FADED, new=CURVE), "the column build (old, new)"),
        (pd.concat([CURVE.assign(prbs=2), AGAIN.assign(prbs=50)]), "the column prbs (2, 50)"),
        (pd.concat([CURVE, FADED]), "more than its trials explain"),
        (CURVE.assign(errors=[900, 10, 80]), "more than its trials explain"),
        (pd.DataFrame({"mcs": [5, 6], "snr": [-0.5, 0.5], "bler": 0.06}), "at index 5, 6, w"),
    ],
)
def test_points_that_are_no_curve_of_one_link_get_one_warning(curves, named):
    (warning,) = warnings_of(curves)
    assert named in warning


def test_a_refusal_names_the_column_that_tells_links_apart():
    curves = labelled("channel", AWGN=CURVE, TDL=FADED).eval("bler = errors / trials")
    with pytest.raises(InputError, match=r"told apart by the column channel \(AWGN, TDL\)"):
        warnings_of(curves.drop(columns=["errors", "trials"]))


SHORT = pd.DataFrame({"snr_db": [-1, 0, 2], "per": [0.9, 0.2, 0.001]})
LONG = pd.DataFrame({"snr_db": [0.5, 1, 1.5], "per": [0.6, 0.2, 0.01]})


@pytest.mark.parametrize(
    "files",
    [
        {"mcs5_100B": SHORT, "mcs5_1500B": LONG},
        {"mcs5_a": SHORT, "mcs5_b": LONG},
        {"mcs5_100B": CURVE, "mcs5_1500B": AGAIN},
        {"mcs5_awgn": CURVE, "mcs6_tdlc": FADED.assign(mcs=6)},
        {"monday": packets(1), "tuesday": packets(2, middle_db=2)},
    ],
)
def test_files_of_different_links_are_named(tmp_path, files):
    (warning,) = warnings_of(folder_of(tmp_path, **files))
    assert f"the files ({', '.join(f'{name}.csv' for name in files)})" in warning


@pytest.mark.parametrize(
    "files",
    [
        {"run1": CURVE, "run2": AGAIN},
        {"monday": packets(1), "tuesday": packets(2)},
        {"seeds": labelled("seed", a=CURVE, b=AGAIN).assign(channel="AWGN")},
        {"mcs5_100B": CURVE, "mcs6_200B": CURVE.assign(mcs=6)},
        {"few": CURVE.assign(errors=[1, 4, 0], trials=5)},
    ],
)
def test_runs_of_one_link_add_up_without_a_warning(tmp_path, files):
    assert warnings_of(folder_of(tmp_path, **files)) == []


def test_single_packets_give_their_curve():
    log = packets(3).eval("crc = 1 - errors")
    found, doubts = warned(harqopt.outage, modem=log, **AWGN)
    assert (found.outage[0], doubts) == (pytest.approx(0.5, abs=0.1), [])


@pytest.mark.parametrize("trials", [1, 20, 100_000])
def test_noise_is_not_taken_for_a_fault_even_along_a_floor(trials):
    rng = np.random.default_rng(trials)
    snr_db = np.repeat(np.linspace(-3, 6, 60), 3)
    bler = np.maximum(1 / (1 + np.exp(4 * snr_db)), 0.02)
    sent = np.full(len(bler), float(trials))
    for _ in range(100):
        assert Counts(snr_db, rng.binomial(trials, bler) / trials, sent).is_one_curve


@pytest.mark.parametrize(
    ("header", "own", "other"),
    [
        ("rate", 0.7402, 0.1934),
        ("Rate", 0.37, 0.19),
        ("Spectral efficiency", 0.7, 0.877),
        ("SE", 0.012, 0.1934),
        ("Modulation", "QPSK", "16-QAM"),
        ("Qm", 2, 4),
        ("Code rate", "379/1024", "1/2"),
        ("Target code rate R x [1024]", 379, 99),
    ],
)
def test_the_rates_of_curves_are_compared_with_the_set(header, own, other):
    assert warnings_of(CURVE.assign(**{header: own})) == []
    (warning,) = warnings_of(CURVE.assign(**{header: other}))
    assert f"column {header}: {other} does not fit index 5 of nr-mcs-64qam" in warning


def test_a_modulation_may_be_given_by_its_points():
    curves = pd.concat([CURVE, CURVE.assign(mcs=10, snr_db=CURVE.snr_db + 4)])
    assert warnings_of(curves.assign(modulation=[4] * 3 + [16] * 3)) == []
    assert (
        "64 does not fit index 10" in warnings_of(curves.assign(modulation=[4] * 3 + [64] * 3))[0]
    )


def test_the_rates_of_thresholds_are_compared_with_the_set():
    mine = pd.read_csv(io.StringIO(CQI))
    _, doubts = warned(harqopt.assess, mine, rate_set="nr-cqi-64qam-lowse", **LIMITS)
    assert any(
        "does not fit index 7" in one and "fits nr-cqi-64qam, lte-cqi." in one for one in doubts
    )
    _, doubts = warned(harqopt.assess, mine, rate_set="nr-cqi-64qam", **LIMITS)
    assert not any("does not fit" in one for one in doubts)


def test_thresholds_of_several_links_are_named_even_if_sorted_into_one_table():
    mine = pd.DataFrame({"CQI": [4, 4, 7, 7], "SNR": [0, 3, 6, 9], "channel": ["AWGN", "EVA"] * 2})
    _, doubts = warned(harqopt.assess, mine, rate_set="lte-cqi", **LIMITS)
    assert any("column channel: the thresholds of AWGN, EVA" in one for one in doubts)
    apart = mine.sort_values("channel", kind="stable")
    _, doubts = warned(harqopt.assess, apart, rate_set="lte-cqi", **LIMITS)
    assert not any("as one table" in one for one in doubts)


@pytest.mark.parametrize("command", ["replay", "stress", "tune"])
def test_a_closed_loop_compares_its_thresholds_with_the_set_too(command):
    mine = pd.read_csv(io.StringIO(CQI))
    link = {"rate_set": "nr-cqi-64qam-lowse", "rtt_ms": 4, "report_age_ms": 4, **LIMITS}
    channel = {"snr_db": 10, "doppler_hz": 100, "packets": 10_000, "jobs": 1}
    if command == "replay":
        snr_db = np.random.default_rng(0).normal(10, 3, 500)
        trace = pd.DataFrame({"time_ms": 4 * np.arange(500), "snr_db": snr_db})
        _, doubts = warned(harqopt.replay, mine, trace, **link)
    elif command == "stress":
        _, doubts = warned(harqopt.stress, mine, **link, **channel)
    else:
        _, doubts = warned(harqopt.tune, thresholds=mine, **link, **channel)
    assert any("16QAM does not fit index 7" in one for one in doubts)
