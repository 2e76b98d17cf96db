"""`harqopt export`: a policy in another format.

The formats are in `results.policy.exports`, which `Policy.save` calls too.
"""

from pathlib import Path
from typing import Annotated

import typer

from harqopt.cli import options
from harqopt.cli.ending import finish
from harqopt.cli.options import POLICY_FORMATS, HeaderName, PolicyFile
from harqopt.scenarios.fields import FIELDS, RATE_FIELDS


@options.with_fields(without=["report_snr_db", *RATE_FIELDS], selecting=FIELDS)
def export(
    source: PolicyFile,
    *,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="OUT", help=f"Write {POLICY_FORMATS}.")
    ],
    name: HeaderName = None,
    stack: Annotated[
        str | None,
        typer.Option(
            "--stack",
            metavar="STACK",
            help="srsran or oai: its arrays (.h), or settings (.yml; .conf).",
        ),
    ] = None,
    direction: Annotated[
        str | None,
        typer.Option(
            "--direction", metavar="DIRECTION", help="With --stack: only uplink or only downlink."
        ),
    ] = None,
    cqi_thresholds: Annotated[
        Path | None,
        typer.Option(
            "--cqi-thresholds",
            metavar="FILE",
            help="For srsRAN's downlink: the least SNR of each CQI, in place of the modem's.",
        ),
    ] = None,
    fields: options.Fields,
) -> None:
    """Write a policy in another format, or for a stack.

    Flags for fields keep only the tables that they select. A stack takes one monotone table, which
    should be on reports and must not choose the layers. An adaptive policy is written as one C
    header, with its controller's tables and calls.

    With --stack, -o OUT.yml (srsran) or OUT.conf (oai) writes the settings that a table or a
    controller assumes, such as its rounds and redundancy versions. Use them with the header.

    Examples:
      harqopt export policy.json -o urban.h
      harqopt export cell.json --stack srsran --direction uplink -o uplink.h
      harqopt export cell.json --stack srsran --direction uplink -o harq.yml
    """
    from harqopt.results.policy import AdaptivePolicy, load_policy
    from harqopt.results.policy.adaptive import export as adaptive
    from harqopt.results.policy.exports import formats
    from harqopt.results.policy.round_trips import BUILD_AGAIN, round_trip_warnings
    from harqopt.results.policy.selection import from_flags

    # Only a whole policy in its master format may replace its source, since nothing is lost then.
    keeps_everything = not fields and output.suffix.lower() == ".json"
    if not keeps_everything:
        options.refuse_overwriting(output, policy=source)
    policy = load_policy(source)
    if isinstance(policy, AdaptivePolicy):
        notes = adaptive.export(
            policy, output, name, stack, fields, direction=direction, cqi_thresholds=cqi_thresholds
        )
    else:
        notes = formats.export(
            policy,
            output,
            name,
            stack,
            from_flags(fields),
            direction=direction,
            cqi_thresholds=cqi_thresholds,
        )
        if stack is None and output.suffix.lower() != ".json":
            # These formats give each row's Mbit/s.
            notes += tuple(round_trip_warnings(policy.scenarios, remedy=BUILD_AGAIN))
    finish(notes, output)
