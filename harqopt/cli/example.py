"""`harqopt example`: the bundled studies."""

import sys
from typing import Annotated

import typer

from harqopt.cli.shell import print_wrapped


def example(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="The study to print.")] = None,
) -> None:
    """List the bundled studies, or print one.

    \b
    Example:
      harqopt example paper > study.toml
      harqopt optimize study.toml
    """
    from harqopt.scenarios.study import example_text, examples

    if name is not None:
        sys.stdout.buffer.write(example_text(name).encode())  # TOML is UTF-8 in every locale
        return
    studies = examples()
    width = max(map(len, studies))
    for study, description in studies.items():
        print_wrapped(f"{study:<{width}}  {description}", indent=width + 2)
