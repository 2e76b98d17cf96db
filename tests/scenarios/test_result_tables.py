"""Telling from its headers which command wrote a table."""

import pytest

from harqopt.scenarios.result_tables import (
    ASSESS,
    CALIBRATE,
    EXPORT,
    FIT,
    LOOKUP,
    REPLAY,
    SEARCH,
    STRESS,
    SWEEP,
    VERIFY,
    identify,
)


@pytest.mark.parametrize(
    "table", [SWEEP, FIT, REPLAY, STRESS, ASSESS, VERIFY, CALIBRATE, LOOKUP, EXPORT]
)
def test_no_table_is_taken_for_another(table):
    assert identify(["site", *table.columns, *table.filled, *table.signature]) is table


@pytest.mark.parametrize(
    ("headers", "table"),
    [
        ([*SWEEP.signature, *SEARCH.signature], SEARCH),
        ([*FIT.signature, "ltat", "outage"], SWEEP),
        ([*FIT.signature, "rate_index", "rate"], LOOKUP),
        (["snr_db", "rate_index", "rate", "comment"], LOOKUP),
        (["min_report_snr_db", "rate_index", "rate"], EXPORT),
        ([*EXPORT.signature, "status"], EXPORT),
        ([*EXPORT.signature, "status", "mean_rounds"], SWEEP),
        (["rate_index", "rate"], None),
        (["rate_index", "rate", "modulation_order"], None),
    ],
)
def test_overlapping_signatures_are_told_apart(headers, table):
    assert identify(headers) is table
