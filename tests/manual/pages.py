"""Markdown pages taken apart: code blocks, headings and links."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

_FENCED = re.compile(r"^```(\w*) ?([^\n]*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_DECIMAL = re.compile(r"(\d+\.\d+(?:e[-+]\d+)?)")
# Beyond the last digit shown, numbers may differ by as much as the optimiser's promise allows.
RELATIVE_SLACK = 1e-4
_NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)")
# How far a refitted modem may move what is sampled: a chance, by a factor; a threshold, in dB; and
# any number, as a share. Chances below the last number are all alike.
CHANCE_FACTOR, THRESHOLD_SLACK_DB, SAMPLED_SLACK, MIN_CHANCE = 3, 0.5, 0.1, 1e-9


@dataclass(frozen=True)
class Block:
    """A fenced block. After the language comes its `mark`: `not-run`, `sampled`, `file=NAME`."""

    place: str
    language: str
    mark: str
    text: str


def blocks(page: Path) -> list[Block]:
    text = page.read_text("utf-8")
    return [
        Block(f"{page.name}:{len(text[: found.start()].splitlines()) + 1}", *found.groups())
        for found in _FENCED.finditer(text)
    ]


def prose(page: Path) -> str:
    return _FENCED.sub("", page.read_text("utf-8"))


def anchors(page: Path) -> set[str]:
    """The headings as GitHub names them in links."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def local_links(page: Path) -> list[tuple[Path, str]]:
    """The file and the anchor of every link and picture within the project."""
    text = re.sub(r"`[^`]*`", "", prose(page))
    targets = (target.partition("#") for target in re.findall(r"\]\((?!https?:)(\S+?)\)", text))
    return [(page.parent / name if name else page, anchor) for name, _, anchor in targets]


def shows(shown: str, printed: str, *, sampled: bool = False) -> bool:
    """Whether `shown` is `printed`, but for spacing, last digits and `...` for lines left out.

    At the end of a line, `...` stands for the rest of it.
    Numbers that are `sampled` need only be near.
    """
    return _lines_match(_lines(shown), _lines(printed), _alike if sampled else _same)


def _lines(text: str) -> list[str]:
    return [" ".join(line.split()) for line in text.splitlines() if line.strip()]


def _lines_match(shown: list[str], printed: list[str], same: Callable[[str, str], bool]) -> bool:
    if not shown:
        return not printed
    first, *rest = shown
    if first == "...":
        return any(_lines_match(rest, printed[skip:], same) for skip in range(len(printed) + 1))
    if not printed:
        return False
    line = printed[0]
    if first.endswith(" ..."):
        line = " ".join([*line.split()[: len(first.split()) - 1], "..."])
    return same(first, line) and _lines_match(rest, printed[1:], same)


def _alike(shown: str, printed: str) -> bool:
    ours, theirs = _NUMBER.split(shown), _NUMBER.split(printed)
    return ours[::2] == theirs[::2] and all(map(_near, ours[1::2], theirs[1::2]))


def _near(shown: str, printed: str) -> bool:
    if "e" in shown:
        low, high = sorted(max(float(probability), MIN_CHANCE) for probability in (shown, printed))
        return high <= CHANCE_FACTOR * low
    slack = THRESHOLD_SLACK_DB if len(shown.partition(".")[2]) <= 1 else 0
    return math.isclose(float(shown), float(printed), rel_tol=SAMPLED_SLACK, abs_tol=slack)


def _same(shown: str, printed: str) -> bool:
    ours, theirs = _DECIMAL.split(shown), _DECIMAL.split(printed)
    return ours[::2] == theirs[::2] and all(map(_close, ours[1::2], theirs[1::2]))


def _close(shown: str, printed: str) -> bool:
    """Few digits, as in a threshold of 5.3 dB, must be equal; the last of many may be one off."""
    _, digits, exponent = Decimal(shown).as_tuple()
    last_digit = 1.01 * 10.0**exponent if len(digits) > 3 else 0
    return math.isclose(float(shown), float(printed), rel_tol=RELATIVE_SLACK, abs_tol=last_digit)
