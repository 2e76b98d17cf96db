"""A controller in C: `controller.h.in`, filled in with a spec's constants and tables.

The export puts its comments, an include guard and <stdint.h> and <string.h> around this.
"""

import textwrap
from importlib import resources
from typing import Any

from numpy.typing import NDArray

from harqopt.analytics.closed_loop.controller import tuning
from harqopt.analytics.closed_loop.controller.spec import (
    CQIS,
    FAILURE_CODES,
    SHARE_STEPS,
    STATE_MEMBERS,
    ControllerSpec,
)

_WIDTH = 100


def c_text(spec: ControllerSpec, name: str) -> str:
    """The types, tables and calls, whose names start with the C identifier `name`."""
    shared = {key: value for key, value in vars(tuning).items() if key.isupper()}
    shared |= {"CQIS": CQIS, "FAILURE_CODES": FAILURE_CODES, "SHARE_STEPS": SHARE_STEPS}
    own = {key.upper(): value for key, value in spec.constants._asdict().items()}
    parts = {
        "@STATE_MEMBERS@": "\n".join(f"    int64_t {member};" for member in STATE_MEMBERS),
        "@CONSTANTS@": "\n".join(_macro(key, value) for key, value in (own | shared).items()),
        "@ARRAYS@": "\n\n".join(_array(key, one) for key, one in spec.arrays._asdict().items()),
        "@NAME@": name.upper(),
        "@name@": name,
    }
    text = resources.files(__package__).joinpath("controller.h.in").read_text("ascii")
    for mark, part in parts.items():
        text = text.replace(mark, part)
    return text


def _macro(key: str, value: int) -> str:
    literal = f"INT64_C({value})" if value >= 0 else f"(-INT64_C({-value}))"
    return f"#define @NAME@_{key} {literal}"


def _array(key: str, values: NDArray[Any]) -> str:
    numbers = ", ".join(map(str, values.tolist()))
    lines = textwrap.fill(numbers, _WIDTH, initial_indent="    ", subsequent_indent="    ")
    return f"static const {values.dtype}_t @name@_{key}_[{len(values)}] = {{\n{lines}\n}};"
