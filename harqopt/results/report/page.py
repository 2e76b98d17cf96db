"""A report, and its forms: one HTML file that needs nothing else, or one of its plots."""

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

# Characters of any one text that a page shows: it is a summary, and its size is bounded.
LONGEST_TEXT = 1200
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

    `advance` hears how many of a page's charts are drawn.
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
    template = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    facts = "\n".join(
        f"<div>{_tag('dt', name)}{_tag('dd', value)}</div>"
        for name, value in report.scenario.items()
    )
    figures = []
    for drawn, chart in enumerate(report.charts):
        advance(drawn, len(report.charts))
        figures.append(_figure(chart, "" if drawn else report.conditions))
    plots = "\n".join(figures[1:])
    assumed = "\n".join(_tag("li", line) for line in report.assumptions)
    details = [
        _section("More plots", '<div class="charts">{}</div>', plots),
        *map(_table, report.listings),
        _section("Scenario", "<dl>{}</dl>", facts),
        _section("Assumptions", "<ul>{}</ul>", assumed),
    ]
    finding = [f"<p>{_prose(line)}</p>" for line in (*report.finding, *report.notes[:1])]
    if report.outdated:
        finding.insert(0, f'<p class="note">{_prose(report.outdated)}</p>')
    return Template(template).substitute(
        title=_text(report.title),
        summary=_text(report.summary),
        finding="\n".join(finding),
        main="".join(figures[:1]),
        notes="\n".join(f'<p class="note">{_prose(note)}</p>' for note in report.notes[1:]),
        details="\n".join(details),
        version=__version__,
    )


def _section(title: str, frame: str, body: str) -> str:
    return f"<section>{_tag('h2', title)}{frame.format(body)}</section>" if body else ""


def _figure(chart: Chart, conditions: str) -> str:
    svg = chart.image("svg").decode()
    # Inside HTML the prologue and the namespaces are not needed, and the groups' ids would repeat.
    opening = re.search(r'<svg [^>]*(viewBox="[^"]*")[^>]*>', svg)
    assert opening is not None
    body = re.sub(r'<g id="[^"]*"', "<g", svg[opening.end() :])
    texts = filter(None, (chart.scope, chart.caption, conditions))
    caption = " ".join(_tag("span", text) for text in texts)
    return (
        f'<figure id="{chart.name}">{_tag("h3", chart.title)}\n'
        f'<svg {opening[1]} role="img" aria-label="{_text(chart.title)}">{body}'
        f"<figcaption>{caption}</figcaption></figure>"
    )


def _table(listing: Listing) -> str:
    def cell(tag: str, text: str) -> str:
        wordy = ' class="wordy"' if len(text) > 40 else ""
        return f"<{tag}{wordy}>{_text(text)}</{tag}>"

    header = "".join(cell("th", text) for text in listing.headers)
    rows = "\n".join(f"<tr>{''.join(cell('td', t) for t in row)}</tr>" for row in listing.rows)
    return (
        f"<section>{_tag('h2', listing.title)}{_tag('p', listing.caption) * bool(listing.caption)}"
        f'<div class="scrolls"><table><thead><tr>{header}</tr></thead>\n'
        f"<tbody>{rows}</tbody></table></div></section>"
    )


def _prose(text: str) -> str:
    """With each flag marked, so that no line ends in the middle of one."""
    return re.sub(r"(?<!\S)--[a-z][a-z-]{0,30}", r"<code>\g<0></code>", _text(text))


def _tag(name: str, text: str) -> str:
    return f"<{name}>{_text(text)}</{name}>"


def _text(text: str) -> str:
    return html.escape(clipped(text, LONGEST_TEXT))
