"""A slice of the audit of wideband links."""

import numpy as np
import pandas as pd
import pytest

from tools.accuracy.nr import tables as flat_tables
from tools.accuracy.wideband import cases, link, model, resolution, stored, tables
from tools.accuracy.wideband.__main__ import COUNT

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")

# This seeded case is quick: it has one round, and few PRBs.
QUICK_CASE = 8


def roughly(fields, precision, effort=1):
    return link.measure(fields, max(precision, 0.1))


def test_the_model_gives_the_stored_outages():
    # These rows have one antenna, a line of sight, two layers and a report.
    some = [stored.stored_rows("wideband")[row] for row in (2, 6, 15, 21)]
    rows = pd.DataFrame(map(stored.compared, some))
    assert not rows.flagged.any()
    assert not list(model.faults(rows))
    assert "off by" in next(model.faults(rows.assign(error_db=-0.7)))
    assert "median" in next(model.faults(rows.assign(error_db=0.2)))
    assert "LTAT" in next(model.faults(rows.assign(ltat_error=0.08)))
    assert "flagged" in next(model.faults(rows.assign(flagged=[True, False, False, False])))


@pytest.mark.parametrize("name", ["wideband", "conformance"])
def test_packets_have_the_stored_sizes(name):
    for row in stored.stored_rows(name):
        assert link.transport_format_of(row).block_bits == row["ref_block_bits"]


def test_a_conformance_snr_is_found_from_a_wrong_start():
    row = stored.stored_rows("conformance")[16]
    rows = pd.DataFrame([stored.conformance(row | {"ref_snr_db": row["ref_snr_db"] + 1})])
    assert rows.snr_db[0] == pytest.approx(row["ref_snr_db"], abs=0.4)
    assert "off by" in next(stored.conformance_faults(rows))


def test_a_link_that_needs_more_snr_than_the_model_is_caught():
    def weaker(fields, precision, effort=1):
        return roughly(fields | {"snr_db": fields["snr_db"] - 0.8}, precision)

    sound, off = (pd.DataFrame([model.compared(one, 0, QUICK_CASE)]) for one in (roughly, weaker))
    assert abs(sound.error_db[0]) < 0.3
    assert off.error_db[0] < -0.5
    assert "off by" in next(model.faults(off))


def test_the_cases_span_the_promised_range():
    drawn = [cases.draw_fields(number, np.random.default_rng(number)) for number in range(COUNT)]
    rows = pd.DataFrame(drawn)
    assert rows.fading.nunique() == 9
    assert rows.antenna_correlation.nunique() == 4
    for name, most in {"prbs": 273, "rounds": 8, "rx_antennas": 8, "layers": 4}.items():
        assert (rows[name].min(), rows[name].max()) == (1, most)


def test_too_few_points_are_caught():
    fields = resolution.CASES[0] | {"prbs": 12}
    rows = pd.DataFrame([resolution.compared(fields, points=3)])
    assert rows.error_db[0] > 1
    assert list(resolution.faults(rows))


def test_a_threshold_keeps_its_target_and_is_not_too_high():
    fields = tables.TABLES[2] | {"prbs": 4, "rounds": 1, "outage_target": 1e-2, "max_rate_index": 2}
    rows = pd.DataFrame(tables.examine(roughly, fields, most=2))
    assert not list(flat_tables.faults(rows))
    assert (rows.loss > 0.3).all()
