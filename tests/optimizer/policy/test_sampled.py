"""Tables under the nr modem and on reports keep the promise of every table."""

import numpy as np
import pytest

import harqopt
from harqopt.optimizer.policy import build

REPORTS = {"report_age_ms": 8, "doppler_hz": 10, "rtt_ms": 4, "rounds": 3, "outage_target": 1e-3}
RATES = {"rate_set": "nr-cqi-64qam"}


def outages(policy, reports_db, **fields):
    """Sampled afresh at each SNR: every member's row, and that of the table's own."""
    fields |= {policy.axis: reports_db, "rate_index": range(1, 16)}
    every = harqopt.outage(jobs=1, **RATES, **fields)
    chosen = policy.table().lookup(every[policy.axis].to_numpy())[0]
    return every, every[every.rate_index == chosen]


@pytest.mark.parametrize(
    "fields",
    [
        {"snr_db": 10},
        # The first round has forgotten the report, and the second recalls it with the other sign.
        {"snr_db": 12, "doppler_hz": 47.8, "modem": "nr", "nack_error": 1e-3},
    ],
)
def test_every_report_is_safe_and_no_safe_rate_is_much_better(fields):
    policy = harqopt.build_policy(report_snr_db=[-5, 20], **REPORTS | RATES | fields)
    assert (policy.axis, policy.table().status) == ("report_snr_db", "approximate")
    edges = policy.table().thresholds_db[1:6]
    every, own = outages(policy, np.r_[edges, edges[:2] - 0.03, 19.5, 55], **REPORTS | fields)
    assert len(own) >= 5
    assert (own.outage <= 1e-3).all()
    best = every[every.outage < 0.7e-3].groupby("report_snr_db").ltat.max()
    kept = own.set_index("report_snr_db").ltat.drop([*(edges[:2] - 0.03), 55], errors="ignore")
    assert (kept >= 0.97 * best.reindex(kept.index, fill_value=0)).all()


def test_a_covered_mean_a_margin_and_ascending_indices(cli):
    policy = harqopt.build_policy(
        report_snr_db=[0, 15],
        snr_db=[3, 15],
        cover="snr_db",
        margin_db=0.5,
        monotone=True,
        **REPORTS | RATES,
    )
    rows = [row for row in policy.table().intervals if row.rate]
    assert len(rows) > 3
    assert (np.diff([row.rate_index for row in rows]) > 0).all()
    for row in rows[::2]:
        edge = {"report_snr_db": row.min_snr_db - 0.5, "rate_index": row.rate_index}
        worst = harqopt.outage(snr_db=[3, 15], **edge, **REPORTS | RATES).outage.max()
        assert worst <= 1e-3
        assert worst == pytest.approx(row.outage, rel=0.1, abs=1e-9)


def test_a_sampled_table_with_a_weak_relay_is_the_exact_one():
    """Two rounds of Jakes have a constant rho, so the exact model applies too."""
    fields = {"snr_db": [0, 25], "m": 6, "rounds": 2, "doppler_hz": 30, "rtt_ms": 4}
    fields |= {"gain_sr_db": 4, "gain_rd_db": -20, "outage_target": 0.03, **RATES}
    with pytest.warns(harqopt.HarqoptWarning, match="Approximate"):
        exact = harqopt.build_policy(**fields)
    sampled = harqopt.build_policy(fading="jakes", **fields)
    snr_db = np.arange(0, 30, 0.1)
    differing = exact.lookup(snr_db).rate_index != sampled.lookup(snr_db).rate_index
    assert differing.mean() < 0.08
    for row in (row for row in sampled.table().intervals if row.rate):
        truth = harqopt.outage(
            **fields | {"snr_db": row.worst_snr_db, "rate_index": row.rate_index}
        )
        assert truth.outage[0] <= 0.03


def test_an_nr_table_records_and_applies_its_allowance():
    fields = {"rho": 0.5, "block_bits": 200, "modem": "nr", **RATES}
    table = harqopt.build_policy(
        snr_db=[0, 12], outage_target=1e-3, max_rate_index=4, **fields
    ).table()
    assert [row.rate_index for row in table.intervals] == [-1, 1, 2, 3, 4][-len(table.intervals) :]
    row = table.intervals[-2]
    found = harqopt.outage(
        snr_db=row.min_snr_db - row.allowance_db, rate_index=row.rate_index, **fields
    )
    assert (row.block_bits, row.allowance_db > 0) == (200, True)
    assert found.outage[0] == pytest.approx(row.outage, rel=0.1)
    assert found.outage_1[0] == pytest.approx(row.outage_1, rel=0.03)


def test_an_exact_table_allows_for_lost_nacks():
    fields = {"rho": 0.5, "gain_sr_db": 3, "nack_error": 1e-3, **RATES}
    table = harqopt.build_policy(snr_db=[5, 25], outage_target=1e-5, **fields).table()
    assert table.status == "ok"
    for row in table.intervals[1:4]:
        edge = [row.min_snr_db, row.min_snr_db - 0.1]
        at, below = harqopt.outage(snr_db=edge, rate_index=row.rate_index, **fields).outage
        assert at == pytest.approx(row.outage, rel=1e-5)
        assert at <= 1e-5 < below


def test_finished_tables_outlive_a_stop(cli, monkeypatch, tmp_path):
    command = "policy --snr-db 5,8 --m 1,2,3 --rho 0.5 --rounds 2 --outage-target 1% --modem nr"
    command = [*command.split(), "--rate-set", "nr-cqi-64qam", "--jobs", 1, "-o"]
    cli(*command, "whole.json")
    built, original = [], build.build_tables

    def failing_once(*arguments):
        built.append(arguments[0])
        if len(built) == 3:
            raise MemoryError
        return original(*arguments)

    monkeypatch.setattr(build, "build_tables", failing_once)
    assert "Finished tables are kept" in cli(*command, "p.json").err
    assert "reused 2 of 3 tables" in cli(*command, "p.json").err
    assert len(built) == 4
    assert (tmp_path / "p.json").read_bytes() == (tmp_path / "whole.json").read_bytes()
    assert not (tmp_path / "p.json.parts").exists()


@pytest.mark.parametrize(
    ("flags", "said", "unsaid"),
    [
        ("--snr-db 0,8", ["optimistic", "first round fails", "lower end"], []),
        ("--snr-db 0,8 --first-outage-target 0.1", ["upper end"], ["first round fails"]),
        ("--snr-db=-20,8 --max-rate-index 3 --snr-gap-db 2", [], ["cuts off", "optimistic"]),
    ],
)
def test_what_policy_remarks(cli, flags, said, unsaid):
    common = "policy --m 3 --rho 0.5 --outage-target 1% --rate-set nr-mcs-64qam"
    err = cli(*common.split(), *flags.split()).err
    assert [text for text in said if text not in err] == []
    assert [text for text in unsaid if text in err] == []


def test_the_models_weakest_corner_is_warned_of():
    fields = {"snr_db": [20, 21], "rho": 0.2, "rounds": 2, "outage_target": 0.01, "modem": "nr"}
    with pytest.warns(harqopt.HarqoptWarning, match="two rounds and m below 1"):
        harqopt.build_policy(m=0.5, **fields | RATES)
    assert not any("two rounds" in note for note in harqopt.build_policy(**fields | RATES).notes)
