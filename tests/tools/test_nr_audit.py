"""A slice of the audit of the nr modem."""

import pandas as pd
import pytest

from tools.accuracy.nr import link, model, stored, tables

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")


def roughly(fields, precision, **more):
    return link.measure(fields, max(precision, 0.08), **more)


def test_the_link_gives_the_stored_outage():
    rows = pd.DataFrame([stored.compared(roughly, stored.stored_rows()[1])])
    assert not list(stored.faults(rows))
    assert rows.ratio[0] == pytest.approx(1, abs=0.25)
    assert list(stored.faults(rows.assign(LTAT=5.0)))


def test_a_link_that_needs_more_snr_than_the_model_is_caught():
    def weaker(fields, precision):
        return roughly(fields | {"snr_db": fields["snr_db"] - 2}, precision)

    sound, off = (pd.DataFrame([model.compared(one, 0, 0)]) for one in (roughly, weaker))
    assert abs(sound.error_db[0]) < 0.5
    assert off.error_db[0] == pytest.approx(-2, abs=0.5)
    assert "off by" in next(model.faults(off))


def test_a_threshold_keeps_its_target_and_is_not_too_high():
    fields = tables.TABLES[0] | {"rate_set": "nr-cqi-64qam", "max_rate_index": 2, "rounds": 2}
    rows = pd.DataFrame(tables.examine(roughly, fields, most=1))
    assert not list(tables.faults(rows))
    assert list(tables.faults(rows.assign(sure_loss=1.1)))
    assert list(tables.faults(rows.assign(lower_loss=0.9)))
