"""A table on reports that are too old shows its risks."""

from dataclasses import replace
from itertools import pairwise

import pytest

import harqopt
from harqopt.optimizer.policy.reports.falling import on_falling_tables
from harqopt.results.policy import Interval

# At this age the Jakes correlation is negative, so that a peak foretells a fade.
STALE = {"snr_db": 10, "rice_k_db": 10, "doppler_hz": 50, "report_age_ms": 12, "rounds": 1}


@pytest.fixture(scope="module")
def stale():
    with pytest.warns(harqopt.HarqoptWarning, match="falls .* index 10 at 0 dB.*report_age_ms"):
        return harqopt.build_policy(
            report_snr_db=[0, 10], first_outage_target=0.01, rate_set="lte-cqi", jobs=1, **STALE
        )


def test_outage_1_is_the_worst_of_a_row_even_at_its_end(stale):
    rows = stale.table().intervals
    row, following = next(pair for pair in pairwise(rows) if pair[0].rate_index == 8)
    ends_db = [row.min_snr_db, following.min_snr_db]
    fresh = harqopt.outage(report_snr_db=ends_db, rate_index=8, rate_set="lte-cqi", **STALE)
    assert fresh.outage[0] < 0.3 * row.outage_1
    assert row.outage_1 == pytest.approx(fresh.outage[1], rel=0.1)


@pytest.mark.parametrize(
    ("rows", "fall"),
    [
        # Each row has its threshold, its index, its rate and its LTAT.
        ([(0, 3, 1, 0.9), (2, 5, 2, 1.8), (4, 4, 1.5, 1.4)], "index 5 at 2 dB to index 4 at 4 dB"),
        ([(0, 3, 1, 0.9), (2, -1, None, 0), (9, 5, 2, 1.8)], "index 3 at 0 dB to no rate at 2 dB"),
        # A lower rate may carry as much in fewer rounds.
        ([(0, 9, 4, 1.9), (2, 5, 2, 1.9)], None),
        # Sampling noise may undo a step for a moment.
        ([(0, 5, 2, 1.8), (0.1, 4, 1.5, 1.4), (0.3, 5, 2, 1.8)], None),
    ],
)
def test_only_a_lasting_loss_of_throughput_is_a_fall(stale, rows, fall):
    table = replace(stale.table(), intervals=tuple(Interval(*row) for row in rows))
    notes = list(on_falling_tables(replace(stale, tables=(table,))))
    assert [fall in note.text for note in notes] == ([True] if fall else [])
