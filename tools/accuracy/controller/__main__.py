"""Play the controller beside rivals tuned with hindsight; exit with 1 unless it has its figures.

It must keep its limits wherever a rival can. On the known and on the held-out channels it must
carry 97% of the best rival in the median, and 88% at least. In the field and on other links it must
carry 90% of the tuned loop, and over short connections more than the default loop, unless their
reports are sparse too. The unpromised cases are only shown.
"""

import sys

from tools.accuracy.controller import cases, vary, verdict
from tools.accuracy.controller.contest import contests
from tools.accuracy.harness import conclude, parser_for

# The controller was never changed to suit the held-out cases of this seed.
SEED = 3
STEADY_PARTS = ("known", "held-out")
PARTS = (*STEADY_PARTS, "field", "link", "unpromised")


def main(arguments: list[str] | None = None) -> int:
    parser = parser_for("tools.accuracy.controller", __doc__, cases.HELD_OUT)
    parser.set_defaults(seed=SEED)
    parser.add_argument("--only", choices=PARTS, nargs="+", help="these parts")
    parser.add_argument(
        "--vary",
        nargs="+",
        metavar=("NAME", "VALUE"),
        help="play the known cases with each value of a constant, as in: COLD_MARGIN ONE '2 * ONE'",
    )
    options = parser.parse_args(arguments)

    if options.vary:
        name, *values = options.vary
        if not values:
            parser.error(f"--vary {name} needs at least one value")
        passed_on = [f"--count={options.count}", f"--jobs={options.jobs}", f"--seed={options.seed}"]
        passed_on += ["--only", *(options.only or ["known"])]
        if options.no_cache:
            passed_on.append("--no-cache")
        statuses = []
        for value in values:
            print(f"{name} = {value}", flush=True)
            try:
                statuses.append(vary.audit_with(name, value, passed_on))
            except ValueError as error:
                parser.error(str(error))
        return max(statuses)

    by_part = {
        "known": cases.known(),
        "held-out": cases.held_out(options.seed),
        "field": cases.field(),
        "link": cases.links(),
        "unpromised": cases.unpromised(),
    }
    faults: list[str] = []
    for part in options.only or PARTS:
        played = contests(
            by_part[part][: options.count], options.jobs, use_cache=not options.no_cache
        )
        print(verdict.summary(part, played), end="\n\n", flush=True)
        if part in STEADY_PARTS:
            faults += verdict.steady_faults(part, played)
        elif part != "unpromised":
            faults += verdict.field_faults(played)
    return conclude(faults)


if __name__ == "__main__":
    sys.exit(main())
