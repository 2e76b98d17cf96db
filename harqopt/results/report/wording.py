"""Numbers, limits and modems in the words that every page and image uses."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from harqopt.scenarios.limits import LIMITS
from harqopt.scenarios.radio import ModemKind

MODEMS = {
    ModemKind.IDEAL: "an ideal code",
    ModemKind.NR: "the nr modem",
    ModemKind.CURVES: "the user's BLER curves",
}
AXIS_NAMES = {"snr_db": "mean SNR", "report_snr_db": "reported SNR"}
# The sampler does not look for rarer losses: it gives 0 for them, or any number as small.
MIN_SAMPLED = 1e-13
# A sentence names so many rows, and counts the others.
MAX_NAMED = 3


def figure(value: float) -> str:
    """Three digits, as a sentence needs them.

    >>> figure(0.0012345), figure(2.5), figure(1234.5), figure(3e-7)
    ('0.00123', '2.5', '1,234', '3e-07')
    """
    return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value + 0:.3g}"


def percent(share: float) -> str:
    """A share that is never rounded to none or all.

    >>> percent(0.291), percent(0.00004), percent(0.99996), percent(1)
    ('29.1%', '0.004%', 'over 99.9%', '100%')
    """
    return "over 99.9%" if 0.9995 <= share < 1 else f"{100 * share:.3g}%"


def probability(value: float, *, sampled: bool) -> str:
    """A probability.

    >>> probability(0, sampled=True), probability(0, sampled=False)
    ('below 1e-13', '0')
    """
    return f"below {MIN_SAMPLED:g}" if sampled and value < MIN_SAMPLED else figure(value)


def extent(values: ArrayLike, digits: int = 3) -> str:
    """The range of those `values` that are not NaN; empty without any.

    >>> extent([2, np.nan, 1000]), extent([0.5, 0.5]), extent([None])
    ('2 to 1,000', '0.5', '')
    """
    numbers = np.asarray(values, dtype=float)
    if not len(numbers := numbers[~np.isnan(numbers)]):
        return ""
    ends = (numbers.min() + 0, numbers.max() + 0)
    texts = (f"{end:,.0f}" if abs(end) >= 1000 else f"{end:.{digits}g}" for end in ends)
    return " to ".join(dict.fromkeys(texts))


def limits_text(limits: Mapping[str, ArrayLike]) -> str:
    """Every limit among these fields. A target of 1 is none.

    >>> limits_text({"outage_target": [1], "first_outage_target": [0.1], "max_rate": [2, 3]})
    'first-round BLER ≤ 0.1, rate ≤ 2 to 3'
    """
    extents = {name: extent(limits[name], 7) for name in LIMITS if name in limits}
    return ", ".join(
        f"{LIMITS[name].label} ≤ {text}"
        for name, text in extents.items()
        if text and not (text == "1" and name.endswith("_target"))
    )


def conditions_text(limits: str, *facts: str) -> str:
    """What an image must say to stand alone.

    >>> conditions_text("outage ≤ 0.01", "lte-cqi", "", "an ideal code")
    'Limits: outage ≤ 0.01. With lte-cqi; an ideal code.'
    """
    parts = {"Limits:": limits, "With": "; ".join(filter(None, facts))}
    return " ".join(f"{opening} {text}." for opening, text in parts.items() if text)


def named(names: Sequence[str], count: int | None = None) -> str:
    """The first few of `count` names.

    >>> named(["a", "b"]), named(["a", "b", "c"], 1003)
    ('a and b', 'a, b, c and 1,000 more')
    """
    shown = list(names[:MAX_NAMED])
    if more := (len(names) if count is None else count) - len(shown):
        shown.append(f"{more:,} more")
    return " and ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))


def sentences(parts: Iterable[str]) -> str:
    return " ".join(filter(None, parts))
