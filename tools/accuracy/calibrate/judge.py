"""The errors of calibrated curves, and the promises that they must keep."""

import warnings
from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtri

import harqopt
from harqopt._arrays import BoolArray, FloatArray
from harqopt.analytics.modems.nr.modem import transport_of
from harqopt.analytics.modems.waterfall import Measured, Waterfall
from harqopt.analytics.nr_link import play
from harqopt.optimizer.calibrate.sizes import transport_format
from tools.accuracy.calibrate.logs import (
    DATA_RES,
    GRID_DB,
    RATES,
    RECEIVERS,
    Cell,
    crossing_db,
    nr_threshold_db,
    schedule,
    true_curve,
)

PACKETS = 30_000
CELLS = {
    "loop at 10%": Cell(),
    "loop at 1%": Cell(target=0.01),
    "fresh SINR": Cell(noise_db=0.3, ageing_db=0.0),
    "noise of 1 dB": Cell(noise_db=1.0),
    "4 to 50 PRBs": Cell(noise_db=0.2, prbs=(4, 8, 16, 25, 50)),
}
# The 10% points are promised to these, where an MCS was measured and where it was not.
MEASURED_DB, EXTRAPOLATED_DB = 0.25, 0.6
# These shares of them must keep that promise, since both the log and the receiver are drawn.
LEAST_MEASURED_SHARE, LEAST_EXTRAPOLATED_SHARE = 0.99, 0.95
# The 95% limits must hold this often. The curves of one log err together, so the count is rough.
LEAST_COVERAGE = 0.9
# At most one measured curve in twenty may be more optimistic than this at a BLER of 1e-3 or 1e-5.
MOST_TAIL_OPTIMISM_DB = 0.3
# At most this share of the logs may get a floor that is not there, or miss one that is.
MOST_WRONG_FLOORS = 0.05
# Further logs lack these indices. Some are at a change of modulation, where a loss may step.
UNSENT_INDICES = (9, 13, 17, 20)
# The link sends these indices on so many PRBs: so many packets in the log, and for each true curve.
LINK_INDICES, LINK_PRBS, LINK_PACKETS, LINK_TRIALS = range(2, 27, 4), 2, 7000, 3000
# With HARQ, these indices are compared at this outage, which is looked for among these mean SNRs.
HARQ_INDICES, HARQ_OUTAGE, HARQ_SNRS_DB = (0, 2, 5, 10, 15, 20), 1e-3, list(range(-4, 23, 2))


def calibrated(log: pd.DataFrame) -> pd.DataFrame:
    """The curve of each MCS's usual size."""
    with warnings.catch_warnings(action="ignore", category=harqopt.HarqoptWarning):
        table = harqopt.calibrate(log, rate_set=RATES.name, rounds=1, data_res=DATA_RES)
    table.attrs.clear()
    return table[table.logged_packets.notna()]


def judged(
    receiver_name: str, cell_name: str, rng: np.random.Generator, unsent: Sequence[int] = ()
) -> pd.DataFrame:
    """A row for each MCS of one log, from which the indices `unsent` are removed."""
    receiver, cell = RECEIVERS[receiver_name](rng), CELLS[cell_name]
    rows = []
    log = schedule(receiver, cell, PACKETS, rng)
    for _, curve in calibrated(log[~log.MCS.isin(unsent)]).groupby("index"):
        first = curve.iloc[0]
        packet = transport_format(RATES, int(first["index"]), int(first.block_bits))
        truth = true_curve(receiver, packet, cell.noise_db)
        read = Waterfall(Measured(None, tuple(curve.snr_db), tuple(curve.bler)), 1e-9)(GRID_DB)
        errors_db = {
            f"error at {bler:g}": crossing_db(read, bler) - crossing_db(truth, bler)
            for bler in (0.1, 1e-3, 1e-5)
        }
        rows.append(
            {
                "receiver": receiver_name,
                "cell": cell_name,
                "extrapolated": first.extrapolated,
                "trusted": first.trusted,
                "covered": first.threshold_low_db
                <= crossing_db(truth, 0.1)
                <= first.threshold_high_db,
                "floor": first.floor,
                "true floor": truth[-1] if truth[-1] > 1e-6 else 0.0,
                **errors_db,
            }
        )
    return pd.DataFrame(rows)


