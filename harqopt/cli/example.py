"""`harqopt example`: the bundled studies, and a simulated trace."""

import sys
from typing import Annotated

import typer

from harqopt.cli.shell import print_wrapped

_TRACE = {
    "trace": "A simulated trace of Rayleigh fading at walking speed, as CSV for fit and replay"
}


def example(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="What to print.")] = None,
) -> None:
    """List the bundled studies, or print one, or a trace.

    \b
    Examples:
      harqopt example paper > study.toml
      harqopt optimize study.toml
      harqopt example trace > trace.csv
    """
    from harqopt.scenarios.study import example_text, examples

    if name in _TRACE:
        from harqopt.optimizer.fit.example import example_trace

        sys.stdout.buffer.write(example_trace().encode())
        return
    if name is not None:
        sys.stdout.buffer.write(example_text(name).encode())  # TOML is UTF-8 in every locale
        return
    studies = examples() | _TRACE
    width = max(map(len, studies))
    for study, description in studies.items():
        print_wrapped(f"{study:<{width}}  {description}", indent=width + 2)
