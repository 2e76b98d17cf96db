"""What a controller delivers against the mean SNR, for its page.

A controller has no rows that could be drawn. So it is played on a few simulated channels, beside
the usual outer loop, and `results.report.pages.adaptive` draws the scores.
"""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from harqopt.analytics.closed_loop.controller.rule import Controller
from harqopt.analytics.closed_loop.engine import Rule
from harqopt.analytics.closed_loop.simulated.amplitudes import Motion
from harqopt.analytics.closed_loop.simulated.conditions import Conditions
from harqopt.analytics.closed_loop.simulated.flat import FlatFading
from harqopt.analytics.closed_loop.simulated.simulate import SimulatedChannel, simulate
from harqopt.optimizer.closed_loop.compare import compare
from harqopt.optimizer.closed_loop.loop_options import PRESETS
from harqopt.optimizer.closed_loop.verdicts import unavoidable_loss
from harqopt.optimizer.packet_link import link_of
from harqopt.optimizer.policy.adaptive.scenario import scenario_of
from harqopt.results.policy import AdaptivePolicy
from harqopt.results.report.pages.policy.adaptive import CONTROLLER, LOOP, ControllerCurves
from harqopt.scenarios.result_tables import LEAST_OUTAGE

# Each channel gets this many packets. More would resolve lower targets, and slow the page down.
PACKETS = 100_000
# A curve has this many means.
MEANS = 5
# Without ranges, the curves span these means, at about 3 and 30 km/h on 3.5 GHz.
_USUAL_SNR_DB = (5.0, 25.0)
_USUAL_DOPPLER_HZ = (10.0, 100.0)
_SEED = 0


def controller_curves(
    policy: AdaptivePolicy, advance: Callable[[int, int], None]
) -> ControllerCurves:
    """Play both rules at the ends of the range of speeds, under the deepest fading in range."""
    ranges, scenario = policy.ranges, scenario_of(policy)
    link = link_of([scenario], policy.rate_set)
    # Jakes fading needs 2m to be whole.
    m = math.ceil(2 * ranges.m[0]) / 2 if ranges.m else 1.0
    means_db = np.unique(np.linspace(*ranges.snr_db or _USUAL_SNR_DB, MEANS)).tolist()
    dopplers_hz = sorted(set(ranges.doppler_hz or _USUAL_DOPPLER_HZ))
    rules: dict[str, Rule] = {CONTROLLER: Controller(policy.spec), LOOP: PRESETS["sionna"]}

    rows = []
    channels = list(product(dopplers_hz, means_db))
    for number, (doppler_hz, snr_db) in enumerate(channels):
        advance(number, len(channels))
        timing = policy.rtt_ms, policy.report_age_ms
        channel = SimulatedChannel(
            snr_db, FlatFading(m), Motion(doppler_hz), *timing, scenario.harq
        )
        episode = simulate(channel, link, Conditions(), PACKETS, np.random.default_rng(_SEED))
        scores = [result.row for result in compare(episode, rules, policy.limits)]
        least_outage = unavoidable_loss(episode, scores, policy.limits.get("outage_target", 1))
        of_channel = {"doppler_hz": doppler_hz, "snr_db": snr_db, LEAST_OUTAGE: least_outage}
        rows += [{**of_channel, **row} for row in scores]
    return ControllerCurves(m, PACKETS, str(rules[LOOP]), rows)