def on_the_link(rng: np.random.Generator) -> pd.Series:
    """The errors of the 10% points from a log of the bit-level link, against fresh packets."""

    def decoded(index: int, sinr_db: FloatArray, *, nominal_bits: int = 0) -> BoolArray:
        prbs = 0 if nominal_bits else LINK_PRBS
        transport = transport_of(transport_format(RATES, index, nominal_bits, prbs, DATA_RES))
        return play(transport, 10 ** (sinr_db[None] / 10), rng, chase=False) == 0

    logs = []
    for index in LINK_INDICES:
        threshold_db = nr_threshold_db(transport_format(RATES, index, 0, LINK_PRBS, DATA_RES))
        sinr_db = rng.normal(threshold_db + 1, 1.5, LINK_PACKETS // len(LINK_INDICES))
        crc = np.where(decoded(index, sinr_db), "OK", "KO")
        logs.append(
            pd.DataFrame({"MCS": index, "SINR (dB)": sinr_db, "CRC": crc, "PRBs": LINK_PRBS})
        )
    curves = calibrated(pd.concat(logs, ignore_index=True)).groupby("index").first()

    errors_db = {}
    for index in LINK_INDICES:
        curve = curves.loc[index]
        offsets_db = rng.uniform(-0.6, 0.6, LINK_TRIALS)
        ack = decoded(index, curve.threshold_db + offsets_db, nominal_bits=int(curve.block_bits))
        errors_db[index] = -_probit_threshold_db(offsets_db, ack)
    return pd.Series(errors_db)


def over_rounds(rng: np.random.Generator) -> pd.DataFrame:
    """The errors with HARQ in Rayleigh fading, of curves that are learnt from the srsran modem."""
    log = schedule(RECEIVERS["srsran"](rng), Cell(mean_db=(-4, 22)), PACKETS, rng)
    link = {"rate_set": RATES.name, "data_res": DATA_RES}
    with warnings.catch_warnings(action="ignore", category=harqopt.HarqoptWarning):
        curves = harqopt.calibrate(log, rounds=1, **link)
        link |= {"prbs": 25, "rho": 0.5, "snr_db": HARQ_SNRS_DB, "jobs": 1}

        def needed_db(modem: pd.DataFrame | str, **scenario: object) -> float:
            outage = harqopt.outage(modem=modem, **link, **scenario).outage
            return float(np.interp(-np.log(HARQ_OUTAGE), -np.log(outage + 1e-300), HARQ_SNRS_DB))

        def error_db(**scenario: object) -> float:
            return needed_db(curves, **scenario) - needed_db("srsran", **scenario)

        return pd.DataFrame(
            {
                f"{rounds} rounds of {combining}": {
                    index: error_db(rate_index=index, rounds=rounds, combining=combining)
                    for index in HARQ_INDICES
                }
                for rounds, combining in [(5, "chase"), (4, "ir")]
            }
        )


def _probit_threshold_db(snr_db: FloatArray, ack: BoolArray) -> float:
    """The 10% point of the straight line of normal scores that suits some packets best."""

    def misfit(line: FloatArray) -> float:
        score = (snr_db - line[0]) * line[1] - ndtri(0.1)
        return float(-log_ndtr(np.where(ack, score, -score)).sum())

    return float(minimize(misfit, [0.0, 2.0]).x[0])


def _scores(curves: pd.DataFrame) -> pd.Series:
    errors_db = curves["error at 0.1"].dropna().abs()
    promised_db = EXTRAPOLATED_DB if curves.extrapolated.all() else MEASURED_DB
    return pd.Series(
        {
            "curves": len(curves),
            "median": errors_db.median(),
            "worst": errors_db.max(),
            "as promised": (errors_db <= promised_db).mean(),
            "covered": curves.covered.mean(),
            **{
                f"{bler:g}: {share:.0%}": curves[f"error at {bler:g}"].quantile(share)
                for bler in (1e-3, 1e-5)
                for share in (0.05, 0.5, 0.95)
            },
        }
    )


def summary(curves: pd.DataFrame, key: str | None) -> str:
    """The errors at 10%, and quantiles of those in the tail, for each value of the column `key`."""
    keys = ["extrapolated", key] if key else ["extrapolated"]
    scores = {name: _scores(group) for name, group in curves.groupby(keys)}
    return pd.DataFrame(scores).T.rename_axis(keys).round(3).to_string()


def trusted_errors_db(rng: np.random.Generator) -> pd.Series:
    """The errors at 10% of the curves that are trusted although their MCSs were never sent."""
    cases = product(RECEIVERS, ("loop at 10%", "4 to 50 PRBs"))
    curves = pd.concat(judged(receiver, cell, rng, UNSENT_INDICES) for receiver, cell in cases)
    return curves["error at 0.1"][curves.extrapolated & curves.trusted]


def _floors_by_log(curves: pd.DataFrame) -> pd.DataFrame:
    return curves.groupby("log")[["floor", "true floor"]].max() > 0


def floor_summary(curves: pd.DataFrame) -> str:
    by_log = _floors_by_log(curves)
    is_real, is_found = by_log["true floor"], by_log["floor"]
    real = curves[(curves["true floor"] > 0) & ~curves.extrapolated]
    low, high = (real.floor / real["true floor"]).quantile([0.05, 0.95])
    return (
        f"A floor is found in {(is_found & is_real).sum()} of {is_real.sum()} logs with one, and "
        f"in {(is_found & ~is_real).sum()} of {(~is_real).sum()} without. Nine in ten measured "
        f"floors are {low:.2f} to {high:.2f} times the true ones."
    )


def faults(curves: pd.DataFrame) -> Iterator[str]:
    measured = _scores(curves[~curves.extrapolated])
    extrapolated = _scores(curves[curves.extrapolated])
    if measured["as promised"] < LEAST_MEASURED_SHARE:
        yield f"too many measured 10% points are over {MEASURED_DB} dB off"
    if extrapolated["as promised"] < LEAST_EXTRAPOLATED_SHARE:
        yield f"too many extrapolated 10% points are over {EXTRAPOLATED_DB} dB off"
    if min(measured["covered"], extrapolated["covered"]) < LEAST_COVERAGE:
        yield "the limits hold too seldom"
    if min(measured["0.001: 5%"], measured["1e-05: 5%"]) < -MOST_TAIL_OPTIMISM_DB:
        yield "the tails are optimistic"
    by_log = _floors_by_log(curves)
    if (by_log["floor"] != by_log["true floor"]).mean() > MOST_WRONG_FLOORS:
        yield "floors are missed or invented"
