"""A policy as JSON, the master format. policy.schema.json describes it; `reading` loads it."""

import json
from dataclasses import asdict
from typing import Any

from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.table import PolicyTable
from harqopt.results.writers.tables import MODEL_ASSUMPTIONS

FORMAT = "harqopt-policy"
# It rises when a key is added, or changes its meaning.
FORMAT_VERSION = 1

SNR_MEANING = (
    "The mean SNR received on the direct link, in dB: averaged over the fading, at a power offset "
    "of 0 dB, before any gap to capacity is taken off. It is the input's snr_db plus gain_sd_db, "
    "and the relay's gains are recorded relative to the direct link."
)
APPROXIMATE = (
    "Approximate: a constant rho stands in for the Jakes correlation of a moving terminal, so the "
    "true outage may differ. Check it with harqopt verify."
)


def describe(policy: PolicyRecord, *, intervals: bool = True) -> dict[str, Any]:
    """All that a policy records. Formats that hold the intervals as rows leave them out here."""
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "harqopt_version": policy.version,
        "snr": SNR_MEANING,
        "assumptions": [*MODEL_ASSUMPTIONS, *[APPROXIMATE] * policy.approximate],
        "margin_db": policy.margin_db,
        "monotone": policy.monotone,
        "cover": list(policy.cover),
        "rate_set": policy.rate_set.describe(),
        "tables": [_describe_table(policy, table, intervals) for table in policy.tables],
    }


def _describe_table(policy: PolicyRecord, table: PolicyTable, intervals: bool) -> dict[str, Any]:
    described: dict[str, Any] = {
        "fields": dict(table.fields),
        "status": table.status.value,
        "span_db": list(table.span_db),
        "scenarios": [scenario.describe() for scenario in table.scenarios],
    }
    if policy.monotone:
        described["unused_indices"] = table.unused(policy.rate_set.index)
    if table.given_up:
        described["given_up"] = asdict(table.given_up)
    if intervals:
        described["intervals"] = [asdict(interval) for interval in table.intervals]
    return described


def json_text(policy: PolicyRecord) -> str:
    """The file's content, with one interval to a line so that two versions diff well."""
    return _layout(describe(policy), "") + "\n"


def _layout(value: Any, indent: str) -> str:
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    prose = isinstance(value, list) and any(isinstance(item, str) for item in value)
    if not prose and not any(isinstance(item, dict | list) for item in items):
        return json.dumps(value, allow_nan=False)
    inner = indent + "  "
    if isinstance(value, list):
        lines, brackets = [_layout(item, inner) for item in value], "[]"
    else:
        lines = [f"{json.dumps(key)}: {_layout(item, inner)}" for key, item in value.items()]
        brackets = "{}"
    return f"{brackets[0]}\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}{brackets[1]}"
