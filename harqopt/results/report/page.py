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
from harqopt.results.report.cells import heading
from harqopt.results.report.style import Chart, clipped
from harqopt.results.report.wording import ANY_INDEX, sentences
from harqopt.scenarios.text.problems import quoted

# A page shows at most this many characters of any one text, so that its size is bounded.
MAX_TEXT_LENGTH = 1200
# A table's cell with more characters than this may wrap. Shorter ones stay on one line.
_MAX_UNWRAPPED_LENGTH = 20
# A cell that matches this is a number, or a bound on one.
_NUMBER = re.compile(r"(below )?[-+−]?[0-9][0-9,.]*(e[-+][0-9]+)?%?")
# A plot may be asked for by the words on its axis, or by its column.
_PLOTS_BY_WORDS = {
    "throughput": ("ltat",),
    "throughput-mbps": ("mbps",),
    "residual-bler": ("outage",),
    "first-round-bler": ("bler",),
    "outage-1": ("bler",),
    **dict.fromkeys(("mcs", "cqi", "modcod", "rate-index"), ("mcs", "staircase")),
}
_OUTDATED_IMAGE = "Outdated: its model has been corrected since. Build or compute it again."


@dataclass(frozen=True)
class Listing:
    """A small table of text. `index_name` is what engineers call its column rate_index."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    index_name: str = ANY_INDEX


@dataclass(frozen=True)
class Report:
    """What a page holds. All its text is plain; the first chart is the main one.

    Attributes:
        title: what kind of page this is.
        finding: a sentence or two on what can be carried, and on what limits it.
        notes: what to beware of, the gravest first. That one closes the finding.
        conditions: the limits and the model, which every image states.
        scenario: each field, or other fact about the run, in words.
        outdated: the warning, if the numbers are of a model that has been corrected since. It
            opens the page, and every image states it.
        routine: those of the notes that the command prints only with `--verbose`.
        source: the name of the file that the result was read from, if any.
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
    routine: Sequence[str] = ()
    source: str = ""

    @property
    def image_conditions(self) -> str:
        """What a plot must state when it stands alone."""
        return f"{_OUTDATED_IMAGE} {self.conditions}" if self.outdated else self.conditions

    def chart(self, name: str | None, option: str = "--plot") -> Chart:
        """The chart `name`, or else the main one. The user gave the name as `option`."""
        if not self.charts:
            place = self.source or "result"
            raise InputError(f"{place}: there is nothing to plot. The .html report says why.")
        if name is None:
            return self.charts[0]
        by_name = {chart.name: chart for chart in self.charts}
        words = _as_name(name)
        by_title = {_as_name(chart.title): chart for chart in self.charts}
        for spelling in (name, words, *_PLOTS_BY_WORDS.get(words, ())):
            if spelling in by_name:
                return by_name[spelling]
        if words in by_title:
            return by_title[words]
        names = ", ".join(by_name)
        raise InputError(f"{option}: this report has no plot {quoted(name)}. Choose from {names}.")


def _as_name(words: str) -> str:
    return re.sub("[ _]", "-", words.strip().lower())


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
    else:
        data = report.chart(plot).image(kind, report.image_conditions)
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

    origin = f"From {report.source}." if report.source else ""
    template = resources.files(__package__).joinpath("page.html").read_text("utf-8")
    return Template(template).substitute(
        title=_text(report.title),
        window_title=_text(" · ".join(filter(None, [report.title, report.source]))),
        summary=_text(sentences([report.summary, origin])),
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
    classes = [
        _column_class([row[at] for row in listing.rows]) for at in range(len(listing.headers))
    ]
    header = _table_row(
        "th", [_header(name, listing.index_name) for name in listing.headers], classes
    )
    body = "\n".join(
        _table_row("td", [_text(cell) for cell in row], classes) for row in listing.rows
    )
    return (
        f"<section>{_tag('h2', listing.title)}{caption}"
        f'<div class="scrolls"><table><thead>{header}</thead>\n'
        f"<tbody>{body}</tbody></table></div></section>"
    )


def _column_class(cells: Sequence[str]) -> str:
    """The attribute by which the style sheet lays out a column of numbers or of sentences."""
    if any(len(cell) > _MAX_UNWRAPPED_LENGTH for cell in cells):
        return ' class="wordy"'
    if any(_NUMBER.fullmatch(cell) for cell in cells):
        return ' class="number"'
    return ""


def _header(name: str, index_name: str) -> str:
    """A column's header: an engineer's words, if there are any, above the column's own name."""
    # A long name may go on in another line after an underscore, so that the table stays narrow.
    own_name = _text(name).replace("_", "_<wbr>")
    words = heading(name, index_name)
    return f"{_text(words)}<small>{own_name}</small>" if words else own_name


def _table_row(cell_tag: str, escaped_cells: Sequence[str], classes: Sequence[str]) -> str:
    cells = (
        f"<{cell_tag}{attribute}>{cell}</{cell_tag}>"
        for cell, attribute in zip(escaped_cells, classes, strict=True)
    )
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
