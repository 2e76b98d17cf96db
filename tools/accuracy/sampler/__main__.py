"""Check the sampler against independent truths; exit with 1 unless its promises hold.

Down to 1e-7 the outage must be within 5% and the LTAT within 1%, or the row must be `inaccurate`.
`outage_error` must cover the true error 99 times in 100. A table on reports must keep its target
at every report, and no rate that is 5% within the target may give 3% more LTAT.
"""

import sys

import pandas as pd

from tools.accuracy.harness import cached, conclude, mapped, parser_for
from tools.accuracy.sampler import cases, rows, tables

COUNT = 640
# Cases for each table on reports, so that a short run stays short.
CASES_PER_TABLE = COUNT // len(tables.TABLES)
_TRUTHS = "tools/accuracy/sampler/truths.py"


def main(arguments: list[str] | None = None) -> int:
    options = parser_for("tools.accuracy.sampler", __doc__, COUNT).parse_args(arguments)
    use = not options.no_cache
    count = options.count
    sources = "tools/accuracy/sampler/cases.py", "tools/accuracy/scenarios.py", _TRUTHS
    case_of = cached(cases.case, *sources, "harqopt/analytics/exact/**/*.py", use=use)
    calls = [(case_of, options.seed, number) for number in range(count)]
    drawn = pd.DataFrame(mapped(rows.drawn_row, calls, options.jobs, "Rows"))
    judged = rows.judged(pd.concat([drawn, rows.stored_rows(count)], ignore_index=True))
    print(rows.summary(judged))
    print(f"Inaccurate: the cases {judged.index[judged.inaccurate].tolist()}.")
    print(f"{drawn.true_ltat.isna().sum()} cases have no sure truth, and are left out.\n")

    outages_of = cached(tables.true_outages, _TRUTHS, "tools/accuracy/sampler/tables.py", use=use)
    calls = [(fields, outages_of) for fields in tables.TABLES[: count // CASES_PER_TABLE]]
    findings = mapped(tables.examine, calls, options.jobs, "Tables")
    print(*findings, sep="\n")
    faults = list(rows.faults(judged))
    for finding in findings:
        faults += finding.faults()
    return conclude(faults)


if __name__ == "__main__":
    sys.exit(main())
