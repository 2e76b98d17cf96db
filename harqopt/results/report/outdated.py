"""What a report says of a result table that a real modem's old model may have computed."""

from collections.abc import Iterator

from harqopt.results.policy import outdated
from harqopt.results.policy.outdated import CORRECTED_IN, OUTDATED, predates_the_correction
from harqopt.results.report.record import Model, Record
from harqopt.results.report.rows import Rows
from harqopt.scenarios.fields import COMBININGS, FIELDS
from harqopt.scenarios.radio import ModemKind
from harqopt.scenarios.text.problems import shown


def recorded_warning(record: Record) -> str:
    """The warning for any table whose record shows the old model, or else nothing."""
    for assumption in record.assumptions:
        if assumption.startswith(OUTDATED):  # a lookup in an outdated policy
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
    modem = Model.of(rows, record).modem
    if record.lines or modem is ModemKind.IDEAL:
        return []
    if not (reasons := list(_reasons(rows, modem))):
        return []
    return [
        f"This file does not record which harqopt wrote it. If that was before {CORRECTED_IN}, "
        f"run its command again, since the modem's model has been corrected. {' '.join(reasons)}"
    ]


def _reasons(rows: Rows, modem: ModemKind | None) -> Iterator[str]:
    def values(name: str) -> list[float]:
        if name in rows.fields:
            return list(rows.fields[name].levels)
        default = FIELDS[name].default
        return [] if default is None else [default]

    rounds = max(values("rounds"))
    if any(prbs > 0 for prbs in values("prbs")):
        yield outdated.ALLOCATION
    if rounds > 1 and COMBININGS.index("chase") in values("combining"):
        yield outdated.CHASE
    if rounds > outdated.DISTINCT_VERSIONS:
        yield outdated.MANY_ROUNDS
    if rounds > 1 and modem is ModemKind.CURVES:
        yield outdated.CURVE_TAIL
