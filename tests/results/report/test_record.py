"""The frozen words by which a report knows a file's modem are those that the writers use."""

import pytest

import harqopt
from harqopt.results.assumptions import assumptions
from harqopt.results.report.model import Model
from harqopt.results.report.record import Record
from harqopt.results.report.rows import Rows
from harqopt.scenarios import read_table
from harqopt.scenarios.link.options import ModemKind


@pytest.mark.parametrize("modem", ModemKind)
def test_the_recorded_assumptions_tell_the_modem(modem):
    assert Record({"assumptions": assumptions(modem)}).modem is modem


@pytest.mark.parametrize(
    ("modem", "fields"),
    [
        (ModemKind.IDEAL, {"rate": 1, "rice_k_db": 3}),
        (ModemKind.NR, {"modem": "nr", "rate_set": "nr-mcs-64qam", "rate_index": 5}),
    ],
)
def test_without_a_record_the_messages_tell_the_modem(modem, fields):
    rows = Rows.of(read_table(harqopt.outage(snr_db=5, rho=0, **fields)))
    model = Model.of(rows, Record())
    assert (model.modem, model.sampled) == (modem, True)
