"""A case of the audit: a link and a channel as a user would give them, and the episode on those."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from harqopt._arrays import BoolArray, FloatArray
from harqopt.analytics.closed_loop.controller.spec import ControllerRanges
from harqopt.analytics.closed_loop.episode import Episode
from harqopt.analytics.closed_loop.failed_rounds import decoded
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.analytics.closed_loop.simulated.conditions import Conditions
from harqopt.analytics.closed_loop.simulated.schedule import phase_at
from harqopt.optimizer.closed_loop.one_scenario import OneScenario
from harqopt.optimizer.closed_loop.simulated_episode import simulated_episode
from harqopt.optimizer.packet_link import link_of
from harqopt.results.policy import PolicyScenario
from harqopt.scenarios.link.options import CHOICES, Choices

# Every case has these, unless it gives its own.
USUAL = {
    "modem": "nr",
    "rate_set": "nr-mcs-256qam",
    "fading": "jakes",
    "carrier_ghz": 3.5,
    "rtt_ms": 4,
    "report_age_ms": 8,
    "outage_target": 1e-3,
}
# So many packets hold 400 losses at the usual target.
PACKETS = 400_000
# A terminal reports the highest CQI whose first round keeps this BLER.
CQI_BLER = 0.1


@dataclass(frozen=True)
class Case:
    """What is played. The controller is told the link, the limits and `ranges`, and nothing else.

    Attributes:
        given: the fields and options that differ from `USUAL`.
        scored_phase: if given, only the packets in this one of the conditions' phases count.
        cqi_table: if given, the reports are CQIs of this rate set.
        measures_on_packets: whether reports are measured on first rounds alone, as in an uplink
            without sounding. After a pause, the latest report is then as old as the pause.
    """

    name: str
    given: Mapping[str, Any]
    conditions: Conditions = field(default_factory=Conditions)
    packets: int = PACKETS
    scored_phase: int | None = None
    ranges: ControllerRanges | None = None
    cqi_table: str | None = None
    measures_on_packets: bool = False

    def __str__(self) -> str:
        settings = dict(self.given)
        for condition in fields(Conditions):
            if getattr(self.conditions, condition.name) != condition.default:
                settings[condition.name] = getattr(self.conditions, condition.name)
        if not isinstance(settings.get("modem", ""), str):
            settings["modem"] = "curves"
        return f"{self.name} ({', '.join(f'{name}={value}' for name, value in settings.items())})"

    def value(self, name: str) -> Any:
        return self.given.get(name, USUAL[name])

    def loaded(self) -> tuple[PolicyScenario, PacketLink]:
        values = {**USUAL, "report_snr_db": 0, **self.given}
        choices = Choices(**{name: values.pop(name) for name in CHOICES})
        one = OneScenario.of(values, choices)
        return one.scenario, link_of([one.scenario], one.rate_set)

    def cqi_snr_db(self) -> FloatArray | None:
        """The SNR from which on CQI 1 to 15 are reported, if the reports are CQIs."""
        if self.cqi_table is None:
            return None
        _, link = replace(self, given={**self.given, "rate_set": self.cqi_table}).loaded()
        return link.inner_loop_thresholds(CQI_BLER)[1]

    def is_scored(self, episode: Episode) -> BoolArray:
        """Which of the episode's packets count."""
        if self.scored_phase is None:
            return np.ones(len(episode.packets), bool)
        return phase_at(self.conditions.phases, episode.time_s) == self.scored_phase


def episode_of(case: Case) -> Episode:
    """The case's packets, decoded as every candidate. Its name seeds the draws."""
    scenario, link = case.loaded()
    episode, _ = simulated_episode(
        scenario,
        link,
        case.conditions,
        case.packets,
        np.random.default_rng(zlib.crc32(case.name.encode())),
        rtt_ms=case.value("rtt_ms"),
        report_age_ms=case.value("report_age_ms"),
    )
    if case.measures_on_packets:
        episode = _measured_on_packets(episode, case.value("report_age_ms"))
    return decoded(episode)


def _measured_on_packets(episode: Episode, age_ms: float) -> Episode:
    """The episode with the SNRs of its first rounds as reports. Only its first report stays."""
    time_s = np.r_[episode.report_time_s[0], episode.time_s]
    report_db = np.r_[episode.report_db[0], episode.snr_db]
    known_until_s = episode.time_s - age_ms / 1e3 + episode.slack_s
    packets = replace(episode.packets, report=time_s.searchsorted(known_until_s) - 1)
    return replace(episode, packets=packets, report_time_s=time_s, report_db=report_db)
