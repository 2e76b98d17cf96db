"""The audit's report and verdict."""

from collections.abc import Sequence

from tools.accuracy.checks import ALLOWED, Findings

MAX_INACCURATE = 1e-3


def summarise(results: Sequence[Findings]) -> tuple[str, bool]:
    """The report, and whether the promise holds."""
    lines = []
    for result in results:
        remarks = list(result.faults)
        if result.inaccurate_probes:
            remarks.append(f"inaccurate at the rates {result.inaccurate_probes}")
        if result.inaccurate_optimum:
            remarks.append("inaccurate optimum")
        if remarks:
            lines += [str(result.scenario), *(f"  ! {remark}" for remark in remarks), ""]

    lines.append(f"{'Worst of ' + str(len(results)) + ' scenarios':52}found  allowed  scenario")
    for measure, allowed in ALLOWED.items():
        value, number = max((r.worst.get(measure, 0), r.scenario.number) for r in results)
        lines.append(f"  {measure:48}{value:7.1e}  {allowed:7.0e}  {number if value else '':>8}")

    faulty = sum(bool(r.faults) for r in results)
    probes = sum(len(r.inaccurate_probes) for r in results), sum(r.probes for r in results)
    optima = sum(r.inaccurate_optimum for r in results), len(results)
    exceeded = sum(r.underestimates for r in results), sum(r.estimates for r in results)
    counts = {
        "Outages further off than their error estimate": exceeded,
        "Inaccurate outage rows": probes,
        "Inaccurate optima": optima,
        "Scenarios outside the promise": (faulty, len(results)),
    }
    for name, (count, total) in counts.items():
        lines.append(f"{name}: {count:,} of {total:,} ({count / max(total, 1):.3%})")
    seconds, number = max((r.seconds, r.scenario.number) for r in results)
    lines.append(f"Slowest to check: scenario {number}, {seconds:.1f} s")
    passed = not faulty and all(n <= MAX_INACCURATE * total for n, total in (probes, optima))
    lines.append("Passed." if passed else "FAILED.")
    return "\n".join(lines), passed
