"""`harqopt example`: the bundled studies, a simulated trace and a simulated log.

The studies come from `scenarios.study`, the trace from `optimizer.fit.example`, and the log from
`optimizer.gnb_log.example`.
"""

import sys
from typing import Annotated

import typer

from harqopt.cli.shell import print_wrapped

_TRACE_NAME = "trace"
_TRACE_DESCRIPTION = (
    "A simulated trace of Rayleigh fading at walking speed, as CSV for fit and replay"
)
_LOG_NAME = "gnb-log"
_LOG_DESCRIPTION = "A simulated minute of srsRAN's PHY log, for calibrate, fit, replay and tune"
_SIMULATED = {_TRACE_NAME: _TRACE_DESCRIPTION, _LOG_NAME: _LOG_DESCRIPTION}


def example(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="What to print.")] = None,
) -> None:
    """List the bundled studies, or print one, a trace or a gNB's log.

    \b
    Examples:
      harqopt example paper > study.toml
      harqopt optimize study.toml
      harqopt example trace > trace.csv
      harqopt example gnb-log > gnb.log
    """
    from harqopt.scenarios.study import example_text, examples

    if name is None:
        _list(examples() | _SIMULATED)
        return
    if name == _TRACE_NAME:
        from harqopt.optimizer.fit.example import example_trace

        text = example_trace()
    elif name == _LOG_NAME:
        from harqopt.optimizer.gnb_log.example import example_log

        text = example_log()
    else:
        text = example_text(name, others=_SIMULATED)
    # The text is written as bytes, since a TOML file is UTF-8 in every locale.
    sys.stdout.buffer.write(text.encode())


def _list(descriptions: dict[str, str]) -> None:
    """Print each example's name, with its description in a second column."""
    width = max(map(len, descriptions))
    for name, description in descriptions.items():
        print_wrapped(f"{name:<{width}}  {description}", indent=width + 2)
