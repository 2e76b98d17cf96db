"""What a report says of a result table that a real modem's old model may have computed.

`optimizer.report` adds these texts to a page. A table that records its version gets a definite
warning, and any other a note. `results.policy.outdated` says what the correction has changed.
"""

from collections.abc import Iterator

from harqopt.results.policy import outdated
from harqopt.results.policy.outdated import CORRECTED_IN, OUTDATED, predates_the_correction
from harqopt.results.report.model import Model
from harqopt.results.report.record import Record
from harqopt.results.report.rows import Rows
from harqopt.scenarios.fields import COMBININGS, FIELDS
from harqopt.scenarios.link.options import ModemKind
from harqopt.scenarios.text.problems import shown


def recorded_warning(record: Record) -> str:
    """The warning for any table whose record shows the old model, or else nothing."""
    for assumption in record.assumptions:
        # A lookup in an outdated policy has recorded that policy's warning.
        if assumption.startswith(OUTDATED):
            return assumption
    version = record.get("harqopt_version")
    if record.modem in (None, ModemKind.IDEAL) or not predates_the_correction(version):
        return ""
    return (
        f"{OUTDATED} harqopt {shown(version)} wrote this table with a model of the modem that has "
        "been corrected since. Run its command again, and build any policy behind it again. With "
        "prbs, Chase combining, more than four rounds, or BLER curves over several rounds, its "
        "losses can be many times too low."
    )


def unrecorded_note(rows: Rows, record: Record) -> list[str]:
    """For CSV and JSON, which record no version: a note if the correction touches such rows."""
    model = Model.of(rows, record)
    # No version before the correction had TDL fading, or the srsran modem.
    if record.lines or model.modem in (ModemKind.IDEAL, ModemKind.SRSRAN) or model.tdl:
        return []
    reasons = list(_reasons(rows, model.modem))
    if not reasons:
        return []
    return [
        f"This file does not record which harqopt wrote it. If that was before {CORRECTED_IN}, "
        f"run its command again, since the modem's model has been corrected. {' '.join(reasons)}"
    ]


def _reasons(rows: Rows, modem: ModemKind | None) -> Iterator[str]:
    """A sentence for each part of the correction that bears on some row."""
    rounds = max(_values(rows, "rounds"))
    if any(prbs > 0 for prbs in _values(rows, "prbs")):
        yield outdated.ALLOCATION
    if rounds > 1 and COMBININGS.index("chase") in _values(rows, "combining"):
        yield outdated.CHASE
    if rounds > outdated.DISTINCT_VERSIONS:
        yield outdated.MANY_ROUNDS
    if rounds > 1 and modem is ModemKind.CURVES:
        yield outdated.CURVE_TAIL


def _values(rows: Rows, name: str) -> list[float]:
    """The distinct values of a field or, if the table has no such column, its default."""
    if name in rows.fields:
        return list(rows.fields[name].levels)
    default = FIELDS[name].default
    return [] if default is None else [default]
