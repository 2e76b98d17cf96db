"""`harqopt example`: the bundled studies, a site list, a simulated trace and a simulated log.

The studies and the site list are files in `scenarios/examples`. The trace comes from
`optimizer.fit.example`, and the log from `optimizer.gnb_log.example`.
"""

import sys
from importlib import resources
from typing import Annotated

import typer

from harqopt.cli.shell import print_wrapped

_TRACE_NAME = "trace"
_TRACE_DESCRIPTION = (
    "A simulated trace of Rayleigh fading at walking speed, as CSV for fit and replay"
)
_LOG_NAME = "gnb-log"
_LOG_DESCRIPTION = "A simulated minute of srsRAN's PHY log, for calibrate, fit, replay and tune"
_SITES_NAME = "sites"
_SITES_DESCRIPTION = (
    "A made-up list of sites and their demands, as CSV for budget and search --sites"
)
_NOT_STUDIES = {
    _SITES_NAME: _SITES_DESCRIPTION,
    _TRACE_NAME: _TRACE_DESCRIPTION,
    _LOG_NAME: _LOG_DESCRIPTION,
}


def example(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="What to print.")] = None,
) -> None:
    """List the bundled studies and sample files, or print one.

    Examples:
      harqopt example paper > study.toml
      harqopt optimize study.toml
      harqopt example sites > sites.csv
      harqopt example trace > trace.csv
      harqopt example gnb-log > gnb.log
    """
    from harqopt.scenarios.study import example_text, examples

    if name is None:
        _list(examples() | _NOT_STUDIES)
        return
    if name == _SITES_NAME:
        text = (
            resources.files("harqopt.scenarios").joinpath("examples/sites.csv").read_text("utf-8")
        )
    elif name == _TRACE_NAME:
        from harqopt.optimizer.fit.example import example_trace

        text = example_trace()
    elif name == _LOG_NAME:
        from harqopt.optimizer.gnb_log.example import example_log

        text = example_log()
    else:
        text = example_text(name, others=_NOT_STUDIES)
    # The text is written as bytes, since a TOML file is UTF-8 in every locale.
    sys.stdout.buffer.write(text.encode())


def _list(descriptions: dict[str, str]) -> None:
    """Print each example's name, with its description in a second column."""
    width = max(map(len, descriptions))
    for name, description in descriptions.items():
        print_wrapped(f"{name:<{width}}  {description}", indent=width + 2)
