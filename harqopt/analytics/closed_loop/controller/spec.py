"""A controller as integers: all that its Numba text and its C text share.

`design` makes a `ControllerSpec`, a policy stores it, and the header's export writes it out.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from harqopt._arrays import FloatArray, IntArray

# This stands for 1 in dB, dB², shares and decorrelations.
ONE = 2**16
# This stands for 1 dB of debt. At a target of 1e-12, a packet still repays a unit.
DEBT_DB = 2**42
# Times between reports are counted in ticks, of which `step_us` has this many.
TICKS = 64
# An entry's code c stands for rounds · (c / FAILURE_CODES)² failed rounds.
FAILURE_CODES = 255
# A share of the variance is turned into a decorrelation by a table with this many steps.
SHARE_STEPS = 128
CQIS = 16
# All the tables have at most this many bytes, and any but the entries at most this many numbers.
MAX_TABLE_BYTES = 256_000
MAX_ARRAY_SIZE = 4096

# The members of a terminal's state, in the order of the C struct.
STATE_MEMBERS = (
    # The latest report, and when it was measured.
    "report",
    "report_us",
    # The number of samples, the last two of them, and the ticks between those.
    "samples",
    "sample",
    "sample_us",
    "earlier_sample",
    "earlier_gap",
    # The mean, the samples since it last jumped, the variance, and the drift and its mean square.
    "mean",
    "mean_samples",
    "variance",
    "drift",
    "drift_power",
    # The share of the drift that is shadowing, and not fading.
    "shadowing_share",
    # The ticks between most samples, the pairs that were about so far apart, and their mean square.
    "usual_gap",
    "pairs",
    "gap_square",
    # Half the mean squared change over one such gap, over two, and recently over one.
    "change",
    "double_change",
    "recent_change",
    # The class: the order, the speed, and whether the true speed may be any higher.
    "order",
    "speed",
    "is_unresolved",
    # A report's decorrelation is noise + ageing · (age / step_us)².
    "noise",
    "ageing",
    # What the feedback has taught. `loss_debt` is counted from the `first_debt` of the constants.
    # `excused` is the debt that losses would have added, had backing off been able to avoid them.
    "bias",
    "loss_debt",
    "first_nack_debt",
    "repeat_debt",
    "excused",
    "credit",
    "packets",
    "losses_in_a_row",
)

Range: TypeAlias = tuple[float, float] | None


class ControllerRanges(NamedTuple):
    """What the user knows of the channel: the least and the most of each, or None."""

    snr_db: Range = None
    m: Range = None
    doppler_hz: Range = None


class ControllerLimits(NamedTuple):
    """The limits that a controller holds. One that is not given is infinite."""

    outage_target: float = math.inf
    first_outage_target: float = math.inf
    max_mean_rounds: float = math.inf

    @classmethod
    def of(cls, limits: Mapping[str, float]) -> "ControllerLimits":
        """From a policy's limits by name. The caps on the rate are in the link."""
        return cls(**{name: limits[name] for name in cls._fields if name in limits})

    @property
    def per_packet(self) -> FloatArray:
        """The most losses, first NACKs and repeats for each packet."""
        repeats = max(self.max_mean_rounds - 1, 1e-12)
        return np.array([self.outage_target, self.first_outage_target, repeats])


class Constants(NamedTuple):
    """The numbers of one controller. Those that all controllers share are in `tuning`.

    Attributes:
        rounds: the most that a packet takes.
        step_us: reports that are closer than about this add nothing to the estimates.
        orders, speeds, decorrelations, reports, rows, levels: the sizes of the tables. `reports` is
            the number of rows in a class that has a report, and `rows` that of all in an order.
        lowest_level, level_step: where the first level starts and the width of each, in dB.
        lowest: the position of the lowest rate among the candidates.
        loss_step, first_step, repeat_step: the debt for a loss, a first NACK and a repeat.
        loss_repaid, first_repaid, repeat_repaid: what each packet repays of those debts.
        unheard_loss_step: the debt for each NACK, since some like it are taken for ACKs.
        first_debt: the debt for losses with which a terminal starts.
        credit_step: what each packet adds to the speed that sparse reports cannot show.
    """

    rounds: int
    step_us: int
    orders: int
    speeds: int
    decorrelations: int
    reports: int
    rows: int
    levels: int
    lowest_level: int
    level_step: int
    lowest: int
    loss_step: int
    first_step: int
    repeat_step: int
    loss_repaid: int
    first_repaid: int
    repeat_repaid: int
    unheard_loss_step: int
    first_debt: int
    credit_step: int


