"""What a policy must be, by brute force: every member at every SNR of a dense scan."""

import itertools
from dataclasses import dataclass

import numpy as np

from harqopt.analytics.channel import Channel, Link
from harqopt.analytics.exact import exact_outage
from harqopt.scenarios import load_scenarios


@dataclass(frozen=True)
class Scan:
    """Arrays over (SNRs, members): the worst of the scenarios, but for the mean LTAT."""

    outage: np.ndarray
    ltat: np.ndarray
    load: np.ndarray  # the largest ratio of a value to its limit


def scan(fields, rate_set, snr_db, cover=(), negligible=1e-20):
    """`snr_db` is that of the direct link. The fields in `cover` are lists."""
    scans = [
        _scan_one(fields | dict(zip(cover, values, strict=True)), rate_set, snr_db, negligible)
        for values in itertools.product(*(fields[name] for name in cover))
    ]
    outage, ltat, load = np.array(scans).transpose(1, 0, 2, 3)
    return Scan(outage.max(axis=0), ltat.mean(axis=0), load.max(axis=0))


def _scan_one(fields, rate_set, snr_db, negligible):
    one = load_scenarios(None, fields | {"snr_db": 0}).batch()
    capacity_db = 10 * np.log10(2**rate_set.rate - 1)
    gap_db = np.where(
        np.isnan(rate_set.awgn_snr_db), one.snr_gap_db, rate_set.awgn_snr_db - capacity_db
    )
    level_db = (np.asarray(snr_db)[:, None] - gap_db).ravel()
    powers = (one.source_power_db, one.source_power_db, one.relay_power_db)
    links = [
        Link.from_db(
            level_db + one.gain_db[0, at] - one.gain_db[0, 0],
            one.m[0, at],
            one.rho[0, at],
            one.rounds[0],
            powers[at],
        )
        for at in range(3 if one.relay[0] else 1)
    ]
    channel = Channel(*links, combining="chase" if one.chase[0] else "ir")
    rate = np.tile(rate_set.rate, len(snr_db))
    probability = exact_outage(channel, rate, negligible=negligible).probability
    rounds = 1 + probability[:, :-1].sum(axis=1)
    limited = {
        "outage_target": probability[:, -1],
        "first_outage_target": probability[:, 0],
        "max_mean_rounds": rounds,
        "max_rate": rate,
    }
    load = np.max([value / one.limits[name] for name, value in limited.items()], axis=0)
    found = (probability[:, -1], rate * (1 - probability[:, -1]) / rounds, load)
    return [values.reshape(len(snr_db), -1) for values in found]


def check(policy, fields, per_cell=4):
    """Assert the promise, the optimality and the records of a policy with one table."""
    (table,), rates = policy.tables, policy.rate_set
    first = round(table.intervals[0].min_snr_db * 10)
    top = int(np.floor(table.span_db[1] * 10 + 1e-6))
    cells = np.arange(first, max(top, round(table.intervals[-1].min_snr_db * 10)) + 1)
    reach = round(policy.margin_db * 10 * per_cell)
    steps = np.arange(first * per_cell - reach, (cells[-1] + 1) * per_cell + reach + 1)
    dense = scan(fields, rates, steps / (10 * per_cell), policy.cover)
    windows = (cells - first)[:, None] * per_cell + np.arange(per_cell + 2 * reach + 1)
    load, outage = dense.load[windows].max(axis=1), dense.outage[windows].max(axis=1)
    ltat = dense.ltat[windows[:, reach]]

    index = table.lookup(cells / 10)[0]
    chosen = index[:, None] == rates.index
    assert (load[chosen] <= 1).all()
    if not policy.monotone:
        best = np.where(load <= 0.998, ltat, 0).max(axis=1)
        assert ((ltat * chosen).sum(axis=1) >= best - 1e-5)[cells < 800].all()
        assert (index[(load <= 0.998).any(axis=1) & (cells < 800)] >= 0).all()

    last = table.intervals[-1]
    beyond = scan(fields, rates, (cells[-1] + 1) / 10 + np.arange(0, 30, 0.25), policy.cover)
    assert (beyond.load[:, rates.index == last.rate_index] <= 1).all()
    row_of_cell = np.searchsorted(table.thresholds_db, cells / 10, side="right") - 1
    for row, interval in enumerate(table.intervals):
        if interval.rate_index < 0:
            continue
        candidate = rates.index == interval.rate_index
        seen = outage[row_of_cell == row][:, candidate].max()
        if interval is last:
            seen = max(seen, beyond.outage[:, candidate].max())
        at_worst = scan(fields, rates, [interval.worst_snr_db], policy.cover).outage[0, candidate]
        assert interval.rate == rates.rate[candidate]
        assert interval.outage >= seen * (1 - 2e-4) or seen < 1e-12
        assert abs(interval.outage - at_worst) <= 1e-4 * at_worst + 1e-17
        assert abs(interval.ltat - ltat[row_of_cell == row][0, candidate]) < 1e-5
    return load[cells <= top], ltat[cells <= top]
