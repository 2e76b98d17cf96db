"""The validation page as it is built: text, tables, plots and checks."""

import io
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

# Palette images of this resolution are sharp on a page and take about 15 kB each.
DPI, PALETTE_SIZE = 100, 192


@dataclass
class Page:
    folder: Path
    blocks: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    checks: int = 0

    def heading(self, title: str, level: int = 2) -> None:
        self.blocks.append(f"{'#' * level} {title}")

    def text(self, words: str) -> None:
        self.blocks.append(textwrap.fill(" ".join(words.split()), 100, break_on_hyphens=False))

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        first, *rest = (f"| {' | '.join(map(str, line))} |" for line in (header, *rows))
        self.blocks.append("\n".join([first, f"|{'---|' * len(header)}", *rest]))

    def plot(self, figure: Figure, name: str, description: str) -> None:
        path = self.folder / "images" / f"validation-{name}.png"
        save(figure, path)
        self.blocks.append(f"![{description}](images/{path.name})")

    def check(self, claim: str, holds: object) -> None:
        self.checks += 1
        if not holds:
            self.failures.append(claim)
        self.text(f"- {'Passed' if holds else '**FAILED**'}: {claim}")

    def write(self) -> Path:
        verdict = (
            f"**{len(self.failures)} of {self.checks} checks FAILED.**"
            if self.failures
            else f"All {self.checks} checks passed."
        )
        opening = (
            "This page checks harqopt against independent references. The first two sections "
            "compare [wideband links](wideband.md) with 3GPP's requirements and with the "
            "bit-level link. The others compare [the paper's methods](paper.md) with the exact "
            "result, under the ideal code. They use the paper's terms: a *round* is one "
            "transmission, the *outage* is the residual BLER, and the *LTAT* is the throughput. "
            f"`make figures` writes this page. {verdict}"
        )
        path = self.folder / "validation.md"
        blocks = ["# Validation", textwrap.fill(opening, 100, break_on_hyphens=False), *self.blocks]
        path.write_text("\n\n".join(blocks) + "\n", encoding="utf-8")
        return path


def save(figure: Figure, path: Path) -> None:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=DPI)
    path.parent.mkdir(parents=True, exist_ok=True)
    image = Image.open(buffer).convert("RGB")
    image.quantize(PALETTE_SIZE, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def panels(x_label: str, y_label: str, titles: Sequence[str] = ("",)) -> tuple[Figure, list[Axes]]:
    """A figure with a panel for each title, side by side on one y axis."""
    figure = Figure(figsize=(3.6 + 3.2 * len(titles), 3.9), layout="constrained")
    axes = list(figure.subplots(1, len(titles), sharey=True, squeeze=False)[0])
    for panel, title in zip(axes, titles, strict=True):
        panel.set_xlabel(x_label)
        panel.set_title(title, fontsize="medium")
        panel.grid(color="0.9")
    axes[0].set_ylabel(y_label)
    return figure, axes


def add_legend(figure: Figure) -> None:
    """One legend, beside the plot, for the labels of the first panel."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside right upper", frameon=False, fontsize="small")
