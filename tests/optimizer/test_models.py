"""The seam is real: the optimiser works on a model that shares nothing with its own."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt.analytics.metrics import EXACT_PROMISE, Outage
from harqopt.analytics.model import Modem
from harqopt.optimizer import models

RATES = pd.DataFrame({"index": [1, 2, 3], "rate": [1.0, 2.0, 4.0]})
ARQ = {"rho": 0, "rounds": 3, "outage_target": 0.01, "rate_set": RATES}


@dataclass(frozen=True)
class PlainArq(Modem):
    """Keeps nothing of a failed round."""

    def undecoded(self, snr, transport_format, combining):
        return np.cumprod(snr < 2**transport_format.rate - 1, axis=0, dtype=float)


class ToyModel:
    """Plain ARQ over independent Rayleigh rounds: P(K) = P(1)^K."""

    modem, promise, sampled = PlainArq(), EXACT_PROMISE, False

    def outage(self, channel, mcs, accuracy):
        snr = channel.weakened(mcs.gap_db).sd.snr
        probability = np.cumprod(-np.expm1((1 - 2 ** mcs.rate[:, None]) / snr), axis=1)
        return Outage(
            probability, np.zeros_like(probability), probability, np.ones_like(probability)
        )

    def least_outage(self, channel, mcs):
        return np.zeros(channel.sd.snr.shape)

    def scanner(self, channel, gap_db):
        return None


@pytest.fixture
def toy(monkeypatch):
    monkeypatch.setattr(models, "model_for", lambda *arguments, **keywords: ToyModel())


def test_a_policy_has_the_toy_models_thresholds_and_verifies_on_it(toy, cli):
    policy = harqopt.build_policy(snr_db=[0, 25], **ARQ)
    needed_db = 10 * np.log10((2**RATES.rate - 1) / -np.log1p(-(0.01 ** (1 / 3))))
    rows = policy.table().intervals[1:]
    assert [row.min_snr_db for row in rows] == (np.ceil(10 * needed_db) / 10).tolist()

    policy.save("toy.json")
    assert "Verdict: passed" in cli("verify", "toy.json", "--packets", 30_000).out


def test_a_table_for_the_ideal_code_fails_on_the_toy_model(cli, request):
    harqopt.build_policy(snr_db=[0, 25], **ARQ).save("ideal.json")
    request.getfixturevalue("toy")
    assert "Verdict: violation" in cli("verify", "ideal.json", "--packets", 30_000).out


def test_a_member_is_chosen_on_the_toy_model(toy):
    row = harqopt.optimize(snr_db=15, **ARQ).iloc[0]
    assert row.rate_index == 2
    assert row.outage == pytest.approx((1 - np.exp(-3 / 10**1.5)) ** 3)
