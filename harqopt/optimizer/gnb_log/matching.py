"""A log's transmissions, matched with the MCSs of a rate set by their TBS.

`grants` holds the formula's side. This module decides what follows for a log: which transmissions
have one MCS, which are left out and why, and whether the log is of another table.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harqopt._arrays import BoolArray, IntArray, Singles
from harqopt._distinct import distinct_rows, narrowed
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.optimizer.gnb_log.grants import Family, Grant, Layout, likely_layouts, rivals_of
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.transmissions.cells import ABSENT
from harqopt.scenarios.transmissions.log import LoggedTransmissions

# A rival family is in the log if only it explains this share of the transmissions. Below that, its
# grants are too few to matter, and to suspect it would cost the small grants that it also fits.
_PRESENT_SHARE = 0.01
# From this share on, transmissions that are left out or rest on a guess bring a warning.
NOTABLE_SHARE = 0.05
_NO_MCS = "with a TBS that no MCS gives"
_AMBIGUOUS = "with a TBS that several MCSs give"


@dataclass(frozen=True, eq=False)
class Matches:
    """What the TBS formula says of each of n transmissions.

    Attributes:
        candidate: the position of its MCS in the rate set, or `ABSENT`, (n,).
        tbs_bits: its transport block size, (n,).
        data_res: the resource elements for data in each of its PRBs, (n,).
        left_out: for each reason, the transmissions that have no MCS for it, (n,).
        unexplained_share: the share of transmissions that no table explains.
        notes: what was assumed, or puts the MCSs in doubt.
    """

    candidate: IntArray
    tbs_bits: IntArray
    data_res: Singles
    left_out: dict[str, BoolArray]
    unexplained_share: float
    notes: list[Note]


def match_grants(log: LoggedTransmissions, rates: RateSet, units_bits: Sequence[int]) -> Matches:
    """Match the transmissions of a log that has TBSs and PRBs.

    Raises:
        InputError: if most of them are of another MCS table.
    """
    grants, grant_of_row = _distinct_grants(log)
    counts = dict(zip(grants, np.bincount(grant_of_row).tolist(), strict=True))
    counts = {grant: count for grant, count in counts.items() if min(grant.tbs, grant.prbs) > 0}
    own, rivals = Family(rates), rivals_of(rates)
    layouts = _layouts(counts, own, rivals, units_bits)
    total = len(grant_of_row)

    reasons = dict.fromkeys(grants, "without a TBS or PRBs")
    present = []
    unexplained = {grant for grant in counts if not own.candidates(grant, layouts[grant][0])}
    by_table: Counter[str] = Counter()
    while found := _best_rival(unexplained, counts, layouts, rivals):
        rival, explained = found
        count = sum(counts[grant] for grant in explained)
        if count >= _PRESENT_SHARE * total:
            present.append(rival)
        if rival.rates is not rates:
            by_table[rival.rates.name] += count
        reason = "on several layers" if rival.layers > 1 else f"of the table {rival.rates.name}"
        reasons |= dict.fromkeys(explained, reason)
        unexplained -= explained
    reasons |= dict.fromkeys(unexplained, _NO_MCS)

    candidates, guessed = {}, 0
    for grant, (layout, *tied) in layouts.items():
        if not (fitting := own.candidates(grant, layout)):
            continue
        if len(set().union(*(family.schemes(grant, layout) for family in (own, *present)))) > 1:
            reasons[grant] = _AMBIGUOUS
            continue
        candidates[grant] = fitting[0]
        del reasons[grant]
        if any(own.candidates(grant, other) not in ([], fitting) for other in tied):
            guessed += counts[grant]

    unexplained_share = sum(counts[grant] for grant in unexplained) / total
    notes = []
    if unexplained_share < 0.5:
        notes += _notes_on_tables(log.name, rates, by_table, total)
        notes += _notes_on_layout(log, layouts[max(counts, key=counts.__getitem__)][0], guessed)
    best = [layouts[grant][0] if grant in layouts else Layout(0, 0) for grant in grants]
    data_res, unit_bits = np.array(best).T
    candidate = np.array([candidates.get(grant, ABSENT) for grant in grants])
    tbs_bits = np.array([grant.tbs for grant in grants]) * unit_bits
    return Matches(
        candidate=narrowed(candidate)[grant_of_row],
        tbs_bits=narrowed(tbs_bits)[grant_of_row],
        data_res=data_res.astype(np.float32)[grant_of_row],
        left_out={
            reason: np.array([reasons.get(grant) == reason for grant in grants])[grant_of_row]
            for reason in dict.fromkeys(reasons.values())
        },
        unexplained_share=unexplained_share,
        notes=notes,
    )


def _distinct_grants(log: LoggedTransmissions) -> tuple[list[Grant], IntArray]:
    """The different grants, and which of them each transmission has."""
    columns = (log.tbs, log.prbs, log.symbols, log.data_res, log.modulation_order, log.index)
    rows, grant_of_row = distinct_rows(columns)
    values = np.column_stack([column[rows] for column in columns])
    return [Grant(*grant) for grant in values.tolist()], grant_of_row


def _layouts(
    counts: dict[Grant, int], own: Family, rivals: list[Family], units_bits: Sequence[int]
) -> dict[Grant, list[Layout]]:
    """The likely layouts of each grant. Grants of as many symbols have the same DM-RS."""
    groups: dict[tuple[int, int], dict[Grant, int]] = {}
    for grant, count in counts.items():
        groups.setdefault((grant.symbols, grant.data_res), {})[grant] = count
    layouts: dict[Grant, list[Layout]] = {}
    for group in groups.values():
        layouts |= dict.fromkeys(group, likely_layouts(group, own, rivals, units_bits))
    return layouts


def _best_rival(
    grants: set[Grant],
    counts: dict[Grant, int],
    layouts: dict[Grant, list[Layout]],
    rivals: list[Family],
) -> tuple[Family, set[Grant]] | None:
    """The family that explains the most transmissions of `grants`, with those that it explains."""
    explained = {
        rival: {grant for grant in grants if rival.candidates(grant, layouts[grant][0])}
        for rival in rivals
    }
    best = max(rivals, key=lambda rival: sum(counts[grant] for grant in explained[rival]))
    return (best, explained[best]) if explained[best] else None


def _notes_on_tables(name: str, rates: RateSet, by_table: Counter[str], total: int) -> list[Note]:
    if not by_table:
        return []
    table, count = by_table.most_common(1)[0]
    text = (
        f"{name}: {count / total:.0%} of the first transmissions have a TBS that {table} gives, "
        f"and {rates.name} does not. If the cell uses that table, give --rate-set {table}."
    )
    if count > total / 2:
        raise InputError(text)
    return [Note.suspect(text, warns=True)] if count >= NOTABLE_SHARE * total else []


def _notes_on_layout(log: LoggedTransmissions, commonest: Layout, guessed: int) -> list[Note]:
    if (log.index != ABSENT).any():
        return []
    unit = "bytes" if commonest.unit_bits == 8 else "bits"
    text = (
        f"{log.name}: found each MCS from the TBS in {unit}, with {commonest.data_res} resource "
        "elements for data in a PRB."
    )
    if not guessed:
        return [Note.guess(text)]
    text += (
        f" Another DM-RS would fit too, and give {guessed:,} of the transmissions another MCS. Log "
        "more MCSs or allocations, or give --data-res."
    )
    return [Note.caveat(text, warns=guessed >= NOTABLE_SHARE * len(log.ack))]
