"""A slice of the audit of the sampler."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tools.accuracy.sampler import cases, rows, tables, truths

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")

FAMILIES = ("whole range", "two rounds", "chase report", "chase sight report")


@pytest.fixture(scope="module")
def judged():
    drawn = [rows.drawn_row(cases.case, 0, cases.FAMILIES.index(name)) for name in FAMILIES]
    return rows.judged(pd.concat([pd.DataFrame(drawn), rows.stored_rows(5)], ignore_index=True))


def test_the_sampler_keeps_its_promise(judged):
    assert len(judged) == len(FAMILIES) + 5
    assert not list(rows.faults(judged))
    assert "moving.csv" in rows.summary(judged)


@pytest.mark.parametrize(("column", "factor"), [("outage", 1.1), ("ltat", 1.02), ("error", 0)])
def test_a_broken_promise_is_caught(judged, column, factor):
    assert list(rows.faults(rows.judged(judged.assign(**{column: judged[column] * factor}))))


def test_the_two_truths_agree():
    fields = tables.TABLES[1] | {"report_snr_db": 15}
    played = truths.played(truths.draw(fields, 100_000, np.random.default_rng(0)), 2**4 - 1)
    inverted = [truths.chase_outage(fields, np.array([4.0]), rounds)[0] for rounds in (1, 2)]
    assert 0.02 < inverted[1] < inverted[0] < 0.98
    assert played == pytest.approx(inverted, abs=0.005)


def test_a_table_on_reports_holds_at_every_report():
    found = tables.examine(tables.TABLES[0] | {"rounds": 1}, tables.true_outages, span_db=(0, 1))
    assert not list(found.faults())
    assert found.loss > 0.1
    assert list(replace(found, sure_loss=1.01).faults())
    assert list(replace(found, forgone=0.04).faults())
