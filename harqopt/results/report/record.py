"""What a workbook or a Parquet file records beside its rows, or else what the rows give away."""

import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Self

from harqopt.errors import MACHINE_FAULTS
from harqopt.results.assumptions import assumptions
from harqopt.results.report.rows import Rows
from harqopt.results.report.style import clipped
from harqopt.results.report.wording import MODEMS, extent
from harqopt.results.writers.tables import METADATA_KEY
from harqopt.scenarios.radio import FadingKind, ModemKind

# A record has fewer lines, and fewer under one name; any more are not ours.
_MAX_LINES, _MAX_VALUES = 5000, 20

# A stored file tells its modem only in prose, so the words below are part of its format. They are
# frozen: if a writer's wording changes, keep these for the old files, and add the new ones.

# One of these sentences is among the recorded assumptions.
_MODEM_BY_ASSUMPTION = {
    "Codes achieve capacity, but for snr_gap_db or a rate's own awgn_snr_db.": ModemKind.IDEAL,
    (
        "The modem is a model of the 5G NR LDPC link, with a known channel and 20 sum-product "
        "iterations. snr_gap_db is a loss on top."
    ): ModemKind.NR,
    (
        "The first round follows the user's AWGN BLER curves, and later rounds a model that is "
        "moved to match them. snr_gap_db is a loss on top."
    ): ModemKind.CURVES,
}
# The message of a sampled row holds one of these phrases, and `_SAMPLED_PHRASE` too.
_MODEM_BY_PHRASE = {
    "Sampled;": ModemKind.IDEAL,
    "the nr modem": ModemKind.NR,
    "the user's BLER curves": ModemKind.CURVES,
}
_SAMPLED_PHRASE = "sampling error"


@dataclass(frozen=True)
class Record:
    """Texts by their dotted names, as the sheet `assumptions` has them. CSV and JSON have none."""

    lines: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, path: Path) -> Self:
        lines: dict[str, list[str]] = {}
        try:
            for name, value in islice(_pairs(path), _MAX_LINES):
                if value is not None and len(lines.setdefault(str(name), [])) < _MAX_VALUES:
                    lines[str(name)].append(str(value))
        except MACHINE_FAULTS:
            raise
        except Exception:  # saved again by another tool; the parsers may raise anything
            return cls()
        return cls(lines if "harqopt_version" in lines else {})

    def get(self, *names: str) -> str:
        """The first of these that is recorded, or nothing."""
        return next((self.lines[name][0] for name in names if name in self.lines), "")

    def under(self, prefix: str) -> dict[str, str]:
        inside = (name for name in self.lines if name.startswith(f"{prefix}."))
        return {name.removeprefix(f"{prefix}."): self.get(name) for name in inside}

    def numbers(self, prefix: str) -> list[float]:
        """Those under `prefix`; none if they were overwritten with text."""
        try:
            return [float(text) for text in self.under(prefix).values()]
        except ValueError:
            return []

    @property
    def assumptions(self) -> Sequence[str]:
        return self.lines.get("assumptions", ())

    @property
    def rate_set(self) -> str:
        return clipped(self.get("rate_set.name", "search.rate_set.name"), 60)

    @property
    def modem(self) -> ModemKind | None:
        """The one that the recorded assumptions speak of."""
        for sentence, kind in _MODEM_BY_ASSUMPTION.items():
            if sentence in self.assumptions:
                return kind
        return None

    def facts(self) -> dict[str, str]:
        """For the list of a page's scenario."""
        method = ", ".join(f"{name} = {value}" for name, value in self.under("method").items())
        facts = {"rate set": self.rate_set, "method": method.removeprefix("name = ")}
        facts["fading"] = self.get("study.fading", "fading")
        return {name: clipped(text, 200) for name, text in facts.items() if text}


@dataclass(frozen=True)
class Model:
    """What stands behind the rows of `optimize`, `outage` or `search`. `modem` may be unknown."""

    modem: ModemKind | None
    sampled: bool
    assumptions: Sequence[str]
    text: str  # the modem and its packets

    @classmethod
    def of(cls, rows: Rows, record: Record) -> Self:
        messages = rows.words("message").levels[:_MAX_LINES] if rows.has("message") else ()
        said = " ".join(messages)
        modem = record.modem or _hinted_modem(rows, said)
        text = MODEMS[modem] if modem else "a modem that the file does not name"
        sized = modem is not ModemKind.IDEAL and rows.has("block_bits_used")
        if sized and (bits := extent(rows.numbers("block_bits_used"))):
            text += f", packets of {bits} bits"
        if is_gapped(rows):
            text += ", less a gap"
        stated = record.assumptions or _hinted_assumptions(rows, modem)
        return cls(modem, _SAMPLED_PHRASE in said, stated, text)


def is_gapped(rows: Rows) -> bool:
    """Whether any row has a gap to capacity, given or from a calibrated rate."""
    names = filter(rows.has, ("snr_gap_db", "snr_gap_db_used"))
    return any((rows.numbers(name) > 0).any() for name in names)


def _hinted_modem(rows: Rows, messages: str) -> ModemKind | None:
    """A real modem's rows are never ok, and name it unless they have something worse to say."""
    hinted = {kind for phrase, kind in _MODEM_BY_PHRASE.items() if phrase in messages}
    statuses = set(rows.words("status").levels)
    may_be_real = rows.has("block_bits_used") or not rows.has("message")
    if "ok" in statuses or not (hinted or may_be_real):
        hinted.add(ModemKind.IDEAL)
    return hinted.pop() if len(hinted) == 1 else None


def _hinted_assumptions(rows: Rows, modem: ModemKind | None) -> list[str]:
    fields = set(rows.fields) - ({"report_snr_db"} if "report_age_ms" not in rows.fields else set())
    moving = rows.has("m_used") or "report_snr_db" in fields
    fading = FadingKind.JAKES if moving else FadingKind.CONSTANT_RHO
    code, feedback, fades, *others = assumptions(modem or ModemKind.IDEAL, fading, fields)
    if modem is None:
        code = "This file does not say which modem its rows have. Parquet and xlsx record it."
    if not (moving or rows.has("rho_used")):
        fades = f"This file does not record --fading. By default: {fades}"
    return [code, feedback, fades, *others]


def _pairs(path: Path) -> Iterator[tuple[object, object]]:
    if not path.is_file():
        return
    with path.open("rb") as file:
        opening = file.read(4)
        file.seek(0)
        if opening == b"PAR1":
            import pyarrow.parquet as pq

            yield from _flat(json.loads(pq.read_schema(file).metadata[METADATA_KEY.encode()]))
        elif opening.startswith(b"PK"):
            import openpyxl

            with warnings.catch_warnings():
                # Its warnings are about styles, which are not read.
                warnings.filterwarnings("ignore", module="openpyxl")
                with closing(openpyxl.load_workbook(file, read_only=True)) as book:
                    sheet = book["assumptions"]
                    cells = list(sheet.iter_rows(1, _MAX_LINES, 1, 2, values_only=True))
            yield from ((name, value) for name, value in cells)


def _flat(record: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in record.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            items = value if isinstance(value, list) else [value]
            yield from ((prefix + key, item) for item in items if not isinstance(item, Mapping))
