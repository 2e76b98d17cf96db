"""The modem, the channel and the assumptions behind the rows of `optimize`, `outage` or `search`.

Those pages state what their numbers rest on. A file's `Record` says so if there is one. For CSV
and JSON, this module infers it from the rows' columns, statuses and messages.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.analytics.metrics import MIN_WIDEBAND
from harqopt.results.assumptions import assumptions
from harqopt.results.report.record import Record
from harqopt.results.report.rows import Rows
from harqopt.results.report.wording import MIN_SAMPLED, MODEMS, extent
from harqopt.scenarios.fields import LAW_PARAMETERS
from harqopt.scenarios.link.options import FadingKind, ModemKind
from harqopt.scenarios.link.setup import wideband_rows
from harqopt.scenarios.result_tables import channel_named_in

# Only this many distinct messages are searched, which bounds the time that a large table takes.
_MAX_MESSAGES = 5000

# The message of a sampled row holds one of these phrases, and `_SAMPLED_PHRASE` too. They are part
# of the stored format: if a writer's wording changes, keep these for the old files, and add more.
_MODEM_BY_PHRASE = {
    "Sampled;": ModemKind.IDEAL,
    "the nr modem": ModemKind.NR,
    "the srsran modem": ModemKind.SRSRAN,
    "the user's BLER curves": ModemKind.CURVES,
}
_SAMPLED_PHRASE = "sampling error"


@dataclass(frozen=True)
class Model:
    """What a table's numbers rest on.

    Attributes:
        modem: None if the file does not tell which it is.
        sampled: whether any outage comes from the sampler, which does not resolve the rarest.
        assumptions: the sentences that close the page.
        text: the modem and its packets, as a phrase.
        tdl: the TDL fading, if the file names one.
        channel: that fading, the antennas and the layers, as a phrase; empty without any.
        resolved: the least sampled outage that is resolved.
    """

    modem: ModemKind | None
    sampled: bool
    assumptions: Sequence[str]
    text: str
    tdl: FadingKind | None
    channel: str
    resolved: float

    @classmethod
    def of(cls, rows: Rows, record: Record) -> Self:
        """The model that `record` states or, as far as it does not, that `rows` suggest."""
        messages = ""
        if rows.has("message"):
            messages = " ".join(rows.words("message").levels[:_MAX_MESSAGES])
        modem = record.modem or _inferred_modem(rows, messages)
        tdl = _recorded_tdl(record) or channel_named_in(messages)
        fades = record.facts().get("fading") != FadingKind.NONE
        return cls(
            modem=modem,
            sampled=_SAMPLED_PHRASE in messages,
            assumptions=record.assumptions or _inferred_assumptions(rows, modem, tdl),
            text=_modem_text(rows, modem),
            tdl=tdl,
            channel=_channel_text(rows, tdl),
            resolved=_least_resolved(rows, is_tdl=tdl is not None, fades=fades),
        )

    def added_to(self, scenario: Mapping[str, str]) -> dict[str, str]:
        """A page's facts on its scenario, with those on the model."""
        facts = {**scenario, "modem": self.text}
        if self.channel:
            facts["channel"] = self.channel
        if self.tdl:
            # A TDL channel has no Nakagami order.
            facts.pop("m", None)
        return facts


def _least_resolved(rows: Rows, *, is_tdl: bool, fades: bool) -> float:
    """The least outage that the samplers of all rows resolve. Antennas may need no wideband one."""
    if is_tdl:
        return MIN_WIDEBAND

    def values_of(name: str, otherwise: float) -> FloatArray:
        return rows.numbers(name) if name in rows.fields else np.full(len(rows), otherwise)

    is_wideband = wideband_rows(
        FadingKind.CONSTANT_RHO if fades else FadingKind.NONE,
        rx_antennas=values_of("rx_antennas", 1),
        most_layers=np.fmax(values_of("layers", 1), values_of("max_layers", 1)),
        # The correlation low has the index 0.
        is_correlated=values_of("antenna_correlation", 0) > 0,
        law_parameters={name: values_of(name, np.nan) for name in LAW_PARAMETERS},
    )
    return MIN_WIDEBAND if is_wideband.any() else MIN_SAMPLED


