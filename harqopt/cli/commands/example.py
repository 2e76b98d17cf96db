"""`harqopt example`: the bundled studies, and a simulated trace.

The studies come from `scenarios.study`, and the trace from `optimizer.fit.example`.
"""

import sys
from typing import Annotated

import typer

from harqopt.cli.shell import print_wrapped

_TRACE_NAME = "trace"
_TRACE_DESCRIPTION = (
    "A simulated trace of Rayleigh fading at walking speed, as CSV for fit and replay"
)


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

    if name is None:
        _list(examples() | {_TRACE_NAME: _TRACE_DESCRIPTION})
        return
    if name == _TRACE_NAME:
        from harqopt.optimizer.fit.example import example_trace

        text = example_trace()
    else:
        text = example_text(name)
    # The text is written as bytes, since a TOML file is UTF-8 in every locale.
    sys.stdout.buffer.write(text.encode())


def _list(descriptions: dict[str, str]) -> None:
    """Print each example's name, with its description in a second column."""
    width = max(map(len, descriptions))
    for name, description in descriptions.items():
        print_wrapped(f"{name:<{width}}  {description}", indent=width + 2)
