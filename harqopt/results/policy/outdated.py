"""Which policies of earlier releases rest on a model that has been corrected since, and how badly.

`load_policy` gives the warning, so no command can open such a file without it. Exports and reports
repeat it. Version 0.3.0 corrected the link behind the real modems, and how a sampled table is
checked where the loss can rise with the SNR.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from harqopt._text import counted
from harqopt.analytics.channel import Combining
from harqopt.results.policy.carrier import eligibility_in
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.scenario import PolicyScenario, Propagation, fields_text
from harqopt.results.policy.table import PolicyTable
from harqopt.scenarios.link.options import FadingKind, ModemKind
from harqopt.scenarios.text.problems import shown

# The warning begins with this word, by which a report finds it in the record of a lookup.
OUTDATED = "Outdated:"
CORRECTED_IN = "0.3.0"
# Incremental redundancy repeats a redundancy version after this many rounds.
DISTINCT_VERSIONS = 4
# For packets of these sizes, with the CRC, the old model could choose the wrong LDPC base graph.
_SIZES_OF_ANOTHER_GRAPH = (range(293, 309), range(3825, 3841))

# Each of the following sentences tells the user of one correction, and how much it can matter.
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
_STEADY_RELAY = (
    "Without fading, a row can miss a loss within 0.1 dB of the SNR at which the relay starts to "
    "decode."
)
# This is the only correction under which a policy still keeps its limits.
_RECORDED_LOSSES = (
    "With a relay or on reports, a row's recorded outage and outage_1 need not be its worst: one "
    "was 44,000 times too low."
)


def predates_the_correction(version: str) -> bool:
    """Whether a release of harqopt has the old model. One that cannot be read counts as old.

    >>> [predates_the_correction(one) for one in ("0.2.0", "0.3.0", "0.10.1.dev2", "?")]
    [True, False, False, True]
    """
    return _release(version) < _release(CORRECTED_IN)


def _release(version: str) -> tuple[int, int]:
    """The major and the minor number of a version, or zeros if it does not begin with them."""
    match = re.match(r"([0-9]{1,9})\.([0-9]{1,9})", version)
    return (int(match[1]), int(match[2])) if match else (0, 0)


def outdated_warning(policy: PolicyRecord) -> str | None:
    """Why the promise of an old policy is doubtful, with the remedy; None if it still holds."""
    affected, reasons = [], []
    for table in policy.tables:
        if table_reasons := outdated_reasons(policy, table):
            affected.append(table)
            reasons += table_reasons
    if not affected:
        return None
    which = "its tables"
    if len(affected) < len(policy.tables):
        first = fields_text(affected[0].fields)
        which = f"{counted(len(affected), 'table')} (the first: {first})"
    return warning_text(policy, reasons, which)


def warning_text(policy: PolicyRecord, reasons: Sequence[str], which: str) -> str:
    """The warning that the tables named by `which` are doubtful for these `reasons`."""
    consequence = f"the promise of {which} is doubtful"
    if set(reasons) == {_RECORDED_LOSSES}:
        consequence = f"the recorded losses of {which} are doubtful, though the limits hold"
    opening = (
        f"{OUTDATED} harqopt {shown(policy.version)} built this policy on a model that has been "
        f"corrected since, so {consequence}. Build it again with harqopt policy."
    )
    return " ".join([opening, *dict.fromkeys(reasons)])


def outdated_reasons(policy: PolicyRecord, table: PolicyTable) -> list[str]:
    """A sentence for each correction that touches one table of a policy."""
    if not predates_the_correction(policy.version):
        return []
    reasons: list[str] = []
    for scenario in table.scenarios:
        reasons += _corrections(policy, table, scenario)
    return reasons


def _corrections(
    policy: PolicyRecord, table: PolicyTable, scenario: PolicyScenario
) -> Iterator[str]:
    """The sentences that apply to one scenario of a table."""
    model = scenario.propagation
    if model.modem is not ModemKind.IDEAL:
        used = [row.rate_index for row in table.intervals if row.rate]
        fits_carrier = eligibility_in(scenario, policy.rate_set).fitting
        if np.isin(used, policy.rate_set.index[~fits_carrier]).any():
            yield _CARRIER
    # Curves follow the nr model only after their first round, and only with NR's modulations.
    curves_like_nr = model.modem is ModemKind.CURVES and model.rounds > 1 and policy.rate_set.is_nr
    if model.modem is ModemKind.NR or curves_like_nr:
        yield from _corrections_of_the_link(model)
    elif model.modem is ModemKind.CURVES and model.prbs is not None:
        yield ALLOCATION
    if model.relayed and model.fading is FadingKind.NONE:
        yield _STEADY_RELAY
    if model.needs_sampling and (model.relayed or model.on_reports):
        yield _RECORDED_LOSSES


def _corrections_of_the_link(model: Propagation) -> Iterator[str]:
    """The sentences that apply to a scenario whose outage came from the nr model."""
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
    if model.relayed:
        yield _RELAY
