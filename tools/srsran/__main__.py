"""Print the error of the `srsran` modem on the measured rows; with --fit, fit it anew first."""

import argparse
import json
import sys
from dataclasses import asdict
from pathlib import Path

from harqopt.analytics.modems.srsran import loss as losses
from tools.srsran.errors import PROMISED_DB, cases_of, errors_db
from tools.srsran.fit import fitted
from tools.srsran.measurements import measurements


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m tools.srsran", description=__doc__)
    parser.add_argument("--fit", action="store_true", help="write the package's loss.json anew")
    rows = measurements()
    if parser.parse_args().fit:
        text = json.dumps(asdict(fitted(rows)), indent=2)
        Path(losses.__file__).with_name(losses.FILE_NAME).write_text(text + "\n")
    print(losses.shipped())

    rows["error_db"] = errors_db(cases_of(rows), losses.shipped())
    groups = rows.groupby(["family", "held_out", "channel_estimate"]).error_db
    print("Errors in dB. A negative one is optimistic.")
    print(groups.agg(["count", "min", "median", "max"]).round(2).to_string())
    missed = rows[rows.error_db.abs() > rows.family.map(PROMISED_DB)]
    if len(missed):
        print(f"These rows miss the promise:\n{missed.dropna(axis=1, how='all').to_string()}")
    return 1 if len(missed) else 0


if __name__ == "__main__":
    sys.exit(main())
