"""The episode that a replay makes of a log."""

import numpy as np

from harqopt.optimizer.closed_loop.trace_episode import episode_of
from harqopt.optimizer.packet_link import link_of
from harqopt.scenarios.traces.trace import read_trace


def episode_under(setup, log):
    times = {"rtt_ms": setup.rtt_ms, "report_age_ms": setup.report_age_ms}
    rng = np.random.default_rng(0)
    link = link_of(setup.scenarios, setup.policy.rate_set)
    episode, _ = episode_of(read_trace(log), link, setup.scenario.harq, rng, **times)
    return episode
