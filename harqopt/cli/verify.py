"""`harqopt verify`: check a policy by simulation."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from harqopt._text import counted
from harqopt.cli import options
from harqopt.cli.policy import PolicyFile
from harqopt.cli.shell import FAILURE, print_wrapped, progress, say
from harqopt.cli.terminal import show_table
from harqopt.errors import InputError

if TYPE_CHECKING:
    from harqopt.optimizer.policy.verify import Check
    from harqopt.results.policy import Policy, PolicyTable

# Enough to resolve a target of 1e-3, in seconds for each table.
PACKETS = 200_000
_MEASURED = ("recorded", "simulated", "low", "high")


@options.with_fields(without=["snr_db", "rate"])
def verify(
    source: PolicyFile,
    *,
    packets: Annotated[float, typer.Option(metavar="N", help="Packets for each check.")] = PACKETS,
    seed: Annotated[int, typer.Option(metavar="S", min=0, help="The seed of the simulation.")] = 0,
    output: options.TableOutput = None,
    fields: options.Fields,
) -> None:
    """Check a policy by simulating the protocol, packet by packet.

    Each interval is checked at its edges and at its worst point. The confidence intervals hold all
    at once with 99.9%. A violation gives the exit status 1. Where the packets are too few for the
    target, the verdict is "not resolved". Flags for fields check only the tables that they select.

    \b
    Example:
      harqopt verify policy.json --packets 1e6
    """
    from harqopt.optimizer.policy.verify import Verdict
    from harqopt.optimizer.policy.verify import verify as run_checks
    from harqopt.results.policy import load_policy
    from harqopt.results.policy.selection import from_flags, narrow
    from harqopt.results.writers.tables import check_table_output, write_table

    if not (1 <= packets < 2**53 and packets == int(packets)):
        raise InputError(f"--packets: {packets:g} is not a count. Give a whole number, at least 1.")
    if output is not None:
        check_table_output(output)
        options.refuse_overwriting(output, policy=source)
    policy = load_policy(source)
    tables = [policy.tables[at] for at in narrow(policy.tables, from_flags(fields))]
    for note in _fading_notes(tables):
        say(note)
    with progress("Simulating") as report:
        checks = run_checks(policy, tables, int(packets), seed, report)
    columns = _columns(policy, checks)
    if output is not None:
        write_table(output, columns, {"packets": int(packets), "seed": seed})
    elif checks:
        for name in _MEASURED:
            columns[name] = [value and float(f"{value:.3g}") for value in columns[name]]
        columns["snr_db"] = [round(value, 3) for value in columns["snr_db"]]
        show_table(columns, context=[*policy.selectors, "limit", "promised"])
        print()
    print_wrapped(_summary(checks, int(packets)))
    if any(check.verdict is Verdict.VIOLATION for check in checks):
        raise typer.Exit(FAILURE)


def _columns(policy: "Policy", checks: list["Check"]) -> dict[str, Any]:
    from harqopt.results.policy.exports.formats import value_column

    points = [check.point for check in checks]
    columns: dict[str, Any] = {
        name: value_column([point.scenario.given.get(name) for point in points])
        for name in (*policy.selectors, *policy.cover)
    }
    columns["rate_index"] = [point.interval.rate_index for point in points]
    for name in ("where", "snr_db"):
        columns[name] = [getattr(point, name) for point in points]
    for name in ("limit", "promised", *_MEASURED):
        columns[name] = [getattr(check, name) for check in checks]
    return columns | {"verdict": [check.verdict.value for check in checks]}


def _fading_notes(tables: list["PolicyTable"]) -> Iterator[str]:
    from harqopt.optimizer.channels import channel_along
    from harqopt.optimizer.policy.verify import as_simulated

    drawn = {
        bool(link.laws)
        for table in tables
        for one in table.scenarios
        for record, link in zip(
            one.propagation.links,
            as_simulated(channel_along(one.propagation, 0.0), one).links,
            strict=True,
        )
        if record.doppler_delay is not None
    }
    if True in drawn:
        yield "Links whose rho comes from a speed are simulated with the true Jakes correlation."
    if False in drawn:
        yield (
            "Jakes fading needs 2m to be an integer. Moving links with another m are simulated "
            "with the policy's constant rho, so that approximation itself is not checked."
        )


def _summary(checks: list["Check"], packets: int) -> str:
    from harqopt.optimizer.policy.verify import CONFIDENCE, LOSSES_TO_RESOLVE, Verdict

    if not checks:
        return "Nothing to check: the policy has no rate at any SNR."
    among = f"{counted(len(checks), 'check')} ({counted(packets, 'packet')} each)"
    if broken := [check for check in checks if check.verdict is Verdict.VIOLATION]:
        first = max(broken, key=lambda check: check.low / check.promised)
        over_limit = first.low > first.promised
        what = (
            f"{first.limit} {first.promised:g}"
            if over_limit
            else f"the recorded {first.recorded:.3g}"
        )
        return (
            f"Verdict: violation in {len(broken):,} of {among}. Index "
            f"{first.point.interval.rate_index} at {first.point.snr_db:g} dB gives "
            f"{first.simulated:.3g} (at least {first.low:.3g}), above {what}."
        )
    if unsettled := [check for check in checks if check.verdict is Verdict.NOT_RESOLVED]:
        least = min(check.allowance for check in unsettled)
        needed = max(LOSSES_TO_RESOLVE / least, 2 * packets) if least else math.inf
        remedy = f" Try --packets {needed:.0e}." if least else ""
        return f"Verdict: not resolved in {len(unsettled):,} of {among}: too few packets.{remedy}"
    return f"Verdict: passed all {among}, at a joint confidence of {CONFIDENCE:.1%}."
