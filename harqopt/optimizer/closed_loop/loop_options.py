"""From a user's options to an outer loop: a stack's settings, and any of the user's own."""

from dataclasses import replace
from typing import Any

from harqopt.analytics.closed_loop.rules.outer_loop import OuterLoop
from harqopt.errors import InputError
from harqopt.scenarios.fields import Field, WorkOrder
from harqopt.scenarios.text.cells import parse_option
from harqopt.scenarios.text.problems import quoted

# The defaults of Sionna 2.2 and of srsRAN's uplink.
PRESETS = {
    "sionna": OuterLoop("sionna", target=0.1, step_db=1.0, bound_db=20.0),
    "srsran": OuterLoop("srsran", target=0.01, step_db=0.099, bound_db=5.0, stops_at_ends=True),
}
# The option that replaces each attribute of a preset.
_OPTIONS = {
    "target": Field(
        "loop_target",
        "the first round's BLER",
        WorkOrder.LIMIT,
        0,
        1,
        exclusive=True,
        fraction=True,
    ),
    "step_db": Field("loop_step_db", "the fall per NACK", WorkOrder.LIMIT, 0, 20, unit="dB"),
    "bound_db": Field("loop_bound_db", "the largest offset", WorkOrder.LIMIT, 0, 100, unit="dB"),
}


def outer_loop_of(preset: object, **own: object) -> OuterLoop:
    """The loop of a preset. Those of the `own` settings that are not None replace the preset's.

    Raises:
        InputError: for an unknown preset, or a setting outside its range.
    """
    name = str(preset).lower()
    if name not in PRESETS:
        raise InputError(
            f"--outer-loop: {quoted(preset)} is not {' or '.join(PRESETS)}. For another loop, "
            "give --loop-target, --loop-step-db and --loop-bound-db."
        )
    given: dict[str, Any] = {
        attribute: parse_option(_OPTIONS[attribute], value)
        for attribute, value in own.items()
        if value is not None
    }
    if not given:
        return PRESETS[name]
    return replace(PRESETS[name], name="your own", **given)
