"""What a workbook or a Parquet file records beside its rows: settings and assumptions.

The writers store a record with each table, in the sheet `assumptions` or in the Parquet metadata.
The pages read it here, to name the rate set, the modem and the method. CSV and JSON have no record,
so `model` infers what it can from their rows.
"""

import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import BinaryIO, Self

from harqopt.errors import MACHINE_FAULTS
from harqopt.results.report.style import clipped
from harqopt.results.writers.tables import METADATA_KEY
from harqopt.scenarios.link.options import ModemKind

# Our records have fewer lines than this, so reading stops here in a file that has more.
_MAX_LINES = 5000
# Our records have fewer values under one name than this, and any more are left out.
_MAX_VALUES = 20

# A record tells its modem only by one of these assumptions, so they are part of the stored format.
# They are frozen: if a writer's wording changes, keep these for the old files, and add the new.
_MODEM_BY_ASSUMPTION = {
    "Codes achieve capacity, but for snr_gap_db or a rate's own awgn_snr_db.": ModemKind.IDEAL,
    (
        "The modem is a model of the 5G NR LDPC link, with a known channel and 20 sum-product "
        "iterations. snr_gap_db is a loss on top."
    ): ModemKind.NR,
    (
        "The modem is a model of srsRAN's default PUSCH receiver, with six iterations and channel "
        "estimates from three DM-RS symbols. It was measured with one antenna on 4 to 25 PRBs, and "
        "has no error floor. snr_gap_db is a loss on top."
    ): ModemKind.SRSRAN,
    (
        "The first round follows the user's AWGN BLER curves, and later rounds a model that is "
        "moved to match them. snr_gap_db is a loss on top."
    ): ModemKind.CURVES,
}


@dataclass(frozen=True)
class Record:
    """Texts by their dotted names, as the sheet `assumptions` has them. CSV and JSON have none."""

    lines: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, path: Path) -> Self:
        """The record in the file at `path`. It is empty if the file has none of ours."""
        lines: dict[str, list[str]] = {}
        try:
            for name, value in islice(_pairs(path), _MAX_LINES):
                if value is None:
                    continue
                values = lines.setdefault(str(name), [])
                if len(values) < _MAX_VALUES:
                    values.append(str(value))
        except MACHINE_FAULTS:
            raise
        except Exception:
            # Another tool may have saved the file again, and the parsers may then raise anything.
            return cls()
        return cls(lines if "harqopt_version" in lines else {})

    def get(self, *names: str) -> str:
        """The value of the first of these names that is recorded, or else an empty text."""
        for name in names:
            if name in self.lines:
                return self.lines[name][0]
        return ""

    def under(self, prefix: str) -> dict[str, str]:
        """The value of each name `prefix.rest`, by its `rest`."""
        inside = (name for name in self.lines if name.startswith(f"{prefix}."))
        return {name.removeprefix(f"{prefix}."): self.get(name) for name in inside}

    def numbers(self, prefix: str) -> list[float]:
        """The values under `prefix` as numbers, or none if any was overwritten with text."""
        try:
            return [float(text) for text in self.under(prefix).values()]
        except ValueError:
            return []

    @property
    def assumptions(self) -> Sequence[str]:
        return self.lines.get("assumptions", ())

    @property
    def rate_set(self) -> str:
        """The name of the rate set, or an empty text."""
        return clipped(self.get("rate_set.name", "search.rate_set.name"), 60)

    @property
    def channels(self) -> Sequence[str]:
        """With a band or several antennas, the channels of a lookup's policy in words."""
        return self.lines.get("channel", ())

    @property
    def modem(self) -> ModemKind | None:
        """The modem that the recorded assumptions describe, if any."""
        for sentence, kind in _MODEM_BY_ASSUMPTION.items():
            if sentence in self.assumptions:
                return kind
        return None

    def facts(self) -> dict[str, str]:
        """The recorded rate set, method and fading, for a page's section on its scenario."""
        method = ", ".join(f"{name} = {value}" for name, value in self.under("method").items())
        facts = {
            "rate set": self.rate_set,
            "method": method.removeprefix("name = "),
            "fading": self.get("study.fading", "fading"),
        }
        return {name: clipped(text, 200) for name, text in facts.items() if text}


def _pairs(path: Path) -> Iterator[tuple[object, object]]:
    """The recorded names and values. The first bytes of the file tell its format."""
    if not path.is_file():
        return
    with path.open("rb") as file:
        opening = file.read(4)
        file.seek(0)
        # Parquet begins with PAR1. A workbook is a ZIP archive, which begins with PK.
        if opening == b"PAR1":
            yield from _parquet_pairs(file)
        elif opening.startswith(b"PK"):
            yield from _workbook_pairs(file)


def _parquet_pairs(file: BinaryIO) -> Iterator[tuple[str, object]]:
    import pyarrow.parquet as pq

    metadata = pq.read_schema(file).metadata
    return _flattened(json.loads(metadata[METADATA_KEY.encode()]))


def _workbook_pairs(file: BinaryIO) -> list[tuple[object, object]]:
    import openpyxl

    with warnings.catch_warnings():
        # The warnings of openpyxl are about styles, which are not read.
        warnings.filterwarnings("ignore", module="openpyxl")
        with closing(openpyxl.load_workbook(file, read_only=True)) as book:
            sheet = book["assumptions"]
            cells = sheet.iter_rows(1, _MAX_LINES, min_col=1, max_col=2, values_only=True)
            return [(name, value) for name, value in cells]


def _flattened(record: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    """Nested JSON as dotted names and values. A list gives a pair for each of its plain items.

    >>> list(_flattened({"method": {"name": "exact"}, "assumptions": ["a", "b"]}))
    [('method.name', 'exact'), ('assumptions', 'a'), ('assumptions', 'b')]
    """
    for key, value in record.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
            continue
        items = value if isinstance(value, list) else [value]
        for item in items:
            if not isinstance(item, Mapping):
                yield prefix + key, item
