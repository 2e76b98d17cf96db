"""The MCS behind a logged grant, by the TBS formula of TS 38.214 §5.1.3.2.

srsRAN logs a PUSCH's modulation, PRBs, symbols and TBS, but no MCS. The formula also needs the
resource elements that the DM-RS takes, and the TBS's unit. Both hold for a whole log, so they are
taken to be those that explain the most grants.

A log may also hold grants of another MCS table, such as Msg3 and fallback grants, or of several
layers. Each such `Family` that the log shows is a rival: a grant that it explains by another MCS
is ambiguous.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from harqopt.analytics.nr_link.allocation import MAX_DATA_RES, allocated_bits
from harqopt.analytics.nr_link.transport import LONG_CRC_BITS, MAX_SMALL_PAYLOAD, SHORT_CRC_BITS
from harqopt.scenarios.rates.load import RATE_SETS, load_rate_set
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.transmissions.cells import ABSENT

_SLOT_SYMBOLS = 14
_PRB_SUBCARRIERS = 12
_MAX_LAYERS = 4
# These many resource elements of a PRB may carry no data: those of one to four DM-RS symbols, whole
# or half. Of two that explain a log equally well the earlier is taken, and srsRAN's default leads.
_OVERHEADS = (36, 24, 12, 48, 18, 6)
# The overhead is chosen by this many of the commonest grants. More cost time.
_JUDGED_GRANTS = 200
# Another overhead does as well as the best if it explains this share of as many transmissions.
# Msg3 may have a DM-RS of its own, so a few must not decide.
_TIED_SHARE = 0.98


class Grant(NamedTuple):
    """What a log says of a transmission, with `ABSENT` for what it leaves out."""

    tbs: int
    prbs: int
    symbols: int
    data_res: int
    modulation_order: int
    mcs_index: int


class Layout(NamedTuple):
    """The resource elements for data in a PRB, and the bits in a unit of the logged TBS."""

    data_res: int
    unit_bits: int


@dataclass(frozen=True, eq=False)
class Family:
    """The grants that one MCS table gives on one number of layers."""

    rates: RateSet
    layers: int = 1
    _by_allocation: dict[tuple[int, int], dict[int, list[int]]] = field(default_factory=dict)

    def candidates(self, grant: Grant, layout: Layout) -> list[int]:
        """The positions of the MCSs that give this grant."""
        allocation = (grant.prbs, layout.data_res)
        if allocation not in self._by_allocation:
            self._by_allocation[allocation] = self._by_size(*allocation)
        sized = self._by_allocation[allocation].get(with_crc(grant.tbs * layout.unit_bits), [])
        return [
            candidate
            for candidate in sized
            if grant.modulation_order in (ABSENT, self.rates.orders[candidate])
            and grant.mcs_index in (ABSENT, self.rates.index[candidate])
        ]

    def schemes(self, grant: Grant, layout: Layout) -> set[tuple[int, float, int]]:
        """The modulation order, rate and layers of those MCSs. Two tables may share a scheme."""
        return {
            (int(self.rates.orders[candidate]), float(self.rates.rate[candidate]), self.layers)
            for candidate in self.candidates(grant, layout)
        }

    def _by_size(self, prbs: int, data_res: int) -> dict[int, list[int]]:
        sizes: dict[int, list[int]] = {}
        schemes = zip(self.rates.rate.tolist(), self.rates.orders.tolist(), strict=True)
        for candidate, (rate, order) in enumerate(schemes):
            bits = allocated_bits(prbs, data_res, rate, order, self.layers)
            sizes.setdefault(bits, []).append(candidate)
        return sizes


def with_crc(tbs_bits: int) -> int:
    """The `block_bits` of a transport block."""
    return tbs_bits + (SHORT_CRC_BITS if tbs_bits <= MAX_SMALL_PAYLOAD else LONG_CRC_BITS)


def without_crc(block_bits: int) -> int:
    """The inverse of `with_crc`."""
    is_small = block_bits <= MAX_SMALL_PAYLOAD + SHORT_CRC_BITS
    return block_bits - (SHORT_CRC_BITS if is_small else LONG_CRC_BITS)


def rivals_of(rates: RateSet) -> list[Family]:
    """Every family of NR but that of `rates` on one layer, with the likelier ones first."""
    others = [name for name in RATE_SETS if name.startswith("nr-mcs") and name != rates.name]
    tables = [rates, *map(load_rate_set, others)]
    families = [Family(table, layers) for layers in range(1, _MAX_LAYERS + 1) for table in tables]
    return families[1:]


def likely_layouts(
    counts: Mapping[Grant, int], own: Family, rivals: Sequence[Family], units_bits: Sequence[int]
) -> list[Layout]:
    """The layout that explains the most of these grants, and then those that do as well.

    `counts` has the transmissions of each grant. All have the same `symbols` and `data_res`.
    """
    judged = sorted(counts, key=counts.__getitem__, reverse=True)[:_JUDGED_GRANTS]
    tables = {family.rates.name for family in (own, *rivals)}

    def score(layout: Layout) -> tuple[int, int]:
        """The transmissions that the best table explains on any layers, and that `own` does."""
        by_table = dict.fromkeys(tables, 0)
        by_own = 0
        for grant in judged:
            fitting = [family for family in (own, *rivals) if family.candidates(grant, layout)]
            for name in {family.rates.name for family in fitting}:
                by_table[name] += counts[grant]
            if own in fitting:
                by_own += counts[grant]
        return max(by_table.values()), by_own

    layouts = [Layout(res, unit) for unit in units_bits for res in _possible_data_res(judged[0])]
    scores = {layout: score(layout) for layout in layouts}
    layouts.sort(key=scores.__getitem__, reverse=True)
    by_any, by_own = scores[layouts[0]]
    return [
        layout
        for layout in layouts
        if scores[layout][0] >= _TIED_SHARE * by_any and scores[layout][1] >= _TIED_SHARE * by_own
    ]


def _possible_data_res(grant: Grant) -> list[int]:
    if grant.data_res > 0:
        return [grant.data_res]
    symbols = _SLOT_SYMBOLS if grant.symbols == ABSENT else grant.symbols
    left = [symbols * _PRB_SUBCARRIERS - overhead for overhead in _OVERHEADS]
    return list(dict.fromkeys(min(res, MAX_DATA_RES) for res in left if res > 0))
