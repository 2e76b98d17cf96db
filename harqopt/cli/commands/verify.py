"""`harqopt verify`: check a policy by simulation.

The work is in `optimizer.verify`, which `harqopt.verify` calls too.
"""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from harqopt.cli import options
from harqopt.cli.ending import finish
from harqopt.cli.notes import say_before_work
from harqopt.cli.options import PolicyFile
from harqopt.cli.shell import print_wrapped, progress
from harqopt.cli.terminal import show_table
from harqopt.scenarios.fields import FIELDS

if TYPE_CHECKING:
    from harqopt.results.policy import Policy


@options.with_fields(
    without=["rate"],
    hidden=["report_snr_db", "rate_index"],
    selecting=FIELDS.keys() - {"block_bits"},
)
def verify(
    source: PolicyFile,
    *,
    bit_level: Annotated[
        bool, typer.Option("--bit-level", help="Send the packets through the NR LDPC link.")
    ] = False,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with 1 if a check is not resolved, too.")
    ] = False,
    packets: Annotated[
        float | None,
        typer.Option(
            metavar="N", help="Packets for each check [2e5]; bit-level or wideband, the most [2e4]."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="S", help="The seed of the simulation.")] = 0,
    jobs: options.Jobs = None,
    output: options.TableOutput = None,
    fields: options.Fields,
) -> None:
    """Check a policy by simulating the protocol, packet by packet.

    Each interval is checked at its edges and at its worst point. The confidence intervals hold all
    at once with 99.9%. A violation gives the exit status 1. Where the packets are too few for the
    target, the verdict is "not resolved", and the status is 0 unless you give --strict. Flags for
    fields check only the tables that they select; in a policy on reports, --snr-db is one of them.

    A policy on average is checked by its averages over all reports, with 2e6 packets each.

    --bit-level shows what any table loses on a real link. It draws the fades by importance, so a
    low target takes no longer. --block-bits then sets the size of an ideal policy's packets.
    Wideband channels are always drawn by importance, from their taps.

    Examples:
      harqopt verify policy.json --packets 1e6 --strict
      harqopt verify policy.json --bit-level
    """
    from harqopt.optimizer.parallel.workers import Workers
    from harqopt.optimizer.verify.run import Verification, passes
    from harqopt.optimizer.verify.wording import summary
    from harqopt.results.policy import table_policy
    from harqopt.results.policy.selection import from_flags
    from harqopt.results.writers.tables import check_table_output, write_table

    if output is not None:
        check_table_output(output)
        options.refuse_overwriting(output, policy=source)
    policy = table_policy(source, "verify")
    workers = Workers(jobs)
    job = Verification.of(policy, from_flags(fields), packets, seed, bit_level=bit_level)
    say_before_work(job.notes)
    with progress("Simulating") as report:
        checks = job.run(workers, report)
    columns = job.columns(checks)
    if output is not None:
        write_table(output, columns, job.describe())
    elif checks:
        _show(policy, columns, bit_level=bit_level)
        print()
    print_wrapped(summary(checks, job.packets))
    finish(passed=passes(checks, strict=strict))


def _show(policy: "Policy", columns: dict[str, Any], *, bit_level: bool) -> None:
    """Print the checks, with the measured values to three digits and the SNRs to 0.001 dB."""
    from harqopt.scenarios.result_tables import VERIFY_CHANNEL, VERIFY_MEASURED

    # The channel's words are too long for a row, and the policy's fields tell its channels apart.
    shown = {name: values for name, values in columns.items() if name != VERIFY_CHANNEL}
    for name in VERIFY_MEASURED:
        shown[name] = [_three_digits(value) for value in columns[name]]
    if policy.axis in columns:
        shown[policy.axis] = [round(value, 3) for value in columns[policy.axis]]
    context = [*policy.selectors, "promise", "limit", "promised", "block_bits"]
    optional = ["packets"] if bit_level else []
    show_table(shown, context=context, optional=optional)


def _three_digits(value: float | None) -> float | None:
    if not value:
        return value
    return float(f"{value:.3g}")
