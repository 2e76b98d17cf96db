"""Numbers, limits and modems in the words that every page and image uses.

The modules of `pages` build their sentences from these pieces. An empty text stands for nothing to
say, and the functions that join texts leave it out.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from harqopt.scenarios.limits import LIMITS
from harqopt.scenarios.link.options import ModemKind
from harqopt.scenarios.rates.load import RATE_SETS

MODEMS = {
    ModemKind.IDEAL: "an ideal code",
    ModemKind.NR: "the nr modem",
    ModemKind.SRSRAN: "the srsran modem",
    ModemKind.CURVES: "the user's BLER curves",
}
AXIS_NAMES = {"snr_db": "mean SNR", "report_snr_db": "reported SNR"}
# A page calls a limit as a stack's engineers do.
_LIMIT_LABELS = {"outage_target": "residual BLER"}
# This is what a page calls an index if it does not know how the rate set numbers its rates.
ANY_INDEX = "MCS or CQI"
# The name of a bundled rate set holds one of these parts, which tells what its index is.
_INDEX_NAMES = {"cqi": "CQI", "mcs": "MCS", "dvb": "MODCOD"}
# The sampler does not look for rarer losses: it gives 0 for them, or any number as small.
MIN_SAMPLED = 1e-13
# A sentence names this many rows, and counts the others.
MAX_NAMED = 3


def three_digits(value: float) -> str:
    """A number for a sentence: three significant digits, or a whole number from 1,000 on.

    >>> three_digits(0.0012345), three_digits(2.5), three_digits(1234.5), three_digits(3e-7)
    ('0.00123', '2.5', '1,234', '3e-07')
    """
    # From 999.5 on, three digits would round to 1e+03.
    if abs(value) >= 999.5:
        return f"{value:,.0f}"
    # Adding 0 turns -0.0 into 0.0.
    return f"{value + 0:.3g}"


def percent(share: float) -> str:
    """A share that is never rounded to none or all.

    >>> percent(0.291), percent(0.00004), percent(0.99996), percent(1)
    ('29.1%', '0.004%', 'over 99.9%', '100%')
    """
    # From 0.9995 on, three digits would round to 100%.
    return "over 99.9%" if 0.9995 <= share < 1 else f"{100 * share:.3g}%"


def probability(value: float, *, sampled: bool, resolved: float = MIN_SAMPLED) -> str:
    """A probability, or a bound on it if it is sampled and too small to be resolved.

    >>> probability(0, sampled=True), probability(0, sampled=False)
    ('below 1e-13', '0')
    """
    return f"below {resolved:g}" if sampled and value < resolved else three_digits(value)


def extent(values: ArrayLike, digits: int = 3) -> str:
    """The range of those `values` that are not NaN; empty without any.

    >>> extent([2, np.nan, 1000]), extent([0.5, 0.5]), extent([None])
    ('2 to 1,000', '0.5', '')
    """
    numbers = np.asarray(values, dtype=float)
    numbers = numbers[~np.isnan(numbers)]
    if not len(numbers):
        return ""

    def text(end: float) -> str:
        # Adding 0 turns -0.0 into 0.0.
        return f"{end:,.0f}" if abs(end) >= 1000 else f"{end + 0:.{digits}g}"

    low, high = text(numbers.min()), text(numbers.max())
    return low if low == high else f"{low} to {high}"


def index_name(rate_set: str) -> str:
    """What engineers call an index of the rate set of this name.

    >>> index_name("nr-mcs-64qam"), index_name("lte-cqi"), index_name("mcs-or-not.csv")
    ('MCS', 'CQI', 'MCS or CQI')
    """
    if rate_set in RATE_SETS:
        for part, name in _INDEX_NAMES.items():
            if part in rate_set:
                return name
    return ANY_INDEX


def limit_label(name: str) -> str:
    """What the limit `name` bounds, in the words of a page."""
    return _LIMIT_LABELS.get(name, LIMITS[name].label)


def throughput_text(ltat: ArrayLike, mbps: ArrayLike = np.nan) -> str:
    """A throughput or a range of them, in Mbit/s too where all the carriers are known.

    >>> throughput_text([1, 2.5]), throughput_text(2, 28.8)
    ('1 to 2.5 bit/s/Hz', '28.8 Mbit/s (2 bit/s/Hz)')
    """
    if np.isnan(mbps).any():
        return f"{extent(ltat)} bit/s/Hz"
    return f"{extent(mbps)} Mbit/s ({extent(ltat)} bit/s/Hz)"


def limits_text(limits: Mapping[str, ArrayLike]) -> str:
    """Every limit among these fields, with its values. A target of 1 limits nothing.

    >>> limits_text({"outage_target": [1], "first_outage_target": [0.1], "max_rate": [2, 3]})
    'first-round BLER ≤ 0.1, rate ≤ 2 to 3'
    """
    parts = []
    for name in LIMITS:
        values = extent(limits.get(name, ()), 7)
        limits_nothing = values == "1" and name.endswith("_target")
        if values and not limits_nothing:
            parts.append(f"{limit_label(name)} ≤ {values}")
    return ", ".join(parts)


def conditions_text(limits: str, *facts: str) -> str:
    """What an image must say to stand alone.

    >>> conditions_text("residual BLER ≤ 0.01", "lte-cqi", "", "an ideal code")
    'Limits: residual BLER ≤ 0.01. With lte-cqi; an ideal code.'
    """
    parts = []
    if limits:
        parts.append(f"Limits: {limits}.")
    if any(facts):
        parts.append(f"With {'; '.join(filter(None, facts))}.")
    return sentences(parts)


def channels_text(channels: Sequence[str]) -> str:
    """The channel in words, or the first of several, as one of the facts of `conditions_text`.

    >>> channels_text(["TDLA30; 1 layer", "TDLA30; 2 layers"]), channels_text([])
    ('2 channels, such as TDLA30; 1 layer', '')
    """
    if len(channels) > 1:
        return f"{len(channels)} channels, such as {channels[0]}"
    return channels[0] if channels else ""


def named(names: Sequence[str], count: int | None = None) -> str:
    """The first few names, and a count of the rest. `count` is the total, if `names` has fewer.

    >>> named(["a", "b"]), named(["a", "b", "c"], 1003)
    ('a and b', 'a, b, c and 1,000 more')
    """
    shown = list(names[:MAX_NAMED])
    total = len(names) if count is None else count
    if total > len(shown):
        shown.append(f"{total - len(shown):,} more")
    all_but_last = ", ".join(shown[:-1])
    last = shown[-1] if shown else ""
    return " and ".join(filter(None, (all_but_last, last)))


def sentences(parts: Iterable[str]) -> str:
    """Those `parts` that are not empty, as one paragraph."""
    return " ".join(filter(None, parts))
