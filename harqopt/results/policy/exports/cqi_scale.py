"""The SNRs that an export takes the CQIs to stand for, and the MCS that a table gives each.

A downlink knows only a CQI, which gets the table's MCS at the least SNR that the CQI can mean.
`srsran_downlink` writes the result as that stack's array.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt._notes import Note
from harqopt.results.policy.carrier import packet_link_in
from harqopt.results.policy.cqi import CqiTable, cqi_snr_db
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.scenario import PolicyScenario
from harqopt.results.policy.table import PolicyTable
from harqopt.scenarios.link.options import ModemKind
from harqopt.scenarios.rates.load import load_rate_set
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.tables.dicts import TableSource

# A terminal reports for a packet that fills its band. That is taken to have a full code block,
# beyond which the size hardly matters.
_WHOLE_BAND_BITS = 8000
# A policy's smaller packets are warned of if they raise a CQI's SNR by more than this. It is about
# half the distance between two MCSs, and packets of the default size stay within it.
_MAX_RISE_DB = 0.5


@dataclass(frozen=True, eq=False)
class CqiScale:
    """What the CQIs stand for.

    Attributes:
        snr_db: (15,), the least SNR at which each CQI from 1 is reported.
        meaning: the words that complete "A CQI stands for".
        notes: on what that rests on.
        file_notes: on the reading of a user's file. They name its path, which no header holds.
    """

    snr_db: FloatArray
    meaning: str
    notes: tuple[Note, ...] = ()
    file_notes: tuple[Note, ...] = ()

    @classmethod
    def by_capacity(cls, policy: PolicyRecord) -> Self:
        """The SNR at which capacity equals each CQI's rate. No receiver decodes it below that."""
        rate = load_rate_set(CqiTable.of(policy.rate_set).name).rate
        return cls(
            np.asarray(10 * np.log10(np.expm1(np.log(2) * rate))),
            "the least SNR at which any receiver could decode its rate, by capacity",
        )

    @classmethod
    def by_modem(cls, policy: PolicyRecord, table: PolicyTable) -> Self:
        """The SNRs at which the policy's modem reports each CQI, by TS 38.214 §5.2.2.1.

        Where the table covers several gaps or sizes of packet, each CQI has the least of its SNRs.
        """
        snr_db = _least_snr_db(table.scenarios, policy.rate_set)
        bler = CqiTable.of(policy.rate_set).bler
        meaning = f"the SNR at which the policy's modem has a BLER of {bler:g} at its rate"
        reading = Note.caveat(
            f"A CQI stands for {meaning}, as in TS 38.214. A terminal that reports more than it "
            "can receive breaks the promise: give its own SNRs with --cqi-thresholds."
        )
        notes = (reading, *_on_the_modem(policy, table), *_on_small_packets(policy, table, snr_db))
        return cls(snr_db, meaning, notes)

    @classmethod
    def given(cls, source: TableSource) -> Self:
        """The user's own thresholds."""
        # The readers load Arrow, which writing a policy does not otherwise need.
        from harqopt.scenarios.thresholds.cqi import read_cqi_thresholds

        snr_db, notes = read_cqi_thresholds(source)
        return cls(snr_db, "the least SNR that was given for it", file_notes=tuple(notes))

    def indices(self, table: PolicyTable) -> IntArray:
        """The table's choice for each CQI from 1, which may be `NO_RATE`."""
        return table.lookup(self.snr_db)[0]


def _least_snr_db(scenarios: Iterable[PolicyScenario], rate_set: RateSet) -> FloatArray:
    """The least SNR at which the modem reports each CQI from 1 in any of the scenarios."""
    by_scenario = []
    for scenario in scenarios:
        first_power_db = scenario.propagation.source_power_db[0]
        by_scenario.append(cqi_snr_db(packet_link_in(scenario, rate_set), rate_set, first_power_db))
    return np.asarray(np.min(by_scenario, axis=0))


def _on_the_modem(policy: PolicyRecord, table: PolicyTable) -> Iterator[Note]:
    """Where the policy's modem may not be meant as the terminal's."""
    if policy.modem is ModemKind.SRSRAN:
        yield Note.suspect(
            "The srsran modem is the gNB's receiver, but the downlink is received by the "
            "terminal. Build the policy with --modem nr, or with the terminal's BLER curves.",
            warns=True,
        )
    gap_db = min(scenario.propagation.snr_gap_db for scenario in table.scenarios)
    if gap_db > 0:
        yield Note.caveat(
            f"The gap of {gap_db:g} dB raises the CQIs' SNRs as it does the thresholds, so it "
            "is no margin in the downlink. For one, build the policy with --margin-db."
        )


def _on_small_packets(
    policy: PolicyRecord, table: PolicyTable, snr_db: FloatArray
) -> Iterator[Note]:
    """A warning if a terminal, which reports for its whole band, does so well below `snr_db`."""
    if policy.modem is ModemKind.IDEAL:
        return
    with_large_packets = []
    for scenario in table.scenarios:
        model = replace(scenario.propagation, block_bits=_WHOLE_BAND_BITS, prbs=None, data_res=None)
        with_large_packets.append(replace(scenario, propagation=model))
    rise_db = (snr_db - _least_snr_db(with_large_packets, policy.rate_set)).max()
    if rise_db > _MAX_RISE_DB:
        yield Note.caveat(
            "The CQIs are read for the policy's small packets. A terminal reports for its whole "
            f"band, and so at up to {rise_db:.1f} dB less, which can break the limits. Give its "
            "SNRs with --cqi-thresholds, or build the policy with that much --margin-db.",
            warns=True,
        )
