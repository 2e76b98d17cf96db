"""Wideband policies with made-up rows, for tests of what only reads a policy."""

from dataclasses import replace

from harqopt.results.policy import Interval, Policy, PolicyScenario, PolicyTable
from harqopt.results.policy.scenario import BandRecord, LinkRecord, Propagation
from harqopt.scenarios import load_rate_set
from harqopt.scenarios.link.options import FadingKind, ModemKind

RATES = load_rate_set("nr-mcs-64qam")
# Each row is a threshold in dB, a rate index and its layers. Index 4 has two thresholds.
RANK_ROWS = [(-2.0, 4, 1), (3.0, 12, 1), (8.0, 4, 2), (10.5, 9, 2), (15.0, 20, 2)]
PLAIN_ROWS = [(-2.0, 2, None), (3.0, 8, None), (8.0, 12, None), (15.0, 20, None)]


def table(rows, fields=None, *, mean_db=None, flat=False, modem=ModemKind.NR, **antennas):
    """A table on TDL-C with 4 PRBs, or on a flat channel. With `mean_db` it is on reports."""
    antennas = {"rx_antennas": 2} | antennas
    is_real = modem is ModemKind.NR
    propagation = Propagation(
        (LinkRecord(0.0, 1.0, 0.9, 0.04),),
        (0.0,),
        modem=modem,
        fading=FadingKind.JAKES if flat else FadingKind.TDL_C,
        prbs=4 if is_real else None,
        data_res=144 if is_real else None,
        snr_db=mean_db,
        report_delay=None if mean_db is None else 0.04,
        band=None if flat else BandRecord(4, 30.0, 300.0),
        **antennas,
    )
    given = {"outage_target": 0.1, "doppler_hz": 10.0, "rtt_ms": 4.0, "rounds": 1, "prbs": 4}
    given |= {"scs_khz": 30.0} | antennas | (fields or {})
    if not flat:
        given["delay_spread_ns"] = 300.0
    if mean_db is not None:
        given |= {"snr_db": mean_db, "report_age_ms": 4.0}
    scenario = PolicyScenario(given, propagation, {"outage_target": 0.1}, megasymbols=1.152)
    intervals = []
    for snr_db, index, layers in rows:
        rate = float(RATES.rate[index])
        row = Interval(snr_db, index, rate, rate * (layers or 1), 0.05, snr_db, 0.05, layers=layers)
        if is_real:
            row = replace(row, block_bits=100 * (layers or 1) + index, allowance_db=0.3)
        intervals.append(row)
    return PolicyTable(fields or {}, (scenario,), (-5.0, 40.0), tuple(intervals))


def policy(*tables, monotone=False):
    return Policy(RATES, tables, monotone=monotone)


def rank_policy():
    """Two tables, by the correlation. The second reaches two layers later, and at other MCSs."""
    later = [(0.0, 4, 1), (5.0, 10, 1), (9.0, 14, 1), (13.0, 8, 2), (20.0, 16, 2)]
    return policy(
        *(
            table(rows, {"antenna_correlation": word}, max_layers=2, antenna_correlation=word)
            for word, rows in (("low", RANK_ROWS), ("high", later))
        )
    )
