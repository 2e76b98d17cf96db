"""The relay positions that the models cover at each site.

Close to either end, the shorter link's gain grows without bound. At a strong site it passes the
highest mean SNR that the models take, where a closer relay gains nothing. That site is searched
over the rest of the range and its row says so, since it must not stop the others.
"""

import math
from dataclasses import replace

from harqopt.optimizer.search.vary import Varied, at_highest
from harqopt.scenarios.batch import Batch
from harqopt.scenarios.fields import MAX_LINK_DB

# A narrowed range ends at a position of this many decimals, so that a message can state it.
_DECIMALS = 3


def varied_at(varied: tuple[Varied, ...], site: Batch) -> tuple[Varied, ...]:
    """`varied`, with a range of positions narrowed to those that the one `site` allows."""
    return tuple(_narrowed(one, varied, site) if one.is_position_range else one for one in varied)


def note_on_range(varied: tuple[Varied, ...], site: Batch) -> str:
    """A sentence for the message of a `site` whose range is narrowed, or else nothing."""
    for asked, searched in zip(varied, varied_at(varied, site), strict=True):
        if searched != asked:
            return (
                f"relay_position was searched from {searched.low:g} to {searched.high:g} only. "
                f"Beyond that, a link's mean SNR is above {MAX_LINK_DB:g} dB."
            )
    return ""


def _narrowed(position: Varied, varied: tuple[Varied, ...], site: Batch) -> Varied:
    strongest = at_highest(varied, site)
    exponent = float(strongest.value("path_loss_exponent")[0])
    if not strongest.relay[0] or exponent == 0:
        return position
    headroom_db = MAX_LINK_DB - float(strongest.link_snr_db[0, 0])

    def shortest_link(power_db: float) -> float:
        """The length at which a link that sends with `power_db` has used up the headroom."""
        length: float = 10 ** (-(headroom_db - power_db) / (10 * exponent))
        return float(math.ceil(length * 10**_DECIMALS) / 10**_DECIMALS)

    lowest = shortest_link(strongest.source_power_db.max(initial=0))
    highest = round(1 - shortest_link(strongest.relay_power_db.max(initial=0)), _DECIMALS)
    low = min(max(position.low, lowest), position.nearest_midway)
    high = max(min(position.high, highest), position.nearest_midway)
    return replace(position, low=low, high=high, choices=(low,) if low == high else ())
