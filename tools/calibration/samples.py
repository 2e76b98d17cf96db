"""The played packets as the model sees them: traits for each setup, and features for each SNR."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from harqopt._arrays import IntArray
from harqopt._numba.compiled import compiled
from harqopt._numba.f32x16 import WIDTH, Singles, load, padded, store
from harqopt.analytics.modems.nr.features import (
    FEATURES,
    LOG_STRONGEST,
    SoftBuffer,
    add_round,
    clear,
    new_buffer,
)
from harqopt.analytics.modems.nr.layout import Layout, describe
from harqopt.analytics.nr_link.transport import redundancy_versions
from tools.calibration.packets import Played

# With few bits left unknown, the decoder guesses them right at times, however faint they are, and
# a staircase can run away downwards. Packets below this strength are left out of the fit.
FAINTEST = 1e-4


class Samples(NamedTuple):
    """Arrays with a first axis over setups. All but the traits have a last axis over SNRs."""

    traits: Singles
    features: Singles
    packets: Singles
    lost: Singles

    def take(self, setups: IntArray) -> Samples:
        """Those of some setups."""
        return Samples(*(array[setups] for array in self))


def samples_of(batch: Sequence[Played], tables: Mapping[int, Singles]) -> Samples:
    """The samples of setups, given the table of strengths for each modulation order."""
    columns = len(batch[0].packets)
    traits = []
    features = np.zeros((len(batch), FEATURES, padded(columns)), np.float32)
    for played, out in zip(batch, features, strict=True):
        setup = played.setup
        layout, each_round = describe(setup.transport, chase=setup.chase)
        traits.append(each_round[setup.rounds - 1])
        snr = np.zeros((setup.rounds, padded(columns)), np.float32)
        snr[:, :columns] = played.snr
        versions = np.array(redundancy_versions(setup.rounds, chase=setup.chase))
        table = tables[setup.order]
        _last_features(snr, versions, layout, table, new_buffer(layout, len(table)), out)
    is_used = features[:, LOG_STRONGEST, :columns] > np.log(FAINTEST)
    return Samples(
        np.array(traits, np.float32),
        features[..., :columns],
        np.array([played.packets for played in batch], np.float32) * is_used,
        np.array([played.lost for played in batch], np.float32) * is_used,
    )


@compiled
def _last_features(
    snr: Singles,
    versions: IntArray,
    layout: Layout,
    table: Singles,
    buffer: SoftBuffer,
    out: Singles,
) -> None:
    columns = snr.shape[1]
    for first in range(0, columns, WIDTH):
        clear(buffer)
        for k in range(len(versions)):
            add_round(buffer, load(snr, k * columns + first), versions[k], layout, table)
        for row in range(FEATURES):
            store(out, row * columns + first, load(buffer.features, row * WIDTH))
