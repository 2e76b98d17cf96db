"""The model beside wideband.csv and conformance.csv, from another implementation of the link."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from tools.accuracy.harness import ROOT
from tools.accuracy.wideband.link import Fields, transport_format_of
from tools.accuracy.wideband.model import MAX_DB, MAX_MEDIAN_DB, errors_of
from tools.accuracy.wideband.shifts import crossing, modelled

# These columns describe a row, as those that start with ref_ do, and are no fields.
LABELS = ("family", "modem", "table", "reference_channel", "throughput_share")


def stored_rows(name: str) -> list[dict[str, Any]]:
    table = pd.read_csv(ROOT / f"tests/data/{name}.csv").rename(columns={"channel": "fading"})
    return [row.dropna().to_dict() for _, row in table.iterrows()]


def fields_of(stored: dict[str, Any]) -> Fields:
    return {
        name: value
        for name, value in stored.items()
        if name not in LABELS and not name.startswith("ref_")
    }


def compared(stored: dict[str, Any]) -> dict[str, object]:
    """The errors in a row of wideband.csv, as `model.compared` gives them."""
    fields = fields_of(stored)
    ltat, ltat_noise = stored["ref_ltat"], stored["ref_ltat_error"] / stored["ref_ltat"]
    errors = errors_of(fields, stored["ref_outage"], stored["ref_outage_error"], ltat, ltat_noise)
    return errors | {"case": f"wideband.csv, {fields}"}


def conformance(stored: dict[str, Any]) -> dict[str, object]:
    """A row of conformance.csv, with the SNR at which the model has its share of the throughput."""
    fields = fields_of(stored) | {"snr_db": stored["ref_snr_db"]}
    transport_format = transport_format_of(fields)
    ltat = stored["throughput_share"] * transport_format.rate * transport_format.layers
    error_db, _ = crossing(lambda shift_db: ltat - modelled(fields, shift_db).ltat)
    return stored | {"snr_db": stored["ref_snr_db"] + error_db, "error_db": error_db}


def conformance_faults(rows: pd.DataFrame) -> Iterator[str]:
    for row in rows[~(rows.error_db.abs() <= MAX_DB)].itertuples():
        yield f"the model is off by {row.error_db:+.2f} dB: {row.table}, {row.reference_channel}"
    median = rows.error_db.abs().median()
    if median > MAX_MEDIAN_DB:
        yield f"the model's median error in conformance.csv is {median:.2f} dB"


def conformance_summary(rows: pd.DataFrame) -> str:
    return (
        f"conformance.csv, {len(rows)} rows: the model's SNR lies {rows.error_db.min():+.2f} to "
        f"{rows.error_db.max():+.2f} dB from the link's, and {rows.error_db.abs().median():.2f} dB "
        "away in the median."
    )
