"""`policy`, `assess` and `outage` give one answer, in Python and on the command line."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt.analytics.exact.model import ExactModel
from harqopt.analytics.modems.ideal import IdealModem
from harqopt.optimizer import models
from harqopt.optimizer.policy.remarks import remarks

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")
RATES = pd.DataFrame({"index": [1, 2, 3], "rate": [0.6, 1.3, 2.4], "modulation_order": [2, 2, 4]})
MOVING = {"doppler_hz": 70, "rtt_ms": 4}
RELAY = {"gain_sr_db": -1, "gain_rd_db": -14}
# For each kind of table, its fields and how far two samples of one value may differ.
KINDS = {
    "exact": ({"rho": 0.4, "rounds": 3}, 2e-4),
    "exact with a relay": ({"rho": 0.2, "m": 6} | RELAY, 2e-4),
    "from a speed": (MOVING, 2e-4),
    "steady": ({"fading": "none"} | RELAY, 2e-4),
    "jakes with a relay": ({"fading": "jakes", "m": 4} | MOVING | RELAY, 0.1),
    "line of sight": ({"rho": 0.3, "rice_k_db": 5}, 0.1),
    "on reports": ({"snr_db": 8, "report_age_ms": 8, "rice_k_db": 3} | MOVING, 0.1),
    "nr": ({"rho": 0.5, "modem": "nr"}, 0.2),
}


def drawn(kind):
    """The fields, the limits and the margin of a table of that kind, by a seed of its own."""
    rng = np.random.default_rng(list(KINDS).index(kind))
    fields = {"rate_set": "rates.csv", "rounds": 2} | KINDS[kind][0]
    fields |= {
        "snr_gap_db": round(rng.uniform(0, 2), 2),
        "combining": str(rng.choice(["ir", "chase"])),
        "nack_error": float(rng.choice([0, 0.01])),
    }
    limits = {"outage_target": round(10 ** rng.uniform(-2, -1), 3)}
    limits["max_mean_rounds"] = round(rng.uniform(1.3, 2), 2)
    return fields, limits, float(rng.choice([0, 0.3]))


def flags(fields):
    return [f"--{name.replace('_', '-')}={value}" for name, value in fields.items()]


@pytest.mark.parametrize("kind", KINDS)
def test_a_table_its_assessments_and_its_outages_agree(cli, kind):
    RATES.to_csv("rates.csv", index=False)
    (fields, limits, margin_db), rtol = drawn(kind), KINDS[kind][1]
    axis = "report_snr_db" if "report_age_ms" in fields else "snr_db"
    built_with = fields | limits | {axis: "2,14", "margin_db": margin_db}
    policy = harqopt.build_policy(**built_with)
    table, recorded = policy.table(), policy.to_frame()
    cli("policy", *flags(built_with), "-o", "p.json")
    assert harqopt.load_policy("p.json").table().intervals == table.intervals

    policy.save("p.csv")
    assessed = harqopt.assess(policy)
    assert cli("assess", "p.csv", *flags(fields | limits), "-o", "a.csv").status == 0
    for found in (assessed, pd.read_csv("a.csv")):
        assert found["meets_limits"].all()
        assert set(found["status"]) == {table.status}
        assert found["min_snr_db"].tolist() == table.thresholds_db.tolist()
        for name in ("rate_index", "outage", "outage_1", "ltat"):
            np.testing.assert_allclose(found[name], recorded[name], rtol=rtol / 10, atol=0)

    ends_db = [*table.thresholds_db[1:], max(table.thresholds_db[-1], 14) + 14]
    rows = [pair for pair in zip(table.intervals, ends_db, strict=True) if pair[0].rate]
    assert len(rows) > 1
    for row, end_db in rows:
        inside_db = np.linspace(row.min_snr_db - margin_db, end_db + margin_db, 9)
        points = {axis: [row.min_snr_db, row.worst_snr_db, *inside_db]}
        held_back = {"snr_gap_db": fields["snr_gap_db"] + (row.allowance_db or 0)}
        truth = harqopt.outage(rate_index=row.rate_index, jobs=1, **fields | points | held_back)
        assert truth["status"][0] == table.status
        assert truth["ltat"][0] == pytest.approx(row.ltat, rel=rtol / 5)
        assert truth["outage"][1] == pytest.approx(row.outage, rel=rtol, abs=0)
        assert truth["outage"].max() <= min(row.outage * (1 + rtol), limits["outage_target"])
        assert truth["outage_1"].max() == pytest.approx(row.outage_1, rel=rtol, abs=0)
        assert truth["mean_rounds"].max() <= limits["max_mean_rounds"]


class RoughModel(ExactModel):
    def outage(self, channel, mcs, accuracy):
        found = super().outage(channel, mcs, accuracy)
        return replace(found, error=found.probability / 1000)


class DoubtfulModem(IdealModem):
    def accuracy_warning(self, transport_format, rounds):
        return "it was never measured"


@pytest.mark.parametrize(
    ("model", "reason"),
    [(RoughModel(), "accuracy promise"), (ExactModel(DoubtfulModem()), "never measured")],
)
def test_both_commands_fail_and_say_why_where_the_model_is_inaccurate(
    cli, monkeypatch, model, reason
):
    monkeypatch.setattr(models, "model_for", lambda *arguments, **keywords: model)
    command = "policy --snr-db 5,6 --rounds 1 --outage-target 0.1 --rate-set lte-cqi -o p.json"
    for done in (cli(*command.split()), cli("assess", "p.json", "-o", "a.csv")):
        assert (done.status, reason in done.err) == (1, True)
    assessed = pd.read_csv("a.csv")
    assert assessed["meets_limits"].all()
    assert (
        set(assessed["status"]) == {harqopt.load_policy("p.json").table().status} == {"inaccurate"}
    )


class PartlyDoubtfulModem(IdealModem):
    def accuracy_warning(self, transport_format, rounds):
        if transport_format.rate < 1:
            return "it is too slow"
        return "it is too fast" if transport_format.rate > 2 else None


class PartlyRoughModel(ExactModel):
    def outage(self, channel, mcs, accuracy):
        found = super().outage(channel, mcs, accuracy)
        return replace(found, error=np.where(mcs.rate[:, None] > 2, found.probability / 1000, 0))


@pytest.mark.parametrize(
    ("model", "reasons"),
    [
        (ExactModel(PartlyDoubtfulModem()), {1: "it is too slow", 3: "it is too fast"}),
        (PartlyRoughModel(), {3: "the evaluator could not keep its accuracy promise"}),
    ],
)
def test_every_command_names_the_rows_that_are_inaccurate(cli, monkeypatch, model, reasons):
    monkeypatch.setattr(models, "model_for", lambda *arguments, **keywords: model)
    RATES.to_csv("rates.csv", index=False)
    command = "policy --snr-db 0,20 --rounds 1 --outage-target 0.1 --rate-set rates.csv -o p.json"
    built, assessed = cli(*command.split()), cli("assess", "p.json", "-o", "a.csv")
    policy = harqopt.load_policy("p.json")
    reported = " ".join(map(str, remarks(policy)))
    for index, reason in reasons.items():
        assert f"{reason} (index {index})" in built.err
        assert f"{reason} (index {index})" in reported
        assert f"Index {index} may be inaccurate: {reason}." in assessed.err
    assert ("evaluator" in reported) == ("evaluator" in built.err)
    for rows in (policy.to_frame(), pd.read_csv("a.csv")):
        assert set(rows["rate_index"]) == {-1, 1, 2, 3}
        assert set(rows.query("status == 'inaccurate'")["rate_index"]) == set(reasons)

    starts = policy.to_frame().set_index("rate_index")["min_snr_db"]
    assert "inaccurate" not in cli("lookup", "p.json", "--snr-db", starts[2]).err
    assert "inaccurate for index 3," in cli("lookup", "p.json", "--snr-db", starts[3]).err


@pytest.mark.parametrize("sight", [{}, {"rice_k_db": 6}])
def test_with_one_round_the_worst_loss_is_the_worst_bler(sight):
    fields = {"snr_db": 10, "report_age_ms": 8, "rounds": 1, "outage_target": 0.5} | sight
    table = pd.DataFrame({"rate_index": [4, 5, 6], "min_snr_db": [12, 18, 19]})
    rows = harqopt.assess(table, rate_set="lte-cqi", doppler_hz=76, rtt_ms=4, **fields)
    assert rows["outage"].tolist() == rows["outage_1"].tolist()