def has_snr_gap(rows: Rows) -> bool:
    """Whether any row has a gap to capacity, given or from a calibrated rate."""
    names = filter(rows.has, ("snr_gap_db", "snr_gap_db_used"))
    return any((rows.numbers(name) > 0).any() for name in names)


def _modem_text(rows: Rows, modem: ModemKind | None) -> str:
    text = MODEMS[modem] if modem else "a modem that the file does not name"
    if modem is not ModemKind.IDEAL and rows.has("block_bits_used"):
        bits = extent(rows.numbers("block_bits_used"))
        if bits:
            text += f", packets of {bits} bits"
    if has_snr_gap(rows):
        text += ", less a gap"
    return text


def _recorded_tdl(record: Record) -> FadingKind | None:
    recorded = record.facts().get("fading")
    return next((kind for kind in FadingKind if kind.is_tdl and kind == recorded), None)


def _channel_text(rows: Rows, tdl: FadingKind | None) -> str:
    """As in "TDL-C 300 ns on 51 PRBs, 4 receive antennas, 1 to 2 layers"."""
    parts = []
    if tdl:
        text = tdl.upper()
        if tdl.takes_delay_spread and "delay_spread_ns" in rows.fields:
            text += f" {extent(rows.numbers('delay_spread_ns'))} ns"
        if "prbs" in rows.fields and (prbs := extent(rows.numbers("prbs"))):
            text += f" on {_with_noun(prbs, 'PRB')}"
        elif "bandwidth_mhz" in rows.fields:
            text += f" on {extent(rows.numbers('bandwidth_mhz'))} MHz"
        parts.append(text)
    if "rx_antennas" in rows.fields:
        parts.append(_with_noun(extent(rows.numbers("rx_antennas")), "receive antenna"))
        if "antenna_correlation" in rows.fields:
            parts[-1] += f" of {rows.fields['antenna_correlation'].summary()} correlation"
    elif tdl:
        parts.append("1 receive antenna")
    if parts and (layers := extent(rows.layers)):
        parts.append(_with_noun(layers, "layer"))
    return ", ".join(parts)


def _with_noun(numbers: str, noun: str) -> str:
    return f"{numbers} {noun}" if numbers == "1" else f"{numbers} {noun}s"


def _inferred_modem(rows: Rows, messages: str) -> ModemKind | None:
    """The modem that the rows point to, or None if they point to none or to several.

    A real modem's rows never have the status ok, and their message names the modem unless it has
    a graver matter to report.
    """
    modems = {kind for phrase, kind in _MODEM_BY_PHRASE.items() if phrase in messages}
    statuses = set(rows.words("status").levels)
    may_be_real = rows.has("block_bits_used") or not rows.has("message")
    # The ideal code is inferred where no message names a modem and nothing suggests a real one.
    if "ok" in statuses or not (modems or may_be_real):
        modems.add(ModemKind.IDEAL)
    return modems.pop() if len(modems) == 1 else None


def _inferred_assumptions(rows: Rows, modem: ModemKind | None, tdl: FadingKind | None) -> list[str]:
    """The assumptions that a record would hold. Those that the rows cannot tell say so."""
    fields = set(rows.fields)
    if "report_age_ms" not in fields:
        fields.discard("report_snr_db")
    is_jakes = rows.has("m_used") or "report_snr_db" in fields
    fading = tdl or (FadingKind.JAKES if is_jakes else FadingKind.CONSTANT_RHO)
    on_code, on_feedback, on_fading, *others = assumptions(modem or ModemKind.IDEAL, fading, fields)
    if modem is None:
        on_code = "This file does not say which modem its rows have. Parquet and xlsx record it."
    if not (tdl or is_jakes or rows.has("rho_used")):
        on_fading = f"This file does not record --fading. By default: {on_fading}"
    return [on_code, on_feedback, on_fading, *others]
