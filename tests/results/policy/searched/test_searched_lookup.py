"""A lookup in a searched policy never parts an MCS from its row's fields."""

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt.errors import HarqoptWarning, InputError
from tests.searched_policies import LINK, POWERS, spliced, with_bounds

CHOICE = ["rounds", "source_power_db", "rate_index"]


def test_a_log_gets_fields_that_outage_takes(cli, powers, tmp_path):
    powers.save(tmp_path / "p.json")
    snr_db = [*np.arange(2, 10, 0.25), None]
    log = pd.DataFrame({"snr_db": snr_db, "outage_target": [0.01, 0.03, 0.03] * 11, "Rounds": 1})
    log.to_csv(tmp_path / "log.csv", index=False)
    assert cli("lookup", "p.json", "log.csv", "-o", "once.csv").status == 0
    assert cli("lookup", "p.json", "once.csv", "-o", "twice.csv").status == 0
    assert (tmp_path / "once.csv").read_text() == (tmp_path / "twice.csv").read_text()

    found = pd.read_csv(tmp_path / "once.csv")
    assert "Rounds_input" in found
    assert found[CHOICE[:2]].isna().all(axis=1).tolist() == (~(found["snr_db"] >= 4)).tolist()
    done = cli("outage", "once.csv", "--m", 2, "--rho", 0.6, "--rate-set", "lte-cqi", "-o", "o.csv")
    assert done.status == 0, done.err
    checked = pd.read_csv(tmp_path / "o.csv")
    for row in checked[checked["rate_index"] >= 0].itertuples():
        table = powers.table(outage_target=row.outage_target)
        interval = table.intervals[np.searchsorted(table.thresholds_db, row.snr_db, "right") - 1]
        assert row.outage <= interval.outage * (1 + 1e-4)
        if row.snr_db == interval.min_snr_db:
            assert row.ltat == pytest.approx(interval.ltat, rel=1e-5)


def test_a_searched_field_selects_no_table(powers):
    for safer in (False, True):
        with pytest.raises(InputError, match="rounds is searched"):
            powers.lookup(5, outage_target=0.01, rounds=3, safer=safer)


def test_safer_takes_one_whole_row_or_none(powers):
    stricter = powers.lookup([5, 7, 9], outage_target=0.01)
    assert powers.lookup([5, 7, 9], outage_target=0.02, safer=True).equals(stricter)
    with pytest.raises(InputError, match="lowest rate need not be safe"):
        powers.lookup(5, safer=True)


def test_safer_takes_other_conditions_only_without_further_limits():
    policy = spliced(POWERS[:1], outage_target=0.01, snr_gap_db=[1, 2], **LINK)
    assert policy.lookup(5, snr_gap_db=1.5, safer=True).equals(policy.lookup(5, snr_gap_db=2))
    with pytest.raises(InputError, match="need not keep every limit"):
        with_bounds(policy, {"mean_power": 1.67}).lookup(5, snr_gap_db=1.5, safer=True)


def test_hysteresis_holds_a_whole_row_where_that_is_safe(powers):
    def choices(snr_db, policy=powers, **options):
        return policy.lookup(snr_db, outage_target=0.01, **options)[CHOICE].to_numpy().tolist()

    assert choices([5.9, 6.3, 3.5], hysteresis_db=1)[:2] == choices([5.9, 5.9])
    with pytest.warns(HarqoptWarning, match="not applied in 1 row"):
        assert choices([7.9, 8.3], hysteresis_db=1) == choices([7.9, 8.3])
    assert choices([7.9, 8.3], with_bounds(powers), hysteresis_db=1) == choices([7.9, 7.9])


def test_hysteresis_holds_no_row_with_a_relay(relays):
    with pytest.warns(HarqoptWarning, match="not applied in 1 row"):
        assert relays.lookup([2.4, 2.6], hysteresis_db=1).equals(relays.lookup([2.4, 2.6]))


def test_explain_evaluates_at_the_rows_fields(cli, powers, tmp_path):
    with_bounds(powers, {"mean_power": 1.2}).save(tmp_path / "p.json")
    flags = ["--outage-target", 0.01, "--explain", "-o", "why.csv"]
    outcome = cli("lookup", "p.json", "--snr-db", 9, *flags)
    assert "rounds = 2, source_power_db = -0.5 3" in " ".join(outcome.out.split())
    why = pd.read_csv(tmp_path / "why.csv")
    direct = harqopt.outage(
        snr_db=9, rounds=2, source_power_db="-0.5 3", rate_index=why["rate_index"].tolist(), **LINK
    )
    for name in ("ltat", "mean_power"):
        np.testing.assert_allclose(why[name], direct[name], rtol=1e-4)
    breaks = why["why"].str.contains("max_mean_power")
    assert breaks.tolist() == (direct["mean_power"] > 1.2).tolist()
    assert breaks.any()
    assert "there is no rate" in cli("lookup", "p.json", "--snr-db", 3.5, *flags).out
