"""Writing an adaptive policy in the format that a suffix names: JSON, C or a stack's settings."""

from collections.abc import Mapping
from pathlib import Path

from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.results.atomic import write_text
from harqopt.results.policy.adaptive.document import json_text
from harqopt.results.policy.adaptive.header import header_text
from harqopt.results.policy.adaptive.record import AdaptiveRecord, has_no_tables
from harqopt.results.policy.adaptive.settings import controller_notes, controller_settings
from harqopt.results.policy.exports import formats
from harqopt.results.policy.exports.c_header import identifier
from harqopt.results.policy.exports.settings.files import is_settings_file

_SUFFIXES = (".json", ".h")


def check_export(path: Path, name: str | None = None, stack: str | None = None) -> None:
    """Refuse, before any work, an output that `export` would."""
    suffix = path.suffix.lower()
    if suffix not in _SUFFIXES and not is_settings_file(path):
        raise InputError(
            f"{path}: an adaptive policy is a program with its tables, and not rows of thresholds. "
            "Write NAME.json for replay, stress and report, or NAME.h for a scheduler."
        )
    formats.check_export(path, name, stack)


def export(
    policy: AdaptiveRecord,
    path: Path,
    name: str | None = None,
    stack: str | None = None,
    wanted: Mapping[str, object] | None = None,
    *,
    direction: str | None = None,
    cqi_thresholds: object = None,
) -> tuple[Note, ...]:
    """Write the policy or a `stack`'s settings, and return notes. `wanted` values are refused."""
    if (stack is not None or direction is not None) and not is_settings_file(path):
        refusal = has_no_tables("a stack's arrays")
        raise InputError(f"{refusal} For a stack's settings, write .yml (srsRAN) or .conf (OAI).")
    if cqi_thresholds is not None:
        raise has_no_tables("CQI thresholds")
    if wanted:
        raise InputError(
            f"{next(iter(wanted))} would select tables, but an adaptive policy is one controller. "
            "Leave it out, or build another controller for that value."
        )
    check_export(path, name, stack)
    if stack is not None:
        chosen_direction = formats.direction_of(stack, direction)
        text, notes = controller_settings(policy, stack.lower(), chosen_direction)
        write_text(path, text)
        return notes
    if path.suffix.lower() == ".json":
        write_text(path, json_text(policy))
        return ()
    write_text(path, header_text(policy, identifier(path, name)))
    return tuple(controller_notes(policy))
