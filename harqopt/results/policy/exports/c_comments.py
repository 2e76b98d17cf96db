"""What every C header says about its policy, as comments that users' text cannot break.

`c_header` and `stacks` wrap their code with `guarded`. Any text that goes into a comment and may
hold a user's words, such as the name of a rate set, passes through `inert`.
"""

import re
import textwrap
import zlib
from collections.abc import Iterable, Iterator

from harqopt._text import counted
from harqopt.results.policy.carrier import throughputs_mbps
from harqopt.results.policy.channel_text import channel_texts
from harqopt.results.policy.document import describe
from harqopt.results.policy.outdated import outdated_warning
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.scenario import fields_text, value_text
from harqopt.results.policy.table import Interval, PolicyTable
from harqopt.results.policy.unmet import unmet_warnings

# A comment's text is wrapped at this width, so that its lines stay within 100 columns.
_WIDTH = 96
_NO_BREAK_SPACE = "\xa0"


def guarded(policy: PolicyRecord, macro: str, opening: Iterable[str], body: str) -> str:
    """A whole header: a comment of `opening` and the record, then `body` in an include guard."""
    paragraphs = [*opening, *_record_lines(policy)]
    if outdated := outdated_warning(policy):
        # The warning moves from the assumptions to the first line.
        paragraphs.remove(f"- {outdated}")
        paragraphs = [outdated, "", *paragraphs]
    if unmet := unmet_warnings(policy.tables):
        paragraphs = [*(note.text for note in unmet), "", *paragraphs]
    return in_guard(macro, paragraphs, body)


def in_guard(macro: str, paragraphs: Iterable[str], body: str) -> str:
    """A comment of `paragraphs`, and then `body` in an include guard."""
    # With the content in the guard, two policies of one name clash instead of hiding each other.
    guard = f"HARQOPT_{macro}_{zlib.crc32(body.encode()):08X}_H"
    return f"{comment(paragraphs)}\n#ifndef {guard}\n#define {guard}\n\n{body}\n#endif\n"


def _record_lines(policy: PolicyRecord) -> Iterator[str]:
    """All that the JSON records, but for the intervals and the user's BLER curves."""
    record = describe(policy, intervals=False)
    yield f"Rate policy built by harqopt {policy.version}. Do not edit: export it again."
    yield ""
    yield f"SNR: {record['snr']}"
    yield f"Promise: {policy.promise}. {policy.promise.text}"
    options = {key: record[key] for key in ("modem", "fading", "margin_db", "monotone")}
    yield fields_text(options | {"cover": policy.cover or None})
    if search := policy.search:
        yield f"Searched: each row's MCS must be sent with its own {', '.join(search.fields)}."
        for limit in search.further_limits:
            yield f"- further limit: {limit}"
    yield ""
    yield "Assumptions:"
    for assumption in record["assumptions"]:
        yield f"- {assumption}"
    yield ""
    yield f"Rate set: {policy.rate_set.name} ({policy.rate_set.source})"
    for candidate in record["rate_set"]["members"]:
        candidate.pop("curves", None)
        yield f"- {fields_text(candidate)}"
    for number, table in enumerate(record["tables"]):
        low, high = map(value_text, table["span_db"])
        yield ""
        yield f"Table {number}, status {table['status']}, for {low} to {high} dB and above:"
        if value_class := policy.tables[number].value_class:
            yield f"- class: {value_class.field} = {value_class.text}, throughout"
        if averages := policy.tables[number].averages:
            yield f"- on average: {averages.text}"
        for channel in channel_texts(policy.tables[number].scenarios):
            yield f"- channel: {channel}"
        for scenario in table["scenarios"]:
            yield f"- given: {fields_text(scenario.pop('given'))}"
            yield f"- used: {fields_text(scenario)}"
        for doubt in table.get("doubts", ()):
            yield f"- doubt: {doubt}"


def row_texts(policy: PolicyRecord, table: PolicyTable) -> dict[Interval, str]:
    """The figures of each interval of a table, for the comment beside its threshold."""
    throughputs = throughputs_mbps(table, policy.rate_set)
    has_one_layer = all(max(one.propagation.ranks) == 1 for one in table.scenarios)
    texts = {}
    for row, layers, mbps in zip(table.intervals, table.row_layers, throughputs, strict=True):
        texts[row] = _row_text(row, None if has_one_layer else layers, mbps)
    return texts


def _row_text(row: Interval, layers: int | None, mbps: float | None) -> str:
    if row.rate is None:
        return "no rate"
    on_layers = f" on {counted(layers, 'layer')}" if layers else ""
    parts = [f"rate {row.rate!r}{on_layers}"]
    if row.share is None:
        parts.append(f"worst outage {row.outage:.3e}")
    else:
        parts += [f"{row.share:.2%} of reports", f"mean outage {row.outage:.3e}"]
    if row.outage_1 is not None:
        parts.append(f"outage_1 {row.outage_1:.3e}")
    if row.mean_power is not None:
        parts.append(f"mean power {row.mean_power:.4g}")
    if row.block_bits is not None:
        parts.append(f"{row.block_bits} bits")
    if row.allowance_db is not None:
        parts.append(f"allowance {row.allowance_db:.3g} dB")
    if mbps is not None:
        parts.append(f"{mbps:.4g} Mbit/s")
    return ", ".join(parts)


def comment(paragraphs: Iterable[str]) -> str:
    """A block comment of wrapped paragraphs. An empty paragraph gives an empty line."""
    wrapper = textwrap.TextWrapper(_WIDTH, subsequent_indent="  ", break_on_hyphens=False)
    lines = ["/*"]
    for paragraph in paragraphs:
        # No-break spaces keep a name beside its value while the text is wrapped.
        text = inert(paragraph).replace(" = ", f"{_NO_BREAK_SPACE}={_NO_BREAK_SPACE}")
        for line in wrapper.wrap(text) or [""]:
            lines.append(f" * {line}".replace(_NO_BREAK_SPACE, " ").rstrip())
    lines.append(" */")
    return "\n".join(lines)


def inert(text: str) -> str:
    r"""`text` in ASCII, with nothing that could end a comment, splice a line or be a trigraph.

    >>> print(inert("é */ x ??/"))
    <U+00E9> <U+002A>/ x <U+003F><U+003F>/
    """
    return re.sub(r"[^ -~]|[*?\\]", lambda match: f"<U+{ord(match[0]):04X}>", text)
