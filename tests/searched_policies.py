"""Searched policies that are spliced from plain ones, so that each row has a known origin."""

from dataclasses import replace

import pytest

import harqopt
from harqopt.results.policy import Interval, RowSearch

LINK = {"m": 2, "rho": 0.6, "rate_set": "lte-cqi"}
# Each piece is a span of SNRs and its fields. The second keeps a mean power of 1.67 only by a weak
# last round, so it may not be held above its span.
POWERS = (
    ((4, 6), {"rounds": 3, "source_power_db": (-1.5, 2.25, 6.0)}),
    ((6, 8), {"rounds": 3, "source_power_db": (0.5, 3.0, -2.0)}),
    ((8, 10), {"rounds": 2, "source_power_db": (-0.5, 3.0)}),
)
RELAYS = (
    ((2, 2.5), {"relay_position": 0.35, "relay_power_db": (4.0, 4.0, -3.0)}),
    ((2.5, 3), {"relay_position": 0.6125, "relay_power_db": (-2.0, -2.0, 5.0)}),
)


def spliced(pieces, limits=None, floors=None, **given):
    """A policy whose rows in each span are those of the plain policy for that span's fields."""
    plain = [
        harqopt.build_policy(snr_db=list(span), **as_input(fields), **given)
        for span, fields in pieces
    ]
    search = RowSearch(tuple(pieces[0][1]), "ltat", limits or {}, floors or {})
    tables = []
    for parts in zip(*(policy.tables for policy in plain), strict=True):
        rows = [Interval(pieces[0][0][0] - 1.0)]
        for ((_, end_db), fields), part in zip(pieces, parts, strict=True):
            rows += [
                replace(row, fields=fields) for row in part.intervals if row.min_snr_db < end_db
            ]
        scenarios = [
            replace(one, given={k: v for k, v in one.given.items() if k not in search.fields})
            for one in parts[0].scenarios
        ]
        span_db = (rows[0].min_snr_db, parts[-1].span_db[1])
        tables.append(
            replace(
                parts[0],
                scenarios=tuple(scenarios),
                intervals=tuple(rows),
                span_db=span_db,
                search=search,
            )
        )
    return replace(plain[0], tables=tuple(tables), remarks=())


def as_input(fields):
    """A row's fields as a user writes them."""
    return {
        name: " ".join(map(str, value)) if isinstance(value, tuple) else value
        for name, value in fields.items()
    }


def with_bounds(policy, limits=None, floors=None):
    """The policy with other further limits."""
    search = replace(policy.search, limits=limits or {}, floors=floors or {})
    return replace(policy, tables=tuple(replace(table, search=search) for table in policy.tables))


@pytest.fixture(scope="session")
def powers():
    """Two tables, for two targets, whose rows give the rounds and the power of each."""
    return spliced(POWERS, {"mean_power": 1.67}, outage_target=[0.01, 0.03], **LINK)


@pytest.fixture(scope="session")
def relays():
    """One table whose rows give a relay's position and its powers."""
    return spliced(RELAYS, rounds=3, outage_target=0.01, nack_error=0.004, gain_sd_db=0, **LINK)