class Arrays(NamedTuple):
    """The tables of one controller, all flat. Values in dB are multiples of 1 / `ONE`.

    Attributes:
        indices: (candidates,), the index of each in its rate set.
        cqi_tenths_db: (CQIS,), the SNR that each CQI stands for.
        variances: (orders,), the variance of the reports under each order, which descends.
        variance_edges: (orders,), the least variance that counts as each order.
        decorrelation_of: (orders, SHARE_STEPS + 1), by the change's share of that variance.
        ageings: (speeds,), the decorrelation after `step_us`.
        ageing_edges: (speeds,), the most of it that counts as each speed.
        mean_windows: (speeds,), the reports that the mean is taken over.
        fading_drifts: (speeds,), the most mean square of the drift that fading explains, as a share
            of the variance.
        freshest, first_rows: (speeds,), as in `Classes`.
        decorrelation_edges: (decorrelations,), the most that counts as each.
        row_centres: (orders, reports), each row's report less the mean.
        row_slopes: (orders, decorrelations, reports), the dB of level for each dB of report there.
        cell_edges: (orders, speeds), the level below which no rate keeps the limits.
        entries: (orders, rows, levels, 2), as in `OrderTables`.
    """

    indices: NDArray[np.int32]
    cqi_tenths_db: NDArray[np.int32]
    variances: NDArray[np.int32]
    variance_edges: NDArray[np.int32]
    decorrelation_of: NDArray[np.int32]
    ageings: NDArray[np.int32]
    ageing_edges: NDArray[np.int32]
    mean_windows: NDArray[np.int32]
    fading_drifts: NDArray[np.int32]
    freshest: NDArray[np.int32]
    first_rows: NDArray[np.int32]
    decorrelation_edges: NDArray[np.int32]
    row_centres: NDArray[np.int32]
    row_slopes: NDArray[np.int32]
    cell_edges: NDArray[np.int32]
    entries: NDArray[np.uint8]


@dataclass(frozen=True, eq=False)
class ControllerSpec:
    """One controller. `candidates` are the rows of the rate set that `arrays.indices` name.

    Raises:
        ValueError: a size or a value could make the controller read outside a table, or overflow.
    """

    constants: Constants
    arrays: Arrays
    candidates: IntArray

    def __post_init__(self) -> None:
        for name, (least, most) in self._constant_ranges().items():
            _require(name, np.array([getattr(self.constants, name)], object), 1, least, most)
        for name, (size, least, most) in self._array_ranges().items():
            _require(name, getattr(self.arrays, name), size, least, most)
        sizes, arrays = self.constants, self.arrays
        if self.table_bytes > MAX_TABLE_BYTES or len(self) > MAX_ARRAY_SIZE:
            raise ValueError(f"the controller's tables have more than {MAX_TABLE_BYTES} bytes")
        _require("entries", arrays.entries[::2], len(arrays.entries) // 2, 0, len(self) - 1)
        last_rows = arrays.first_rows + (sizes.decorrelations - arrays.freshest) * sizes.reports
        _require("first_rows", last_rows, sizes.speeds, 0, sizes.rows - 1)

    def __len__(self) -> int:
        """The number of candidates."""
        return len(self.candidates)

    @property
    def table_bytes(self) -> int:
        return sum(array.nbytes for array in self.arrays)

    def to_dict(self) -> dict[str, Any]:
        """Its integers and arrays by name."""
        return {**self.constants._asdict(), **self.arrays._asdict(), "candidates": self.candidates}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """The reverse of `to_dict`. The arrays may be lists."""
        arrays: dict[str, Any] = {}
        for name in Arrays._fields:
            whole = np.array(values[name], dtype=np.int64).ravel()
            arrays[name] = whole.astype(np.uint8 if name == "entries" else np.int32)
            if (arrays[name] != whole).any():
                raise ValueError(f"the controller's {name} has a value that is too large")
        constants = Constants(*(int(values[name]) for name in Constants._fields))
        return cls(constants, Arrays(**arrays), np.array(values["candidates"], dtype=np.int64))

    def _constant_ranges(self) -> dict[str, tuple[int, int]]:
        ranges = dict.fromkeys(Constants._fields, (0, 64 * DEBT_DB))
        ranges |= dict.fromkeys(
            ("rounds", "orders", "speeds", "decorrelations", "reports"), (1, 16)
        )
        return ranges | {
            "step_us": (1, 2**31),
            "rows": (1, 2**12),
            "levels": (1, 2**10),
            "lowest_level": (-200 * ONE, 200 * ONE),
            "level_step": (1, 200 * ONE),
            "lowest": (0, len(self) - 1),
        }

    def _array_ranges(self) -> dict[str, tuple[int, int, int]]:
        """The size of each array, and the range of its values."""
        sizes, most_db, most = self.constants, 200 * ONE, 2**31 - 1
        return {
            "indices": (len(self), 0, 2**15 - 1),
            "cqi_tenths_db": (CQIS, -2000, 2000),
            "variances": (sizes.orders, 1, most_db),
            "variance_edges": (sizes.orders, 0, most),
            "decorrelation_of": (sizes.orders * (SHARE_STEPS + 1), 0, 4 * ONE),
            "ageings": (sizes.speeds, 0, 16 * ONE),
            "ageing_edges": (sizes.speeds, 0, most),
            "mean_windows": (sizes.speeds, 4, 2**16),
            "fading_drifts": (sizes.speeds, 0, 4 * ONE),
            "freshest": (sizes.speeds, 0, sizes.decorrelations),
            "first_rows": (sizes.speeds, 0, sizes.rows - 1),
            "decorrelation_edges": (sizes.decorrelations, 0, most),
            "row_centres": (sizes.orders * sizes.reports, -most_db, most_db),
            "row_slopes": (sizes.orders * sizes.decorrelations * sizes.reports, 0, ONE),
            "cell_edges": (sizes.orders * sizes.speeds, -most_db, most_db),
            "entries": (2 * sizes.orders * sizes.rows * sizes.levels, 0, 255),
        }


def _require(name: str, values: NDArray[Any], size: int, least: int, most: int) -> None:
    if len(values) != size:
        raise ValueError(f"the controller's {name} has {len(values)} values, not {size}")
    if not least <= values.min() <= values.max() <= most:
        raise ValueError(f"the controller's {name} has a value outside {least} to {most}")
