"""What to tell the user about a policy's classes: their edges, and what their promise rests on."""

from collections.abc import Iterator

from harqopt._notes import Note
from harqopt.optimizer.policy.classes.values import MAX_ENUMERATED, every_value, is_proved
from harqopt.results.policy import Policy
from harqopt.results.policy.classes.scenarios import one_for_each_cover
from harqopt.results.policy.scenario import value_text
from harqopt.scenarios.link.options import ModemKind


def on_classes(policy: Policy) -> Iterator[Note]:
    """A note on where the classes end, and on whether their insides are proved or checked."""
    field = policy.classes
    if field is None:
        return
    pairs = [
        (scenario, table.value_class)
        for table in policy.tables
        if table.value_class
        for scenario in one_for_each_cover(table.scenarios, field)
    ]
    unproved = [pair for pair in pairs if not is_proved(*pair, searched=bool(policy.search))]
    searched = [one for scenario, one in unproved if every_value(scenario, one) is None]
    if not unproved:
        basis = "An edge of each class is proved to be its worst value."
    elif not searched:
        basis = "Each table was checked at every value of its class."
    else:
        basis = "Each class was searched for its worst values, which is a check and not a proof."
    low = value_text(min(value_class.low for _, value_class in pairs))
    high = value_text(max(value_class.high for _, value_class in pairs))
    yield Note.finding(f"{basis} There is no rate where {field} is outside {low} to {high}.")
    if searched and searched[0].is_whole and policy.modem is not ModemKind.IDEAL:
        yield Note.caveat(
            f"only a sample of the values of {field} from {searched[0].text} was checked, as in "
            f"any class of over {MAX_ENUMERATED}. A real code changes in steps with the packet's "
            "size, so another value may break a limit. Use narrower classes, or give the values "
            "that you send to `harqopt assess`.",
            warns=True,
        )
