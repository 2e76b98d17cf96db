"""A page as a reader sees it, and the plots as matplotlib drew them."""

from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pytest
from matplotlib.figure import Figure

from harqopt.optimizer.report import build_report
from harqopt.scenarios import ReadOptions


class Page(HTMLParser):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self.tags: list[tuple[str, dict[str, str | None]]] = []
        self.texts: list[str] = []
        self.source = path.read_text("utf-8")
        self.feed(self.source)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts += filter(None, [data.strip()])

    @property
    def plots(self) -> list[str | None]:
        return [attributes["id"] for tag, attributes in self.tags if tag == "figure"]


@pytest.fixture
def page(cli):
    """Run `harqopt report FILE ... -o page.html`, and read the page."""

    def run(*arguments: object) -> Page:
        outcome = cli("report", *arguments, "-o", "page.html")
        assert outcome.status == 0, outcome.err
        return Page(Path("page.html"))

    return run


@pytest.fixture
def built():
    return lambda path, **flags: build_report(Path(path), flags, (), ReadOptions())


@pytest.fixture
def image(cli):
    """All the text of a plot that is saved alone, in one line."""

    def run(*arguments: object) -> str:
        outcome = cli("report", *arguments, "-o", "alone.svg")
        assert outcome.status == 0, outcome.err
        return " ".join(" ".join(ElementTree.parse("alone.svg").getroot().itertext()).split())

    return run


@pytest.fixture
def drawn():
    """The axes of one plot of a file's report."""

    def draw(path, plot=None, axes=(), **flags):
        chart = build_report(Path(path), flags, axes, ReadOptions()).chart(plot)
        chart.draw(plotted := Figure().add_subplot())
        return plotted

    return draw
