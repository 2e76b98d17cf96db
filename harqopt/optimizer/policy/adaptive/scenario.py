"""From a controller's link to an ordinary scenario on reports, which the numerics take."""

from collections.abc import Mapping

from harqopt.errors import InputError
from harqopt.optimizer.policy.plan import plan_tables
from harqopt.results.policy import PolicyScenario
from harqopt.results.policy.adaptive.link import AdaptiveLink


def scenario_of(link: AdaptiveLink, fields: Mapping[str, object] | None = None) -> PolicyScenario:
    """The link on the channel that `fields` give.

    Where they lack the mean SNR or the motion, placeholders stand in. Those serve for the link
    alone, so a caller that draws channels must give both.

    Raises:
        InputError: if the fields are not valid beside the link's, or have several values.
    """
    scenarios = link.scenarios(fields)
    several = [name for name, axis in scenarios.axes.items() if len(axis) > 1]
    if several:
        raise InputError(f"{several[0]} has several values, but one channel is played. Give one.")
    return plan_tables(scenarios, ())[0].scenarios[0]
