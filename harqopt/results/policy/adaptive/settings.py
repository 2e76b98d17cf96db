"""What a controller assumes of a stack: as a file of settings, or as notes on its header."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from harqopt._notes import Note
from harqopt.analytics.channel import Combining
from harqopt.errors import InputError
from harqopt.results.policy.adaptive.record import AdaptiveRecord
from harqopt.results.policy.exports.settings import files, srsran
from harqopt.results.policy.exports.settings.assumed import Chooser, StackSettings
from harqopt.results.policy.scenario import fields_text
from harqopt.scenarios.link.direction import Direction


def controller_settings(
    policy: AdaptiveRecord, stack: str, direction: Direction | None
) -> tuple[str, tuple[Note, ...]]:
    """The file for a controller, and its notes.

    Raises:
        InputError: for what the stack cannot be set to.
    """
    directions = _assumed_by_controller(policy, direction)
    title = files.configuration_of(stack).title
    about = [
        f"Settings for {title}, for a controller built by harqopt {policy.version}.",
        f"Given: {fields_text(policy.fields)}",
    ]
    note = files.only_with("the controller", stack, directions)
    return files.settings_text(stack, directions, about, [note])


def controller_notes(policy: AdaptiveRecord) -> Iterator[Note]:
    """The defaults that would void a controller's promise, in each stack that can be set for it.

    A controller's header is the same for every stack, so no stack is named with it. It may go into
    neither of these, so the notes do not warn, and the header itself holds them.
    """
    directions = _assumed_by_controller(policy, None)
    for stack in files.CONFIGURATIONS:
        # A stack that lacks the rate set or the rounds is not where this controller goes.
        with suppress(InputError):
            yield replace(files.voiding_defaults(stack, directions), warns=False)


def _assumed_by_controller(
    policy: AdaptiveRecord, direction: Direction | None
) -> list[StackSettings]:
    """What the controller assumes of the direction named, or else of each that it can run in."""
    chosen = [direction] if direction else list(Direction)
    if direction is None and policy.rate_set.name in srsran.PRECODED_MCS_TABLES:
        chosen = [Direction.UPLINK]
    setup = policy.scenarios().batch().setup()
    return [
        StackSettings(
            direction=one,
            chooser=Chooser.CONTROLLER,
            rate_set=policy.rate_set,
            rounds=policy.rounds,
            combining=Combining.CHASE if setup.chase else Combining.IR,
            modem=policy.modem,
            max_mcs=int(policy.spec.arrays.indices.max()),
            layers=max(setup.ranks),
            has_power_offsets=bool(setup.source_power_db.any()),
        )
        for one in chosen
    ]
