"""The srsran modem against the measurements of that receiver."""

from dataclasses import replace

import numpy as np
import pytest

from harqopt.analytics.modems.srsran.loss import shipped
from tools.srsran import errors, fit
from tools.srsran.errors import PROMISED_DB, cases_of, errors_db
from tools.srsran.measurements import measurements

ROWS = measurements()


@pytest.mark.parametrize(("family", "count"), [("awgn", 40), ("harq", 26), ("tdl-c300", 8)])
def test_rows_that_were_held_out_are_within_the_promise(family, count, monkeypatch):
    monkeypatch.setattr(errors, "TDL_SLOTS", 3000)
    rows = ROWS[ROWS.held_out & (ROWS.family == family)]
    assert len(rows) == count
    assert np.abs(errors_db(cases_of(rows), shipped())).max() < PROMISED_DB[family]


def test_the_fitted_rows_in_awgn_are_within_the_promise():
    rows = ROWS[~ROWS.held_out & (ROWS.family == "awgn")]
    assert np.abs(errors_db(cases_of(rows), shipped())).max() < PROMISED_DB["awgn"]


def test_with_the_allowance_the_model_is_safe_on_every_harq_row():
    """So a table whose target is a row's loss puts its threshold above that row."""
    for case in cases_of(ROWS[ROWS.family == "harq"]):
        modem = case.modem(shipped())
        allowance_db = modem.allowance_db(case.transport_format, case.channel.rounds)
        most_measured = case.row.ref_outage + 2 * case.row.ref_outage_error
        assert case.sampled_outage(modem, -allowance_db) > most_measured, case.row


def test_the_fit_finds_a_shipped_constant_again():
    rows = ROWS[~ROWS.held_out & (ROWS.family == "awgn")][::4]
    start = {"low_rate_db": 0.5}
    found, _ = fit.least_squares(cases_of(rows), replace(shipped(), **start), start)
    assert found.low_rate_db == pytest.approx(shipped().low_rate_db, abs=0.1)
