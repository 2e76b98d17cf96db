"""What the bit-level link does in a scenario.

The model only guides which packets are played, which cannot bias the result. So a new model leaves
these values good, and they are kept by the link's source alone.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from harqopt.analytics.channel import Channel, Combining
from harqopt.analytics.model import TransportFormat
from harqopt.analytics.modems.nr.modem import NrModem, transport_of
from harqopt.analytics.nr_link import play
from harqopt.analytics.sampling.bit_level.experiment import Reading, readings, totals_up_to
from harqopt.optimizer.channels import groups
from harqopt.scenarios import Purpose, load_scenarios
from harqopt.scenarios.link.options import Choices

# The keywords of `harqopt.outage`, with `rate_set` and `rate_index`.
Fields: TypeAlias = dict[str, Any]

# A change to any of these files sets the cached readings of the link aside.
SOURCES = (
    "harqopt/_numba/f32x16.py",
    "harqopt/_numba/vectors.py",
    "harqopt/analytics/nr_link/*.py",
    "harqopt/analytics/nr_link/*.csv",
    "harqopt/analytics/sampling/bit_level/*.py",
    "tools/accuracy/nr/link.py",
)
OPTIONS = {"modem": "nr", "fading": "jakes"}
# A value takes packets up to about so many bits in all, and within these bounds.
MAX_BITS, PACKETS = 1_500_000, (48, 4000)


def measure(fields: Fields, precision: float, *, rounds_used: bool = False) -> Reading:
    """The outage, or the mean rounds beyond the first, to a relative standard error."""
    *_, last = _until(fields, precision, rounds_used)
    return last


def scenario_of(fields: Fields) -> tuple[Channel, TransportFormat]:
    given = dict(fields)
    choices = Choices(**OPTIONS, rate_set=given.pop("rate_set"))
    scenarios = load_scenarios(None, given, Purpose.OUTAGE, choices=choices)
    (group,) = groups(scenarios.batch(np.arange(1)))
    candidate = scenarios.link_options.rate_set.candidate_of(np.array([fields["rate_index"]]))
    return group.channel, group.mcs(np.arange(1), candidate).transport_formats()[0]


def _until(fields: Fields, precision: float, rounds_used: bool) -> Iterator[Reading]:
    channel, transport_format = scenario_of(fields)
    link = partial(play, transport_of(transport_format), chase=channel.combining is Combining.CHASE)
    # The outage is that of the last round. The rounds beyond the first add up all earlier outages.
    is_last = np.arange(channel.rounds) == channel.rounds - 1
    counts = ~is_last if rounds_used else is_last
    round_weights = counts.astype(float)
    totals = totals_up_to(int(np.clip(MAX_BITS / transport_format.block_bits, *PACKETS)))
    rng = np.random.default_rng(list(repr(sorted(fields.items())).encode()))
    for reading in readings(channel, NrModem(), transport_format, link, round_weights, totals, rng):
        yield reading
        if max(reading.deviation, reading.up) <= precision * reading.value:
            return
