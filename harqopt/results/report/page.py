"""A report, and how it is written: as one self-contained HTML file, or one plot as an image.

Each module of `pages` returns a `Report` of plain text and charts that are not drawn yet. This
module draws the charts, escapes the text, and fills in the template `page.html`.
"""

import html
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from string import Template

from harqopt._version import __version__
from harqopt.errors import InputError
from harqopt.results.atomic import atomic_path, check_output
from harqopt.results.report.style import Chart, clipped
from harqopt.scenarios.text.problems import quoted

# A page shows at most this many characters of any one text, so that its size is bounded.
MAX_TEXT_LENGTH = 1200
# A table's cell with more characters than this may wrap. Shorter ones stay on one line.
_MAX_UNWRAPPED_LENGTH = 40
_OUTDATED_IMAGE = "Outdated: its model has been corrected since. Build or compute it again."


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
        finding: a sentence or two on what can be carried, and on what limits it.
        notes: what to beware of, the gravest first. That one closes the finding.
        conditions: the limits and the model, which every image states.
        scenario: each field, or other fact about the run, in words.
        outdated: the warning, if the numbers are of a model that has been corrected since. It
            opens the page, and every image states it.
    """

    title: str
    summary: str
    finding: Sequence[str]
    notes: Sequence[str]
    conditions: str
    scenario: Mapping[str, str]
    charts: Sequence[Chart]
    listings: Sequence[Listing]
    assumptions: Sequence[str]
    outdated: str = ""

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


def write_report(
    report: Report,
    path: Path,
    plot: str | None = None,
    advance: Callable[[int, int], None] = lambda done, total: None,
) -> None:
    """Write the page as .html, or the chart `plot` (by default the main one) as .png or .svg.

    `advance` is called with the number of a page's charts that are drawn, and their total.
    """
    kind = path.suffix.lower().removeprefix(".")
    if kind == "html":
        data = _page(report, advance).encode()
    elif report.outdated:
        data = report.chart(plot).image(kind, f"{_OUTDATED_IMAGE} {report.conditions}")
    else:
        data = report.chart(plot).image(kind, report.conditions)
    with atomic_path(path) as draft:
        draft.write_bytes(data)


def _page(report: Report, advance: Callable[[int, int], None]) -> str:
    """The whole HTML file."""
    figures = []
    for number, chart in enumerate(report.charts):
        advance(number, len(report.charts))
        # On a page, only the main chart states the conditions.
        conditions = report.conditions if number == 0 else ""
        figures.append(_figure(chart, conditions))

    finding = [f"<p>{_prose(line)}</p>" for line in (*report.finding, *report.notes[:1])]
    if report.outdated:
        finding.insert(0, _note(report.outdated))

    template = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    return Template(template).substitute(
        title=_text(report.title),
        summary=_text(report.summary),
        finding="\n".join(finding),
        main=figures[0] if figures else "",
        notes="\n".join(_note(note) for note in report.notes[1:]),
        details=_details(report, figures[1:]),
        version=__version__,
    )


def _details(report: Report, other_figures: Sequence[str]) -> str:
    """The sections below the finding and the main chart."""
    facts = "\n".join(
        f"<div>{_tag('dt', name)}{_tag('dd', value)}</div>"
        for name, value in report.scenario.items()
    )
    assumptions = "\n".join(_tag("li", line) for line in report.assumptions)
    sections = [
        _section("More plots", '<div class="charts">{}</div>', "\n".join(other_figures)),
        *map(_table, report.listings),
        _section("Scenario", "<dl>{}</dl>", facts),
        _section("Assumptions", "<ul>{}</ul>", assumptions),
    ]
    return "\n".join(sections)


def _section(title: str, frame: str, body: str) -> str:
    """A section with `body` in place of the braces of `frame`, or nothing if `body` is empty."""
    if not body:
        return ""
    return f"<section>{_tag('h2', title)}{frame.format(body)}</section>"


def _figure(chart: Chart, conditions: str) -> str:
    """The chart as inline SVG, with its title and its caption."""
    svg = chart.image("svg").decode()
    # Inside HTML the prologue and the namespaces are not needed, and the groups' ids would repeat.
    opening = re.search(r'<svg [^>]*(viewBox="[^"]*")[^>]*>', svg)
    assert opening is not None
    view_box = opening[1]
    body = re.sub(r'<g id="[^"]*"', "<g", svg[opening.end() :])
    texts = (chart.scope, chart.caption, conditions)
    caption = " ".join(_tag("span", text) for text in texts if text)
    return (
        f'<figure id="{chart.name}">{_tag("h3", chart.title)}\n'
        f'<svg {view_box} role="img" aria-label="{_text(chart.title)}">{body}'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def _table(listing: Listing) -> str:
    caption = _tag("p", listing.caption) if listing.caption else ""
    header = _table_row("th", listing.headers)
    body = "\n".join(_table_row("td", row) for row in listing.rows)
    return (
        f"<section>{_tag('h2', listing.title)}{caption}"
        f'<div class="scrolls"><table><thead>{header}</thead>\n'
        f"<tbody>{body}</tbody></table></div></section>"
    )


def _table_row(cell_tag: str, texts: Sequence[str]) -> str:
    cells = []
    for text in texts:
        attribute = ' class="wordy"' if len(text) > _MAX_UNWRAPPED_LENGTH else ""
        cells.append(f"<{cell_tag}{attribute}>{_text(text)}</{cell_tag}>")
    return f"<tr>{''.join(cells)}</tr>"


def _note(text: str) -> str:
    return f'<p class="note">{_prose(text)}</p>'


def _prose(text: str) -> str:
    """Escaped text with each flag marked as code, so that no line ends in the middle of one."""
    return re.sub(r"(?<!\S)--[a-z][a-z-]{0,30}", r"<code>\g<0></code>", _text(text))


def _tag(name: str, text: str) -> str:
    return f"<{name}>{_text(text)}</{name}>"


def _text(text: str) -> str:
    """Plain text made safe for HTML. All text of a report passes through here."""
    return html.escape(clipped(text, MAX_TEXT_LENGTH))
