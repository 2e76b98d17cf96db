"""Scenarios with a demand, and whether they meet it at any SNR that one asks about.

`Service.best` answers as `optimize` would, or `outage` where the rate is given. So whatever SNR is
reported, those commands bear it out. Only `snr_db` moves: gains, powers and a report stay as given.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt.analytics.metrics import Outage
from harqopt.analytics.model import Accuracy, Mcs
from harqopt.optimizer.channels import Group, channel_of
from harqopt.optimizer.sweep.solve import best_mcs, given_mcs
from harqopt.scenarios.checks.row_rules import power_offsets
from harqopt.scenarios.fields import LINKS, MAX_LINK_DB, MIN_LINK_DB
from harqopt.scenarios.link.options import FadingKind

# Every SNR that is tried has this many decimals, so that the one in a file is the one checked.
DECIMALS = 3
STEP_DB = 10.0**-DECIMALS
DB_PER_NEPER = 10 / np.log(10)
# This stands in for a throughput of 0, so that its logarithm stays finite.
_TINY = 1e-300


def on_lattice(snr_db: FloatArray) -> FloatArray:
    """The nearest SNRs with `DECIMALS` decimals."""
    return np.round(snr_db, DECIMALS)


def shannon_db(rate: FloatArray) -> FloatArray:
    """The SNR in dB whose capacity is `rate`, 10 log10(2^R - 1), in a form that cannot overflow."""
    nats = np.maximum(rate, _TINY) * np.log(2)
    return np.asarray(DB_PER_NEPER * (nats + np.log(-np.expm1(-nats))))


@dataclass(frozen=True, eq=False)
class Trial:
    """How n scenarios fare at one SNR each.

    Attributes:
        met: whether the demand and the limits are surely met.
        surplus_db: a guide to the crossing, which is 0 there and rises with the SNR; NaN if no rate
            meets the limits.
        mcs: what is sent.
        demand_share: the demand over the throughput.
        certain: False where the model could not keep its promise.
    """

    met: BoolArray
    surplus_db: FloatArray
    mcs: Mcs
    demand_share: FloatArray
    certain: BoolArray


@dataclass(frozen=True, eq=False)
class Service:
    """The n scenarios of a group at an `snr_db` of 0, with their demands. `rows` index them.

    Attributes:
        rate_is_given: whether each scenario sends its own rate, and not the best one.
        demand_factor: multiplies every demand.
    """

    group: Group
    rate_is_given: bool
    demand_factor: float = 1.0

    def __len__(self) -> int:
        return len(self.group.batch)

    @property
    def rate_is_free(self) -> bool:
        return not self.rate_is_given and self.group.batch.link_options.rate_set is None

    @property
    def is_noisy(self) -> bool:
        """Whether outages have a sampling error, which a link without fading is spared."""
        return self.group.model.sampled and self.group.setup.fading is not FadingKind.NONE

    @cached_property
    def range_db(self) -> tuple[FloatArray, FloatArray]:
        """The least and the most `snr_db` (n,) at which every link is within the model's range."""
        batch, setup = self.group.batch, self.group.setup
        levels_db = [batch.gain_db]
        for position, link in enumerate(LINKS[: setup.snr_db.shape[1]]):
            levels_db.append(batch.gain_db[:, position, None] + power_offsets(batch, link))
        level_db = np.hstack(levels_db)
        combining_db = 0.0 if setup.needs_wideband else 10 * np.log10(setup.rx_antennas)
        least_db = MIN_LINK_DB - level_db.min(axis=1)
        most_db = MAX_LINK_DB - level_db.max(axis=1) - combining_db
        least_steps, most_steps = np.ceil(least_db / STEP_DB), np.floor(most_db / STEP_DB)
        return on_lattice(least_steps * STEP_DB), on_lattice(most_steps * STEP_DB)

    @cached_property
    def _demands(self) -> tuple[FloatArray, FloatArray]:
        """`min_ltat`, and `min_throughput_mbps` in bits to a symbol; 0 where there is none."""
        batch = self.group.batch
        in_mbps = np.zeros(len(batch))
        if "min_throughput_mbps" in batch.given:
            in_mbps = np.nan_to_num(batch.value("min_throughput_mbps") / batch.megasymbols)
        return self.demand_factor * batch.value("min_ltat", 0.0), self.demand_factor * in_mbps

    def demand(self, rows: IntArray, mcs: Mcs | None = None) -> FloatArray:
        """The LTAT that is needed. Mbit/s count the bits that the packets of `mcs` really carry."""
        min_ltat, in_mbps = self._demands
        carried_share = 1.0 if mcs is None else mcs.carried_share
        return np.maximum(min_ltat[rows], in_mbps[rows] / carried_share)

    def at(self, rows: IntArray, snr_db: FloatArray) -> Group:
        """The scenarios `rows`, which may repeat, each at its own SNR."""
        batch = self.group.batch.take(rows).replace(snr_db=snr_db)
        setup = batch.setup()
        limits = self.group.limits.take(rows)
        return Group(rows, batch, setup, channel_of(setup), limits, self.group.model)

    def best(self, rows: IntArray, snr_db: FloatArray) -> Trial:
        """The trial of the given rate, or else of the one that `optimize` chooses."""
        group = self.at(rows, snr_db)
        if self.rate_is_given:
            mcs = given_mcs(group)
            outage = group.model.outage(group.channel, mcs, Accuracy())
            return replace(
                self.judged(rows, mcs, outage), certain=group.model.promise.is_kept_by(outage)
            )
        choice, mcs = best_mcs(group)
        if self.rate_is_free:
            mcs = replace(mcs, gap_db=group.batch.snr_gap_db)
        ltat, demand = self.sure_ltat(rows, mcs, choice.outage), self.demand(rows, mcs)
        layers = np.maximum(mcs.layers, 1)
        surplus_db = shannon_db(ltat / layers) - shannon_db(demand / layers)
        share = demand / np.maximum(ltat, _TINY)
        return Trial(ltat >= demand, surplus_db, mcs, share, choice.certain)

    def sending(self, rows: IntArray, snr_db: FloatArray, mcs: Mcs) -> Trial:
        """The trial of one MCS for each row, which is evaluated just closely enough to judge it."""
        group = self.at(rows, snr_db)
        accuracy = Accuracy(None, group.limits.needs(group.model.promise))
        return self.judged(rows, mcs, group.model.outage(group.channel, mcs, accuracy))

    def judged(self, rows: IntArray, mcs: Mcs, outage: Outage) -> Trial:
        """The trial of an MCS with a known outage. The surplus is that of its tightest limit."""
        share = self.demand(rows, mcs) / np.maximum(self.sure_ltat(rows, mcs, outage), _TINY)
        excess = np.maximum(
            self.group.limits.take(rows).excess(outage), np.log(np.maximum(share, _TINY))
        )
        return Trial(
            excess <= 0, -DB_PER_NEPER * excess, mcs, share, np.ones(len(rows), dtype=bool)
        )

    def sure_ltat(self, rows: IntArray, mcs: Mcs, outage: Outage) -> FloatArray:
        """The LTAT if every outage is higher by its error."""
        highest = np.minimum(outage.probability + outage.error, 1)
        return self.group.limits.harq.take(rows).throughput(mcs.total_rate, highest)
