"""Check wideband links against the bit-level link; exit with 1 unless their promises hold.

The model must be within 0.4 dB of the link, 0.15 dB in the median, and 5% in the LTAT. Fewer than
one row in ten may say instead that it is inaccurate. The sampler's points must resolve the band.
Tables must keep their target on the link, with no threshold that the target sets more than 1 dB
higher than it need be.
"""

import sys

import pandas as pd

from tools.accuracy.harness import cached, conclude, mapped, parser_for
from tools.accuracy.nr import tables as flat_tables
from tools.accuracy.wideband import link, model, resolution, stored, tables

COUNT = 104
PARTS = ("stored", "conformance", "model", "resolution", "tables")


def main(arguments: list[str] | None = None) -> int:
    parser = parser_for("tools.accuracy.wideband", __doc__, COUNT)
    parser.add_argument("--only", choices=PARTS, nargs="+", default=PARTS, help="these parts")
    options = parser.parse_args(arguments)
    measure = cached(link.measure, *link.SOURCES, use=not options.no_cache)
    count, jobs = options.count, options.jobs
    faults: list[str] = []

    if "stored" in options.only:
        calls = [(row,) for row in stored.stored_rows("wideband")[:count]]
        rows = pd.DataFrame(mapped(stored.compared, calls, jobs, "Stored rows"))
        print(model.summary("wideband.csv", {"all": rows}), end="\n\n", flush=True)
        faults += model.faults(rows)
    if "conformance" in options.only:
        calls = [(row,) for row in stored.stored_rows("conformance")[:count]]
        rows = pd.DataFrame(mapped(stored.conformance, calls, jobs, "Conformance"))
        print(stored.conformance_summary(rows), end="\n\n", flush=True)
        faults += stored.conformance_faults(rows)
    if "model" in options.only:
        calls = [(measure, options.seed, number) for number in range(count)]
        rows = pd.DataFrame(mapped(model.compared, calls, jobs, "The model"))
        print(model.summary("Seeded cases", model.kinds_of(rows)), end="\n\n", flush=True)
        faults += model.faults(rows)
    if "resolution" in options.only:
        calls = [(fields,) for fields in resolution.CASES[:count]]
        rows = pd.DataFrame(mapped(resolution.compared, calls, jobs, "Points"))
        print(resolution.summary(rows), end="\n\n", flush=True)
        faults += resolution.faults(rows)
    if "tables" in options.only:
        calls = [(measure, fields) for fields in tables.TABLES[:count]]
        found = mapped(tables.examine, calls, jobs, "Tables")
        rows = pd.DataFrame([row for table in found for row in table])
        print(flat_tables.summary(rows), end="\n\n", flush=True)
        faults += flat_tables.faults(rows)
    return conclude(faults)


if __name__ == "__main__":
    sys.exit(main())
