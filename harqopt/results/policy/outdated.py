"""Which policies of earlier releases rest on a model that has been corrected since, and how badly.

`load_policy` gives the warning, so no command can open such a file without it. Exports and reports
repeat it. Version 0.3.0 corrected the link behind the real modems.
"""

import re
from collections.abc import Iterator, Sequence

from harqopt._text import counted
from harqopt.analytics.channel import Combining
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.scenario import PolicyScenario, fields_text
from harqopt.results.policy.table import PolicyTable
from harqopt.scenarios.problems import shown
from harqopt.scenarios.radio import ModemKind

# How the warning begins, by which a report finds it in the record of a lookup.
OUTDATED = "Outdated:"
CORRECTED_IN = "0.3.0"
# Incremental redundancy repeats a redundancy version after so many rounds.
DISTINCT_VERSIONS = 4
# The sizes, with the CRC, whose LDPC base graph was chosen otherwise than the standard does.
_SIZES_OF_ANOTHER_GRAPH = (range(293, 309), range(3825, 3841))
# The subcarrier spacing at which a slot lasts 1 ms.
_MILLISECOND_SLOT_KHZ = 15

ALLOCATION = (
    "With prbs, a packet was given more symbols than its allocation has: on 1 PRB a row can lose "
    "78 times its target, and on 4 PRBs 2.5 times."
)
CHASE = (
    "Chase combining was up to 1.9 dB optimistic: from 16QAM up, the loss is 2 to 3 times as high "
    "in Rayleigh fading, and far higher without fading."
)
MANY_ROUNDS = (
    "From the fifth round on, a repeated redundancy version counted as fresh symbols, so the loss "
    "is higher."
)
CURVE_TAIL = (
    "After the first round the tail of a BLER curve was dropped, so a loss of 1e-3 could count "
    "as 0."
)
_BASE_GRAPH = (
    "Packets of 293 to 308 and of 3,825 to 3,840 bits could get the wrong LDPC base graph, so "
    "their thresholds are those of another code."
)
_CARRIER = "It uses an MCS whose round does not fit the carrier, and so cannot be sent."
_RELAY = (
    "With a relay, the modem's allowance was checked below the SNR and not above it, so a row can "
    "lose 1.5 times its target."
)


def predates_the_correction(version: str) -> bool:
    """Whether a release of harqopt has the old model. One that cannot be read counts as old.

    >>> [predates_the_correction(one) for one in ("0.2.0", "0.3.0", "0.10.1.dev2", "?")]
    [True, False, False, True]
    """
    return _release(version) < _release(CORRECTED_IN)


def _release(version: str) -> tuple[int, int]:
    found = re.match(r"([0-9]{1,9})\.([0-9]{1,9})", version)
    return (int(found[1]), int(found[2])) if found else (0, 0)


def outdated_warning(policy: PolicyRecord) -> str | None:
    """Why the promise of an old policy is doubtful, with the remedy; None if it still holds."""
    reasons = [reasons_for_doubt(policy, table) for table in policy.tables]
    doubtful = [table for table, own in zip(policy.tables, reasons, strict=True) if own]
    if not doubtful:
        return None
    which = "its promise"
    if len(doubtful) < len(policy.tables):
        first = fields_text(doubtful[0].fields)
        which = f"the promise of {counted(len(doubtful), 'table')} (the first: {first})"
    return warning_text(policy, [reason for own in reasons for reason in own], which)


def warning_text(policy: PolicyRecord, reasons: Sequence[str], which: str) -> str:
    """The warning that the promise `which` is doubtful for these `reasons`."""
    opening = (
        f"{OUTDATED} harqopt {shown(policy.version)} built this policy on a model that has been "
        f"corrected since, so {which} is doubtful. Build it again with harqopt policy."
    )
    return " ".join([opening, *dict.fromkeys(reasons)])


def reasons_for_doubt(policy: PolicyRecord, table: PolicyTable) -> list[str]:
    """A sentence for each correction that touches one table of a policy."""
    if not predates_the_correction(policy.version):
        return []
    return [reason for one in table.scenarios for reason in _corrections(policy, table, one)]


def _corrections(
    policy: PolicyRecord, table: PolicyTable, scenario: PolicyScenario
) -> Iterator[str]:
    model = scenario.propagation
    if model.modem is ModemKind.IDEAL:
        return
    if _exceeds_the_carrier(table, scenario):
        yield _CARRIER
    # Curves follow the nr model only after their first round, and only with NR's modulations.
    if model.modem is ModemKind.CURVES and (model.rounds == 1 or not policy.rate_set.is_nr):
        return
    if model.prbs is not None:
        yield ALLOCATION
    elif any(model.block_bits in sizes for sizes in _SIZES_OF_ANOTHER_GRAPH):
        yield _BASE_GRAPH
    if model.combining is Combining.CHASE and model.rounds > 1:
        yield CHASE
    elif model.rounds > DISTINCT_VERSIONS:
        yield MANY_ROUNDS
    if model.modem is ModemKind.CURVES:
        yield CURVE_TAIL
    if model.relay and model.rounds > 1:
        yield _RELAY


def _exceeds_the_carrier(table: PolicyTable, scenario: PolicyScenario) -> bool:
    bits, scs_khz = scenario.propagation.block_bits, scenario.given.get("scs_khz")
    if bits is None or scenario.megasymbols is None or not isinstance(scs_khz, int | float):
        return False
    slot_ms = _MILLISECOND_SLOT_KHZ / scs_khz
    elements = round(scenario.megasymbols * 1000 * slot_ms)
    return any(round(bits / row.rate) > elements for row in table.intervals if row.rate)
