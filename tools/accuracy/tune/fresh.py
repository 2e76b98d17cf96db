"""Scores of outer loops on packets that `tune` never saw, and the best of a dense grid on them.

The grid is wider and finer than that of `tune`, and shares none of its search. Its best is chosen
with hindsight and without a margin.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from harqopt.analytics.closed_loop.engine import play
from harqopt.analytics.closed_loop.episode import Episode
from harqopt.analytics.closed_loop.failed_rounds import decoded
from harqopt.analytics.closed_loop.rules.outer_loop import OuterLoop
from harqopt.analytics.closed_loop.rules.thresholds import Thresholds
from harqopt.optimizer.closed_loop.loop_options import PRESETS
from harqopt.optimizer.closed_loop.one_scenario import OneScenario
from harqopt.optimizer.closed_loop.scores import excess, scores
from harqopt.optimizer.closed_loop.simulated_episode import conditions_of, simulated_episode
from harqopt.optimizer.packet_link import link_of
from harqopt.scenarios.fields import LOOP_FIELDS
from harqopt.scenarios.link.options import CHOICES, Choices

EPISODE_PACKETS = 250_000
# No seed of `tune` gives this stream.
_FRESH_STREAM = 2**40
# A loop's gain is its fall plus its rise.
_GAINS_DB = (0.01, 0.03, 0.06, 0.12, 0.25, 0.5, 1, 2, 3, 4.5, 7, 10, 15)
_COARSE_LOG_ODDS = np.arange(-6, 3.6, 0.4)
# So many of the best gains are played again on all the packets, around their best target.
_REFINED_GAINS = 4
_FINE_LOG_ODDS = np.arange(-0.4, 0.41, 0.04)


@dataclass(frozen=True)
class FreshChannel:
    """The channel of some arguments of `harqopt.tune`, for `packets` packets."""

    arguments: Mapping[str, Any]
    packets: int
    seed: int

    def episode(self, number: int, packets: int = EPISODE_PACKETS) -> Episode:
        """One of the channel's independent episodes."""
        loaded = self._loaded()
        scenario = replace(loaded.scenario, given={**loaded.scenario.given, **self._conditions()})
        episode, _ = simulated_episode(
            scenario,
            link_of([scenario], loaded.rate_set),
            conditions_of(scenario),
            min(packets, self.packets),
            np.random.default_rng([_FRESH_STREAM, self.seed, number]),
            rtt_ms=self.arguments["rtt_ms"],
            report_age_ms=self.arguments["report_age_ms"],
        )
        return episode

    def scores(self, loops: Sequence[OuterLoop], episodes: int | None = None) -> pd.DataFrame:
        """A row for each loop. `excess` is the largest ratio of a score to its limit."""
        totals = 0.0
        for number in range(episodes or max(self.packets // EPISODE_PACKETS, 1)):
            episode = decoded(self.episode(number))
            targets = np.array([loop.target for loop in loops])
            played = []
            for loop, inner in zip(loops, episode.link.inner_loops(targets), strict=True):
                rule = replace(loop, thresholds=loop.thresholds or Thresholds(*inner))
                played.append(play(episode, rule).block_totals.sum(axis=0))
            totals = totals + np.array(played)
        score = scores(totals)
        return pd.DataFrame(score | {"excess": excess(score, self._loaded().scenario.limits)})

    def loop(self, target: float, step_db: float) -> OuterLoop:
        """The stack's loop at a setting."""
        preset = PRESETS[self.arguments.get("outer_loop", "sionna")]
        return replace(preset, target=target, step_db=step_db)

    def dense_grid(self) -> list[OuterLoop]:
        """Fine grids of targets, at the gains that did best on a coarse one."""
        coarse = self._grid([(gain, _COARSE_LOG_ODDS) for gain in _GAINS_DB])
        found = self.scores([loop for _, loop in coarse], episodes=1)
        found["gain_db"] = [gain for gain, _ in coarse]
        found["log_odds"] = logit([loop.target for _, loop in coarse])
        peaks = []
        for gain, curve in found.groupby("gain_db"):
            fine = np.arange(curve.log_odds.min(), curve.log_odds.max() + 1e-9, 0.01)
            ltat = np.interp(fine, curve.log_odds, curve.ltat)
            log_excess = np.interp(fine, curve.log_odds, np.log(curve.excess.clip(1e-3)))
            safe_ltat = np.where(log_excess <= 0, ltat, 0)
            peaks.append((safe_ltat.max(), gain, fine[safe_ltat.argmax()]))
        best = sorted(peaks, reverse=True)[:_REFINED_GAINS]
        refined = self._grid([(gain, centre + _FINE_LOG_ODDS) for _, gain, centre in best])
        return [loop for _, loop in refined]

    def _grid(self, lines: Sequence[tuple[float, np.ndarray]]) -> list[tuple[float, OuterLoop]]:
        """The loops at some gains and log-odds of the target, where the stack accepts them."""
        is_srsran = self.arguments.get("outer_loop") == "srsran"
        loops = []
        for gain, log_odds in lines:
            for target in np.unique(expit(log_odds).clip(0, 0.499 if is_srsran else 0.99)).tolist():
                if not is_srsran or (gain < 5.28 and gain * target <= 1):
                    loops.append((gain, self.loop(target, gain * (1 - target))))
        return loops

    def _conditions(self) -> dict[str, Any]:
        return {name: self.arguments[name] for name in LOOP_FIELDS if name in self.arguments}

    def _loaded(self) -> OneScenario:
        others = (*CHOICES, *LOOP_FIELDS, "outer_loop")
        fields = {name: value for name, value in self.arguments.items() if name not in others}
        choices = Choices(*(self.arguments.get(name) for name in CHOICES))
        return OneScenario.of(fields | {"report_snr_db": 0.0}, choices)
