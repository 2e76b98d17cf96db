"""`calibrate` on made-up logs of known receivers, and its curves as a modem."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt import HarqoptWarning, InputError
from harqopt.analytics.modems.logged.prior import Prior
from harqopt.analytics.modems.logged.receiver import Decoding, Receiver, Waterfalls
from harqopt.analytics.modems.logged.reference import Reference
from harqopt.optimizer.calibrate.sizes import transport_format
from tools.accuracy.calibrate.logs import GRID_DB, RATES, Cell, crossing_db, schedule, srsran

SINR = "SINR (dB)"
SET = "nr-mcs-64qam"
ALLOCATION = {"rate_set": SET, "prbs": 25, "data_res": 132}

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")


def calibrate(log, **options):
    return harqopt.calibrate(log, **{"rate_set": SET, "rounds": 1, "data_res": 132, **options})


def notes(table):
    return "\n".join(table.attrs["notes"])


def by_index(table):
    """A row for the usual curve of each MCS."""
    return table[table.logged_packets.notna()].drop_duplicates("index").set_index("index")


def true_db(index, bits, bler=0.1):
    return crossing_db(srsran(transport_format(RATES, index, bits), GRID_DB), bler)


def errors_db(curves):
    return curves.threshold_db - [true_db(*curve) for curve in curves.block_bits.items()]


def with_crc(log, rows, crc):
    return log.assign(CRC=np.where(rows, crc, log.CRC))


def some(log, share):
    return np.random.default_rng(1).random(len(log)) < share


def few_on_the_waterfall(log):
    kept = log[(log.CRC == "OK") | some(log, 0.04)]
    return with_crc(kept, np.arange(len(kept)) % 100 == 0, "KO")


@pytest.fixture(scope="module")
def log():
    """Index 14 is never sent, and nor are the lowest and the highest."""
    whole = schedule(srsran, Cell(), 12_000, np.random.default_rng(0))
    return whole[whole.MCS != 14]


@pytest.fixture(scope="module")
def table(log):
    with warnings.catch_warnings(action="ignore", category=HarqoptWarning):
        return calibrate(log)


def test_the_thresholds_are_the_receivers(table):
    curves = by_index(table)
    errors = errors_db(curves).abs()
    assert list(curves.index[curves.extrapolated]) == [0, 1, 2, 3, 4, 14, 25, 26, 27, 28]
    assert errors[~curves.extrapolated].max() < 0.15
    assert errors.max() < 0.6
    margins = curves.threshold_high_db - curves.threshold_db
    assert (errors <= margins).mean() > 0.85
    assert margins[12] < 0.15 < margins[25] < margins[28]
    assert not table.floor.any()
    assert "could hide one of" in notes(table)
    assert "add --snr-gap-db 0.7" in notes(table)
    assert "do not follow the log" not in notes(table)


def test_the_counts_are_the_logs(table, log):
    counts = table.groupby("index")[["logged_packets", "logged_failures"]].sum()
    sent = log.groupby("MCS").CRC.agg(["size", lambda crc: (crc == "KO").sum()])
    assert counts.loc[sent.index].to_numpy().tolist() == sent.to_numpy().tolist()
    assert table.fitted_failures.sum() == pytest.approx(table.logged_failures.sum(), rel=0.02)
    assert table[table.bler < 1e-4].logged_failures.sum() == 0


def test_every_curve_falls_between_its_limits(table):
    assert ((table.bler_low <= table.bler) & (table.bler <= table.bler_high)).all()
    curves = table.groupby(["index", "block_bits"]).bler
    assert curves.is_monotonic_decreasing.all()
    assert (curves.first() == 1).all()
    assert curves.last().max() < 1e-7


@pytest.mark.parametrize(("bler", "most_db"), [(1e-3, 0.5), (1e-5, 1.5), (1e-7, 3)])
def test_the_tail_errs_to_the_safe_side(table, bler, most_db):
    for index in (6, 12, 15, 22):
        curve = table[(table["index"] == index) & table.logged_packets.notna()]
        read_db = np.interp(-np.log(bler), -np.log(curve.bler), curve.snr_db)
        assert -0.15 < read_db - true_db(index, curve.block_bits.iloc[0], bler) < most_db


def test_the_far_tail_is_on_the_upper_limit(table):
    curve = table[(table["index"] == 28) & table.logged_packets.notna()]
    # At the last point, the upper limit is the floor that the log could hide.
    limit = curve.bler_high - curve.bler_high.iloc[-1]
    far, near = curve.bler.between(1e-5, 1e-4), curve.bler.between(0.02, 0.2)
    assert far.any()
    np.testing.assert_allclose(curve.bler[far], limit[far], rtol=0.05, atol=0)
    assert (limit[near] / curve.bler[near]).min() > 2


def test_the_curves_are_a_modem_that_keeps_its_marks(table):
    link = {"snr_db": 12, "rho": 0.5, "rounds": 1, "rate_index": [12, 14, 3], **ALLOCATION}
    with pytest.warns(HarqoptWarning, match="index 0 to 4, 25 to 28 are extrapolated"):
        rows = harqopt.outage(modem=table, **link)
    truth = harqopt.outage(modem="srsran", **link)
    np.testing.assert_allclose(rows.outage, truth.outage, rtol=0.05, atol=0)
    assert list(rows.status) == ["approximate", "approximate", "inaccurate"]
    assert "not read" not in notes(rows)


def test_only_an_mcs_with_narrow_limits_between_measured_ones_is_trusted(table, log):
    curves = by_index(table)
    assert list(curves.index[curves.extrapolated & curves.trusted]) == [14]
    assert "Index 14 was not measured" in notes(table)
    assert not table[(table["index"] == 14) & (table.block_bits == 250)].trusted.any()
    with_gap = by_index(calibrate(log[~log.MCS.between(8, 20)]))
    assert not with_gap.extrapolated[[7, 21]].any()
    assert not with_gap.trusted[14]


@pytest.mark.parametrize(
    ("change", "warns"),
    [
        ({}, True),
        ({"snr_gap_db": [0.3, 1]}, True),
        ({"snr_gap_db": 0.7}, False),
        ({"rounds": 1}, False),
    ],
)
def test_harq_on_the_curves_asks_for_a_gap(table, change, warns):
    link = {"snr_db": 5, "fading": "none", "rounds": 2, "rate_index": 12, **ALLOCATION}
    rows = harqopt.outage(modem=table[table["index"] == 12], **link | change)
    assert ("Give --snr-gap-db 0.7" in notes(rows)) == warns


def test_a_lone_failure_is_no_floor(log, table):
    lone = pd.DataFrame({"MCS": [12], SINR: 20.0, "CRC": "KO", "PRBs": 25})
    found = calibrate(pd.concat([log, lone], ignore_index=True))
    assert "leave out 1 failure far above" in notes(found)
    assert not found.floor.any()
    assert "do not follow the log" not in notes(found)
    assert found.bler_high.min() > 1.2 * table.bler_high.min()
    assert errors_db(by_index(found))[5:25].abs().max() < 0.15


def test_a_short_packet_gets_a_wider_curve_that_is_marked(table):
    curve = table[(table["index"] == 12) & (table.block_bits == 250)]
    assert curve.extrapolated.all()
    assert curve.threshold_db.iloc[0] > by_index(table).threshold_db[12] + 0.2


def test_packets_count_at_their_own_sizes():
    cell = Cell(prbs=(2, 50), mean_db=(6, 12))
    table = calibrate(schedule(srsran, cell, 8000, np.random.default_rng(2)))
    curves = table[table["index"] == 12].drop_duplicates("block_bits").set_index("block_bits")
    for bits in (500, 8000):
        assert not curves.extrapolated[bits]
        assert curves.threshold_db[bits] == pytest.approx(true_db(12, bits), abs=0.25)


def test_a_floor_is_kept_where_the_log_shows_it(log):
    table = calibrate(with_crc(log, some(log, 0.03) & (log.MCS >= 15), "KO"))
    curves = by_index(table)
    assert not curves.floor[:9].any()
    assert curves.floor[20] == pytest.approx(0.03, rel=0.4)
    assert "Warning: The log shows an error floor" in notes(table)
    assert errors_db(curves)[~curves.extrapolated].abs().max() < 0.2
    row = harqopt.outage(modem=table, rate_index=20, snr_db=50, fading="none", **ALLOCATION)
    assert row.outage[0] == pytest.approx(curves.floor[20], rel=0.01)


def test_bursts_widen_the_limits(log):
    rng = np.random.default_rng(3)
    drift_db = np.repeat(rng.normal(0, 1.2, 60), 200)[: len(log)]
    drifting = log.assign(**{SINR: log[SINR] + drift_db})
    in_order, shuffled = calibrate(drifting), calibrate(drifting.sample(frac=1, random_state=rng))
    margins = [
        by_index(one).eval("threshold_high_db - threshold_db")[12] for one in (in_order, shuffled)
    ]
    assert margins[0] > 1.3 * margins[1]
    assert "Warning: The curves are against the SINR as it is logged" in notes(in_order)


@pytest.mark.parametrize(
    ("change", "options", "warning"),
    [
        (lambda log: log, {"rate_set": "nr-mcs-256qam"}, "suits nr-mcs-64qam much better"),
        (lambda log: log.assign(**{SINR: log[SINR] + 12}), {}, "hardly has a loss outside"),
        (lambda log: with_crc(log, some(log, 0.1), "OK"), {}, "far below their waterfall"),
        (lambda log: log.drop(columns="PRBs"), {}, "1,000 bits are assumed"),
        (lambda log: log.assign(block_bits=np.where(some(log, 0.02), 20, np.nan)), {}, "left out"),
        (lambda log: log, {"prbs": 4}, "--prbs has no effect"),
    ],
)
def test_a_doubt_is_a_warning(log, table, change, options, warning):
    assert warning not in notes(table)
    with pytest.warns(HarqoptWarning, match=warning):
        calibrate(change(log[:5000]), **options)


def test_failures_that_no_falling_curve_explains_are_a_warning(log):
    above_db = log[SINR] - log.MCS.map({index: true_db(index, 5000) for index in range(29)})
    with pytest.warns(HarqoptWarning, match="do not follow the log"):
        calibrate(with_crc(log, (above_db > 5) & some(log, 0.3), "KO"))


def test_a_given_size_stands_in_for_the_logs(log, table):
    given = calibrate(log.drop(columns="PRBs"), prbs=25)
    assert given.threshold_db.equals(table.threshold_db)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda log: log[:200], r"too few failures: \d+ among 200 .* log about"),
        (lambda log: log.assign(block_bits=10**6), "size that NR cannot decode"),
        (few_on_the_waterfall, "too few failures that the SINR predicts"),
        (lambda log: log.assign(CRC="KO"), "too few successes"),
        (lambda log: log.assign(CRC=np.roll(log.CRC, 7)), "does not predict the CRC\\."),
        (lambda log: log.assign(**{SINR: 10.0}), "does not predict the CRC\\."),
        (lambda log: log.assign(**{SINR: 8 * log[SINR] % 30}), "does not predict the CRC"),
        (
            lambda log: schedule(srsran, Cell(noise_db=6), 5000, np.random.default_rng(0)),
            "scatters by",
        ),
    ],
)
def test_a_log_that_shows_no_receiver_is_refused(log, change, reason):
    with pytest.raises(InputError, match=reason):
        calibrate(change(log[:4000]))


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"rate_set": "dvb-s2"}, "against the nr modem"),
        ({"prbs": 4, "block_bits": 100}, "Give one of them"),
        ({"prbs": 0}, "--prbs"),
        ({"crc_colum": "CRC"}, "Did you mean crc_column"),
    ],
)
def test_a_bad_option_is_refused(log, options, reason):
    with pytest.raises(InputError, match=reason):
        calibrate(log, **options)


def test_the_command_prints_writes_and_feeds_a_policy(cli, log, tmp_path):
    log[:5000].to_csv(tmp_path / "log.csv", index=False)
    command = ("calibrate", "log.csv", "--rate-set", SET, "--rounds", 1, "--data-res", 132)
    shown = cli(*command)
    assert shown.status == 0
    assert "threshold_low_db" in shown.out
    assert "floor" not in shown.out
    assert len([line for line in shown.out.splitlines() if line[:5].strip().isdigit()]) == 29
    assert cli(*command, "-o", "log.csv").status == 2
    assert cli(*command, "-o", "modem.csv").status == 0
    assert "are extrapolated" in " ".join(pd.read_csv(tmp_path / "modem.csv").message.dropna())

    built = cli(
        *("policy", "--modem", "modem.csv", "--rate-set", SET, "--prbs", 25, "--data-res", 132),
        *("--fading", "none", "--rounds", 1, "--snr-db", "18:20:1", "--outage-target", "1e-3"),
        *("--jobs", 1, "-o", "policy.json"),
    )
    assert "at this size of packet, is extrapolated" in built.err
    members = json.loads((tmp_path / "policy.json").read_text())["rate_set"]["members"]
    assert all(curve["extrapolated"] for curve in members[27]["curves"])
    curves = harqopt.load_policy(tmp_path / "policy.json").rate_set.curves
    assert curves[27][-1].extrapolated
    assert not curves[12][-1].extrapolated


def test_a_refusal_still_says_what_the_log_holds(cli, log, tmp_path):
    log[:100].to_csv(tmp_path / "log.csv", index=False)
    refused = cli("calibrate", "log.csv", "--rate-set", SET, "--rounds", 1)
    assert refused.status == 2
    assert "kept 100 first transmissions" in refused.err
    assert "too few failures" in refused.err


def test_the_gradient_is_that_of_the_bler():
    rng = np.random.default_rng(4)
    formats = [transport_format(RATES, *one) for one in [(2, 300), (12, 1000), (25, 9000)]]
    reference = Reference.of(formats).take(np.tile([0, 1, 2], 4))
    mean = Prior.of(RATES.rate, RATES.orders, 1).mean
    parameters = np.maximum(mean, -3) + rng.normal(0, 0.3, len(mean))
    receiver = Receiver(parameters, np.ones(len(RATES), bool), reference.size.mean(axis=0))
    sinr_db = Waterfalls(receiver, reference).middle_db + rng.normal(0, 0.7, 12)

    def decoding(step):
        moved = replace(receiver, parameters=parameters + step)
        return Decoding(Waterfalls(moved, reference), sinr_db)

    steps = 1e-6 * np.eye(len(mean))
    slopes = [(decoding(step).bler - decoding(-step).bler) / 2e-6 for step in steps]
    np.testing.assert_allclose(decoding(0).bler_gradient().toarray().T, slopes, atol=1e-7)
