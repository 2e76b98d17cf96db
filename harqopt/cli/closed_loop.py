"""The argument and the flags that `replay` and `stress` share."""

from pathlib import Path
from typing import Annotated, TypeAlias

import typer

from harqopt.cli.help_contents import Section
from harqopt.scenarios.fields import RELAY_FIELDS

# A closed loop has no relay and no choice of layers. These fields are taken, to say so, but not
# listed. Nor are the direct link's own m and rho, since it is the only link.
UNLISTED_FIELDS = (*RELAY_FIELDS, "relay", "path_loss_exponent", "max_layers", "m_sd", "rho_sd")

RuleFile: TypeAlias = Annotated[
    Path,
    typer.Argument(
        metavar="RULE", help="A .json file from harqopt policy, or a table of your own thresholds."
    ),
]
WithLoop: TypeAlias = Annotated[
    bool,
    typer.Option(
        "--with-loop",
        help="Also play the table with the outer loop on top.",
        rich_help_panel=Section.OUTER_LOOP,
    ),
]
OuterLoopName: TypeAlias = Annotated[
    str,
    typer.Option(
        metavar="STACK",
        help="Whose settings the loop has: sionna or srsran.",
        rich_help_panel=Section.OUTER_LOOP,
    ),
]
LoopTarget: TypeAlias = Annotated[
    str | None,
    typer.Option(
        metavar="BLER",
        help="Another first-round BLER for the loop.",
        rich_help_panel=Section.OUTER_LOOP,
    ),
]
LoopStep: TypeAlias = Annotated[
    str | None,
    typer.Option(
        metavar="X", help="Another fall of its offset per NACK.", rich_help_panel=Section.OUTER_LOOP
    ),
]
LoopBound: TypeAlias = Annotated[
    str | None,
    typer.Option(
        metavar="X",
        help="Another bound on its offset, either way.",
        rich_help_panel=Section.OUTER_LOOP,
    ),
]
Window: TypeAlias = Annotated[
    str | None,
    typer.Option(metavar="W", help="The span of the trailing mean. [40 wavelengths, or 2]"),
]
IndexColumn: TypeAlias = Annotated[
    str | None,
    typer.Option(metavar="COLUMN", help="The thresholds' indices, unless their header is usual."),
]
