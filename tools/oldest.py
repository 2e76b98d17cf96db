"""Print the lowest version of each library that pyproject.toml admits, as constraints for pip."""

import re
import tomllib
from collections.abc import Iterable
from pathlib import Path

PROJECT = Path(__file__).parents[1] / "pyproject.toml"
_FLOOR = re.compile(r"(?P<name>[\w.-]+)(\[[\w,-]+\])?>=(?P<version>[\d.]+)")


def pins(requirements: Iterable[str]) -> list[str]:
    """`name==version` for each `name>=version`. A requirement without a floor is an error."""
    pinned = []
    for requirement in requirements:
        floor = _FLOOR.fullmatch(requirement)
        if floor is None:
            raise ValueError(f"{requirement} has no floor to test. Write it as name>=version.")
        pinned.append(f"{floor['name']}=={floor['version']}")
    return pinned


def users_requirements() -> list[str]:
    """All that a user can install with harqopt: its dependencies, and the extra `cluster`."""
    project = tomllib.loads(PROJECT.read_text(encoding="utf-8"))["project"]
    return [*project["dependencies"], *project["optional-dependencies"]["cluster"]]


if __name__ == "__main__":
    print("\n".join(pins(users_requirements())))
