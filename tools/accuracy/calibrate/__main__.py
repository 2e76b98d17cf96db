"""Calibrate made-up logs of 30,000 transmissions, and compare the curves with the true ones.

The receivers are the srsran modem, logistic waterfalls, the nr model behind an EVM, and error
floors. One more log is decoded by the bit-level link. Errors are those of the SINR that a curve
needs for some BLER, as `--modem` reads it, and a negative one is optimistic.
"""

import argparse
import sys
from itertools import product

import numpy as np
import pandas as pd

from harqopt.scenarios.checks.notes import HARQ_GAP_DB
from tools.accuracy.calibrate.judge import (
    CELLS,
    MEASURED_DB,
    faults,
    floor_summary,
    judged,
    on_the_link,
    over_rounds,
    summary,
    trusted_errors_db,
)
from tools.accuracy.calibrate.logs import RECEIVERS
from tools.accuracy.harness import conclude

# A table with HARQ adds this to its thresholds, for most packets.
TABLE_ALLOWANCE_DB = 0.3


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m tools.accuracy.calibrate", description=__doc__)
    parser.add_argument("--repeats", type=int, default=4, help="logs of each kind (default: 4)")
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--no-link", action="store_true", help="leave out the bit-level link")
    options = parser.parse_args(arguments)
    if options.repeats < 1:
        parser.error("--repeats must be at least 1")

    cases = product(RECEIVERS, CELLS, range(options.repeats))
    curves = pd.concat(
        judged(receiver, cell, np.random.default_rng([options.seed, number])).assign(log=number)
        for number, (receiver, cell, _) in enumerate(cases)
    )
    for key in ("receiver", "cell", None):
        print(summary(curves, key), end="\n\n")
    print(floor_summary(curves))
    by_index = over_rounds(np.random.default_rng(options.seed))
    print("With HARQ, by index:", by_index.round(2).to_string(), sep="\n")
    found = list(faults(curves))
    if by_index.min(axis=None) < -(HARQ_GAP_DB + TABLE_ALLOWANCE_DB):
        found.append("the advised gap does not cover the error with HARQ")
    trusted_db = trusted_errors_db(np.random.default_rng(options.seed)).abs()
    print(f"{len(trusted_db)} unsent MCSs are trusted, and at most {trusted_db.max():.2f} dB off.")
    if trusted_db.empty or trusted_db.max() > MEASURED_DB:
        found.append(f"unsent MCSs are never trusted, or are over {MEASURED_DB} dB off")
    if not options.no_link:
        errors_db = on_the_link(np.random.default_rng(options.seed))
        print("On the bit-level link, by index:", errors_db.round(2).to_dict())
        if errors_db.abs().max() > MEASURED_DB:
            found.append(f"a 10% point is over {MEASURED_DB} dB from the bit-level link's")
    return conclude(found)


if __name__ == "__main__":
    sys.exit(main())
