"""A report, and its forms: one HTML file that needs nothing else, or one of its plots."""

import html
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from string import Template

from harqopt._version import __version__
from harqopt.errors import InputError
from harqopt.results.atomic import atomic_path, check_output
from harqopt.results.report.style import Chart, plain
from harqopt.results.writers.tables import MODEL_ASSUMPTIONS
from harqopt.scenarios.problems import quoted

# Characters of a cell that a page shows: it is a summary, and its size is bounded.
LONGEST_CELL = 400


@dataclass(frozen=True)
class Listing:
    """A small table of text."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""


@dataclass(frozen=True)
class Report:
    """What a page holds. All its text is plain; the first chart is the main one.

    Attributes:
        scenario: each field, or other fact about the run, in words.
        notes: what a reader must know before looking at the plots.
    """

    title: str
    summary: str
    scenario: Mapping[str, str]
    charts: Sequence[Chart]
    listings: Sequence[Listing] = ()
    notes: Sequence[str] = ()
    assumptions: Sequence[str] = MODEL_ASSUMPTIONS

    def chart(self, name: str | None) -> Chart:
        """The chart `name`, or else the main one."""
        if not self.charts:
            raise InputError(f"{self.title}: there is nothing to plot. The .html report says why.")
        for chart in self.charts:
            if name in (None, chart.name):
                return chart
        names = ", ".join(chart.name for chart in self.charts)
        raise InputError(f"--plot: this report has no plot {quoted(name)}. Choose from {names}.")


def check_report_output(path: Path, plot: str | None) -> None:
    """Refuse, before any work, an output that `write_report` cannot write."""
    check_output(path, (".html", ".png", ".svg"))
    if plot is not None and path.suffix.lower() == ".html":
        raise InputError(f"--plot: {path} holds every plot. For one alone, write .png or .svg.")


def write_report(report: Report, path: Path, plot: str | None = None) -> None:
    """Write the page as .html, or the chart `plot` (by default the main one) as .png or .svg."""
    kind = path.suffix.lower().removeprefix(".")
    data = _page(report).encode() if kind == "html" else report.chart(plot).image(kind, alone=True)
    with atomic_path(path) as draft:
        draft.write_bytes(data)


def _page(report: Report) -> str:
    template = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    return Template(template).substitute(
        title=_text(report.title),
        summary=_text(report.summary),
        notes="\n".join(f'<p class="note">{_text(note)}</p>' for note in report.notes),
        scenario="\n".join(
            f"<div>{_tag('dt', name)}{_tag('dd', value)}</div>"
            for name, value in report.scenario.items()
        ),
        charts="\n".join(map(_figure, report.charts)),
        listings="\n".join(map(_table, report.listings)),
        assumptions="\n".join(_tag("li", line) for line in report.assumptions),
        version=__version__,
    )


def _figure(chart: Chart) -> str:
    svg = chart.image("svg", alone=False).decode()
    # Inside HTML the prologue and the namespaces are not needed, and the groups' ids would repeat.
    opening = re.search(r'<svg [^>]*(viewBox="[^"]*")[^>]*>', svg)
    assert opening is not None
    body = re.sub(r'<g id="[^"]*"', "<g", svg[opening.end() :])
    caption = " ".join(filter(None, (chart.scope, chart.caption)))
    return (
        f'<figure id="{chart.name}">{_tag("h3", chart.title)}\n'
        f'<svg {opening[1]} role="img" aria-label="{_text(chart.title)}">{body}'
        f"<figcaption>{_text(caption)}</figcaption></figure>"
    )


def _table(listing: Listing) -> str:
    def cell(tag: str, text: str) -> str:
        wordy = ' class="wordy"' if len(text) > 40 else ""
        cut = text if len(text) <= LONGEST_CELL else text[:LONGEST_CELL] + "…"
        return f"<{tag}{wordy}>{_text(cut)}</{tag}>"

    header = "".join(cell("th", text) for text in listing.headers)
    rows = "\n".join(f"<tr>{''.join(cell('td', t) for t in row)}</tr>" for row in listing.rows)
    return (
        f"<section>{_tag('h2', listing.title)}{_tag('p', listing.caption) * bool(listing.caption)}"
        f'<div class="scrolls"><table><thead><tr>{header}</tr></thead>\n'
        f"<tbody>{rows}</tbody></table></div></section>"
    )


def _tag(name: str, text: str) -> str:
    return f"<{name}>{_text(text)}</{name}>"


def _text(text: str) -> str:
    return html.escape(plain(text))
