"""Write docs/validation.md and its plots. The exit status is 1 if a check fails."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from tools.validation.figures import paper_figures
from tools.validation.mobility import speed_mapping
from tools.validation.page import Page
from tools.validation.slopes import diversity
from tools.validation.tables import broken_targets, method_errors, quoted_numbers
from tools.validation.wideband import conformance, model_and_link

DOCS = Path(__file__).parents[2] / "docs"
SECTIONS = (
    conformance,
    model_and_link,
    method_errors,
    broken_targets,
    quoted_numbers,
    paper_figures,
    diversity,
    speed_mapping,
)


def main(folder: Path = DOCS, sections: Sequence[Callable[[Page], None]] = SECTIONS) -> int:
    page = Page(folder)
    with threadpool_limits(1):
        for section in sections:
            print(section.__name__.replace("_", " "), file=sys.stderr)
            section(page)
    print(f"{page.write()}: {page.checks - len(page.failures)} of {page.checks} checks passed")
    for claim in page.failures:
        print(f"FAILED: {claim}")
    return 1 if page.failures else 0


if __name__ == "__main__":
    sys.exit(main())
