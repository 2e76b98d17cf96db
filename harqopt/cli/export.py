"""`harqopt export`: a policy in another format."""

from pathlib import Path
from typing import Annotated

import typer

from harqopt.cli.policy import FORMATS, HeaderName, PolicyFile
from harqopt.cli.shell import say


def export(
    source: PolicyFile,
    *,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="OUT", help=f"Write {FORMATS}.")
    ],
    name: HeaderName = None,
) -> None:
    """Write a policy in another format.

    \b
    Example:
      harqopt export policy.json -o urban.h
    """
    from harqopt.results.policy import load_policy

    load_policy(source).save(output, name=name)
    say(f"Wrote {output}.")
