"""The fields of a closed loop are read only by a caller that asks for them."""

import pandas as pd
import pytest

from harqopt.errors import InputError
from harqopt.scenarios import load_scenarios
from harqopt.scenarios.fields import LOOP_FIELDS

LINK = {"snr_db": 10, "rho": 0.5, "outage_target": 0.01}


@pytest.mark.parametrize("name", LOOP_FIELDS)
def test_a_run_that_would_leave_one_out_refuses_it(name):
    with pytest.raises(InputError, match=f"{name}: this run does not model it.* tune and stress"):
        load_scenarios(None, LINK | {name: 0.5})


@pytest.mark.parametrize("header", ["Shadowing", "Shadowing (dB)", *LOOP_FIELDS])
def test_its_column_passes_through_as_any_other(header):
    with_column = load_scenarios(pd.DataFrame([LINK | {header: "high"}]))
    with_another = load_scenarios(pd.DataFrame([LINK | {"owner": "high"}]))
    assert with_column.fields == with_another.fields
    texts = [note.text.replace(header, "owner") for note in with_column.notes]
    assert texts == [note.text for note in with_another.notes]


def test_a_run_that_asks_for_them_reads_flags_and_columns():
    sites = pd.DataFrame([LINK | {"Shadowing (dB)": 4}])
    batch = load_scenarios(sites, {"packet_interval_ms": 2}, loop_fields=LOOP_FIELDS).batch()
    assert (batch.value("shadowing_db"), batch.value("packet_interval_ms")) == (4, 2)


def test_interference_needs_its_strength_and_its_share():
    with pytest.raises(InputError, match="Give both, or neither"):
        load_scenarios(None, LINK | {"interference_db": 8}, loop_fields=LOOP_FIELDS)
