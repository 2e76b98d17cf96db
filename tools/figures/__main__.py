"""Draw the named pictures, or all of them."""

import sys
from collections.abc import Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from tools.figures.method import method
from tools.figures.performance import performance
from tools.figures.speeds import kinds
from tools.figures.why import why
from tools.validation.page import save

IMAGES = Path(__file__).parents[2] / "docs" / "images"
PICTURES = {draw.__name__: draw for draw in (why, kinds, method, performance)}


def main(names: Sequence[str], folder: Path = IMAGES) -> int:
    if unknown := set(names) - set(PICTURES):
        print(f"There is no picture {min(unknown)}. Choose from {', '.join(PICTURES)}.")
        return 2
    with threadpool_limits(1):
        for name in names or PICTURES:
            path = folder / f"{name}.png"
            save(PICTURES[name](), path)
            print(path)
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
