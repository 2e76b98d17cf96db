"""The BLER tables of Sionna: JSON by channel, MCS table, MCS and code block size.

`curves` offers each JSON file here first. One that is not Sionna's is then read as a plain table.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from harqopt.errors import InputError
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.rates.bler_curves import BLER, INDEX, SIZE, Points
from harqopt.scenarios.tables.files import MEGABYTE, file_name, opened, read_text
from harqopt.scenarios.text.cells import allowed
from harqopt.scenarios.text.problems import shown

# A file is parsed whole, so this limit bounds the memory that it takes.
MAX_BYTES = 64 * MEGABYTE
# This gives the rate set of each category (0 is PUSCH, 1 is PDSCH) and table. That the PUSCH curves
# are those of transform precoding is inferred from their figures.
RATE_SETS = {
    ("0", "1"): "nr-mcs-tp-64qam",
    ("0", "2"): "nr-mcs-tp-64qam-lowse",
    ("1", "1"): "nr-mcs-64qam",
    ("1", "2"): "nr-mcs-256qam",
    ("1", "3"): "nr-mcs-64qam-lowse",
    ("1", "4"): "nr-mcs-1024qam",
}


def read_sionna(path: Path) -> list[tuple[str, Points]] | None:
    """Each table of the file, with the name of its rate set; None if it is not Sionna's."""
    name = file_name(path)
    with opened(path, MAX_BYTES) as file:
        try:
            document = json.loads(read_text(file, name)[0])
        except (ValueError, RecursionError):
            # The reader of tables gets the file next, and says what is wrong with it.
            return None
    if not (isinstance(document, dict) and isinstance(document.get("category"), dict)):
        return None
    try:
        return list(_tables(name, document))
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(
            f"{name}: not in Sionna's layout ({shown(error)}). It needs category, index, MCS, and "
            "for each MCS its SNR_db and CBS, with a BLER from 0 to 1 for each SNR."
        ) from None


def _tables(name: str, document: Any) -> Iterator[tuple[str, Points]]:
    for category, channel in document["category"].items():
        for number, table in channel["index"].items():
            rate_set = RATE_SETS.get((category, number), f"table {shown(number)}")
            yield rate_set, _points(name, table)


def _points(name: str, table: Any) -> Points:
    """The points of one MCS table. A value out of range is a ValueError."""
    # The shape is (4, points), also for a table without points.
    columns = np.array(list(_rows(table)), dtype=float).reshape(-1, 4).T
    for field, values in zip((INDEX, SIZE, FIELDS["snr_db"], BLER), columns, strict=True):
        valid = allowed(field, values)
        if not valid.all():
            raise ValueError(f"{field.name} is {values[~valid][0]:g}")
    index, size, snr_db, bler = columns
    return Points(name, index, size, snr_db, bler, trials=np.full(len(bler), np.nan))


def _rows(table: Any) -> Iterator[tuple[float, ...]]:
    """The index, the block size, the SNR and the BLER of each point."""
    for index, curves in table["MCS"].items():
        for size, curve in curves["CBS"].items():
            if len(curves["SNR_db"]) != len(curve["BLER"]):
                raise ValueError(f"MCS {index}, CBS {size} has not one BLER for each SNR")
            for snr_db, bler in zip(curves["SNR_db"], curve["BLER"], strict=True):
                yield int(index), int(size), snr_db, bler
