"""Check the nr modem against the bit-level link; exit with 1 unless its promises hold.

The link must reproduce nr_link.csv. The model must be within 0.5 dB of the link from 500 bits up,
1 dB below, and 0.15 dB in the median, or the row must say so. Its tables must keep their target on
the link, with no threshold that the target sets more than 1 dB higher than it need be.
"""

import sys
from pathlib import Path

import pandas as pd

from tools.accuracy.harness import cached, conclude, mapped, parser_for
from tools.accuracy.nr import figure, link, model, stored, tables

COUNT = 360
PARTS = ("stored", "model", "tables")


def main(arguments: list[str] | None = None) -> int:
    parser = parser_for("tools.accuracy.nr", __doc__, COUNT)
    parser.add_argument("--only", choices=PARTS, nargs="+", default=PARTS, help="these parts")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="such as docs/images/modem.png")
    options = parser.parse_args(arguments)
    if options.plot and "model" not in options.only:
        parser.error("--plot shows the part 'model'")
    measure = cached(link.measure, *link.SOURCES, use=not options.no_cache)
    count, jobs = options.count, options.jobs
    faults: list[str] = []

    if "stored" in options.only:
        calls = [(measure, row) for row in stored.stored_rows()[:count]]
        rows = pd.DataFrame(mapped(stored.compared, calls, jobs, "The link"))
        print(stored.summary(rows), end="\n\n")
        faults += stored.faults(rows)
    if "model" in options.only:
        calls = [(measure, options.seed, number) for number in range(count)]
        rows = pd.DataFrame(mapped(model.compared, calls, jobs, "The model"))
        print(model.summary(rows), end="\n\n")
        faults += model.faults(rows)
        if options.plot:
            figure.draw(measure, rows, options.plot)
    # A short run has fewer tables.
    some = tables.TABLES[: count * len(tables.TABLES) // COUNT]
    if "tables" in options.only and some:
        found = mapped(tables.examine, [(measure, fields) for fields in some], jobs, "Tables")
        rows = pd.DataFrame([row for table in found for row in table])
        print(tables.summary(rows), end="\n\n")
        faults += tables.faults(rows)
    return conclude(faults)


if __name__ == "__main__":
    sys.exit(main())
