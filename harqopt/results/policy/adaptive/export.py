"""Writing an adaptive policy in the format that a suffix names: its JSON, or its C header."""

from collections.abc import Mapping
from pathlib import Path

from harqopt.errors import InputError
from harqopt.results.atomic import write_text
from harqopt.results.policy.adaptive.document import json_text
from harqopt.results.policy.adaptive.header import header_text
from harqopt.results.policy.adaptive.record import AdaptiveRecord, has_no_tables
from harqopt.results.policy.exports import formats
from harqopt.results.policy.exports.c_header import identifier

_SUFFIXES = (".json", ".h")


def check_export(path: Path, name: str | None = None) -> None:
    """Refuse, before any work, an output that `export` would."""
    suffix = path.suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(
            f"{path}: an adaptive policy is a program with its tables, and not rows of thresholds. "
            "Write NAME.json for replay, stress and report, or NAME.h for a scheduler."
        )
    formats.check_export(path, name)


def export(
    policy: AdaptiveRecord,
    path: Path,
    name: str | None = None,
    stack: str | None = None,
    wanted: Mapping[str, object] | None = None,
    *,
    direction: str | None = None,
    cqi_thresholds: object = None,
) -> None:
    """Write the policy. A `stack`, its `direction` and `wanted` values are refused."""
    if stack is not None or direction is not None:
        raise has_no_tables("a stack's arrays")
    if cqi_thresholds is not None:
        raise has_no_tables("CQI thresholds")
    if wanted:
        raise InputError(
            f"{next(iter(wanted))} would select tables, but an adaptive policy is one controller. "
            "Leave it out, or build another controller for that value."
        )
    check_export(path, name)
    if path.suffix.lower() == ".json":
        write_text(path, json_text(policy))
    else:
        write_text(path, header_text(policy, identifier(path, name)))
