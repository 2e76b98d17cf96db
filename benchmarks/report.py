"""The report of a million rows, from Parquet and from CSV. Exits with 1 on a missed target.

python -m benchmarks.report
"""

import sys
import tempfile
from pathlib import Path

import pyarrow.parquet as pq

from benchmarks.scale import rhos, sweep
from benchmarks.timing import time_command
from harqopt.results.writers.tables import write_table

ROWS, MOST_SECONDS, MOST_MEGABYTES = 1_000_000, 30, 5


def main() -> int:
    met = True
    with tempfile.TemporaryDirectory() as name:
        parquet, csv, page = (Path(name, file) for file in ("t.parquet", "t.csv", "t.html"))
        sweep(rhos(ROWS), parquet)
        table = pq.read_table(parquet)
        write_table(csv, table)
        for source in (parquet, csv):
            run = time_command("report", source, "-o", page)
            megabytes = page.stat().st_size / 1e6
            met &= run.seconds < MOST_SECONDS and megabytes < MOST_MEGABYTES
            print(
                f"{len(table):,} rows from {source.suffix}: {run.seconds:.1f} s, a page of "
                f"{megabytes:.2f} MB, {run.peak_megabytes:.0f} MB of memory"
            )
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
