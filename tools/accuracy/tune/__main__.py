"""Check the choices of `tune` on fresh packets; exit with 1 unless its promises hold.

On each channel, its choice for the scenario and its choice for a trace must keep the limits and be
within 3% of the best setting of a dense grid, and their predicted LTAT must be within 3%.
"""

import sys

import pandas as pd

from tools.accuracy.harness import conclude, mapped, parser_for
from tools.accuracy.tune import choices
from tools.accuracy.tune.fresh import FreshChannel

# So many fresh packets judge each choice, and a trace has so many samples.
FRESH_PACKETS = 2_000_000
TRACE_SAMPLES = 1_000_000


def main(arguments: list[str] | None = None) -> int:
    parser = parser_for("tools.accuracy.tune", __doc__, len(choices.CHANNELS))
    options = parser.parse_args(arguments)
    calls = []
    for name, channel in list(choices.CHANNELS.items())[: options.count]:
        fresh = FreshChannel(choices.arguments_of(channel), FRESH_PACKETS, options.seed)
        calls.append((name, fresh, TRACE_SAMPLES))
    by_channel = mapped(choices.judged, calls, options.jobs, "Channels")
    rows = pd.DataFrame([row for of_channel in by_channel for row in of_channel])
    print(rows.to_string(index=False, float_format="{:.3f}".format))
    return conclude(choices.faults(rows))


if __name__ == "__main__":
    sys.exit(main())
