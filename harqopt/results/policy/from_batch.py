"""From the rows of a `Batch` to the records of scenarios that a policy holds.

A table's plan gets its scenarios here, and so does a row that has searched fields of its own.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from harqopt.analytics.channel import Combining
from harqopt.results.policy.scenario import (
    BandRecord,
    LinkRecord,
    PolicyScenario,
    Propagation,
    Value,
    plain_value,
)
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.fields import ANTENNA_FIELDS, FIELDS, Field

# Decibels keep this many decimals, which removes the rounding error of their sums and nothing else.
_DECIMALS = 9
# A `Propagation` has an attribute for each of these fields.
_ANTENNA_FIELDS = (*ANTENNA_FIELDS, "report_average")


def policy_scenarios(batch: Batch, names: list[str]) -> Iterator[PolicyScenario]:
    """The record of each row of a batch, with the fields `names` as the user gave them."""
    limits = batch.limits
    # Every scenario stores an outage target, which is 1 if none is given.
    limits["outage_target"] = np.minimum(limits["outage_target"], 1)
    nack_error = batch.value("nack_error")
    for row in range(len(batch)):
        given = {name: _given(batch, FIELDS[name], row) for name in names}
        own_limits = {
            name: _plain(name, values[row])
            for name, values in limits.items()
            if np.isfinite(values[row])
        }
        megasymbols = _plain("megasymbols", batch.megasymbols[row])
        yield PolicyScenario(
            given, _propagation(batch, row), own_limits, float(nack_error[row]), megasymbols
        )


def _propagation(batch: Batch, row: int) -> Propagation:
    """The record of one row of a batch, with its gains relative to the direct link."""
    rounds, relay = batch.rounds[row], batch.relay[row]
    links = tuple(
        LinkRecord(
            gain_db=rounded_db(batch.gain_db[row, link] - batch.gain_db[row, 0]),
            m=float(batch.m[row, link]),
            rho=float(batch.rho[row, link]),
            doppler_delay=float(batch.doppler_delay[row]) if batch.mobile[row, link] else None,
        )
        # A relay adds two links: from the source to it, and from it to the destination.
        for link in range(3 if relay else 1)
    )
    law_parameters = tuple(
        (name, _plain(name, values[row]))
        for name, values in batch.law_parameters.items()
        if not np.isnan(values[row])
    )
    report_delay = _plain("report_delay", batch.report_delay[row])
    # Where the axis is a report, the mean SNR belongs to the scenario. Adding 0.0 avoids -0.0.
    mean_db = float(batch.link_snr_db[row, 0].round(_DECIMALS)) + 0.0
    fading = batch.link_options.fading
    antennas = {name: _plain(name, batch.value(name)[row]) for name in _ANTENNA_FIELDS}
    return Propagation(
        links=links,
        source_power_db=tuple(batch.source_power_db[row, :rounds].tolist()),
        relay_power_db=tuple(batch.relay_power_db[row, :rounds].tolist()) if relay else (),
        snr_gap_db=float(batch.snr_gap_db[row]),
        combining=Combining.CHASE if batch.chase[row] else Combining.IR,
        modem=batch.link_options.modem,
        fading=fading if report_delay is None else fading.with_report,
        law_parameters=law_parameters,
        snr_db=None if report_delay is None else mean_db,
        report_delay=report_delay,
        report_noise_db=0.0
        if report_delay is None
        else float(batch.value("report_noise_db", 0.0)[row]),
        band=_band(batch, row),
        **{name: _plain(name, values[row]) for name, values in batch.packet_size.items()},
        **antennas,
    )


def _band(batch: Batch, row: int) -> BandRecord | None:
    """The band of one row of a batch; None on a flat channel."""
    if not batch.band:
        return None
    band = {name: float(values[row]) for name, values in batch.band.items()}
    return BandRecord(int(band["band_prbs"]), band["scs_khz"], band.get("delay_spread_ns"))


def _plain(name: str, value: float) -> Any:
    """A number of a batch as the Python value that a policy stores, and None for NaN."""
    if np.isnan(value):
        return None
    return FIELDS[name].plain(value) if name in FIELDS else float(value)


def _given(batch: Batch, field: Field, row: int) -> Value:
    """A field as the user gave it. An empty cell has the default, if there is one."""
    column = batch.given[field.name]
    # A column of one value stands for every row.
    value = plain_value(field, column[row if len(column) > 1 else 0])
    if value is not None:
        return value
    if field.name == "relay":
        return bool(batch.relay[row])
    return None if field.default is None else field.plain(field.default)


def rounded_db(decibels: float) -> float:
    """Decibels without the rounding error of their sums, and never -0.0."""
    return round(float(decibels), _DECIMALS) + 0.0
