"""Sweeps and searches with layers, on a model in closed form that brute force can check."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import gammainc

import harqopt
from harqopt.analytics.metrics import EXACT_PROMISE, Outage
from harqopt.analytics.modems.ideal import IdealModem
from harqopt.optimizer import models
from harqopt.results.search.reading import read_search

RATES = pd.DataFrame({"index": [3, 5, 6, 9, 11], "rate": [0.4, 0.9, 1.7, 2.9, 4.3]})
CELL = {
    "fading": "tdl-c",
    "delay_spread_ns": 300,
    "prbs": 8,
    "scs_khz": 30,
    "doppler_hz": 10,
    "rtt_ms": 4,
    "rounds": 2,
    "rx_antennas": 4,
}
FLAGS = [word for name, value in CELL.items() for word in (f"--{name.replace('_', '-')}", value)]
FLAGS += ["--jobs", 1]
TARGET = 0.01


def zero_forcing_outage(snr, rate, layers):
    """Plain ARQ behind a zero-forcing receiver with four antennas. Rounds are the last axis."""
    layers = np.asarray(layers)[..., None]
    needed = (2 ** np.asarray(rate)[..., None] - 1) * layers / snr
    return np.cumprod(gammainc(5 - layers, needed), axis=-1)


class ZeroForcing:
    """That outage as a sampled model, which counts the MCSs that it is asked about."""

    modem, promise, sampled = IdealModem(), EXACT_PROMISE, True

    def __init__(self):
        self.asked, self.bounded = set(), set()

    def outage(self, channel, mcs, accuracy):
        self.asked.update(mcs.transport_formats())
        outage = zero_forcing_outage(channel.weakened(mcs.gap_db).sd.snr, mcs.rate, mcs.layers)
        return Outage(outage, np.zeros_like(outage), outage, np.ones_like(outage))

    def least_outage(self, channel, mcs):
        self.bounded.update(mcs.transport_formats())
        return zero_forcing_outage(1.1 * channel.sd.snr, mcs.rate, mcs.layers)

    def scanner(self, channel, gap_db):
        return None


@pytest.fixture(autouse=True)
def model(monkeypatch):
    toy = ZeroForcing()
    monkeypatch.setattr(models, "model_for", lambda *arguments, **keywords: toy)
    return toy


def brute_force(snr_db, rates, ranks=(1, 2, 3, 4), power=(1, 1)):
    """The rate, the layers and the LTAT of the best pair that meets the target."""
    rate, layers = (grid.ravel() for grid in np.meshgrid(rates, ranks))
    first, last = zero_forcing_outage(10 ** (snr_db / 10) * np.array(power), rate, layers).T
    ltat = np.where(last <= TARGET, rate * layers * (1 - last) / (1 + first), 0)
    best = ltat.argmax()
    return rate[best], layers[best], ltat[best]


def optimize(**fields):
    return harqopt.optimize(outage_target=TARGET, jobs=1, **(CELL | fields))


def test_the_throughput_counts_all_layers_and_the_rate_one():
    row = harqopt.outage(snr_db=10, rate=2, layers=3, source_power_db=[[0, 3]], **CELL).iloc[0]
    first, last = zero_forcing_outage(np.array([10, 10**1.3]), 2, 3)
    assert row.rate == 2
    assert row.ltat == pytest.approx(6 * (1 - last) / (1 + first))
    assert row.mean_power == pytest.approx((1 + first * 10**0.3) / (1 + first))
    assert row.energy_efficiency == pytest.approx(row.ltat / row.mean_power / 10)
    assert row.throughput_mbps == pytest.approx(row.ltat * 8 * 144 * 2000 / 1e6)


def test_a_packet_and_its_megabits_count_all_layers():
    fields = {"modem": "nr", "rate_set": "nr-mcs-256qam", "prbs": 24, "layers": 2}
    row = harqopt.outage(snr_db=60, rate_index=15, **(CELL | fields)).iloc[0]
    # TS 38.214 gives this allocation 27,144 bits, and the CRC has 24.
    assert row.block_bits_used == 27_168
    assert row.throughput_mbps == pytest.approx(27_168 * 2000 / 1e6)
    assert "layers_used" not in row


@pytest.mark.parametrize("max_rate", [8, 2])
def test_the_mcs_and_the_layers_are_chosen_together(max_rate):
    found = optimize(snr_db="0:30:3", rate_set=RATES, max_layers=4, max_rate=max_rate)
    for row in found.itertuples():
        expected = brute_force(row.snr_db, RATES.rate[RATES.rate <= max_rate])
        assert (row.rate, row.layers_used, row.ltat) == pytest.approx(expected)
    assert found.layers_used.nunique() >= 3
    assert (found.rate_index.map(RATES.set_index("index").rate) == found.rate).all()


def test_a_free_rate_and_the_layers_are_chosen_together():
    found = optimize(snr_db=[-15, 5, 20], max_layers=[2, 4])
    for row in found.itertuples():
        ranks = range(1, row.max_layers + 1)
        _, layers, ltat = brute_force(row.snr_db, np.geomspace(1e-3, 12, 20_000), ranks)
        assert row.layers_used == layers
        assert row.ltat == pytest.approx(ltat, rel=6e-3)
        assert row.outage <= TARGET
    assert found.layers_used.nunique() >= 3


def test_more_layers_must_carry_more():
    halves = pd.DataFrame({"index": [0, 1], "rate": [1.0, 2.0]})
    only_low = optimize(snr_db=20, rate_set=halves, max_layers=2, max_rate_index=0).iloc[0]
    assert (only_low.rate, only_low.layers_used, only_low.binding) == (1, 2, True)
    nothing = optimize(snr_db=-30, rate_set=halves, max_layers=2).iloc[0]
    assert (nothing.status, nothing.layers_used) == ("infeasible", 0)


def test_hopeless_candidates_are_not_sampled(model):
    optimize(snr_db=8, rate_set="nr-mcs-64qam", max_layers=4)
    assert len(model.asked) < 10
    assert len(model.bounded) < 4 * 29 / 3


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_outage_reads_the_layers_that_were_chosen(cli, suffix):
    chosen = [*FLAGS, "--rate-set", "lte-cqi", "--max-layers", 4, "--outage-target", TARGET]
    assert cli("optimize", *chosen, "--snr-db", "-30,3,25", "-o", f"best.{suffix}").status == 0
    again = ["--fading", "tdl-c", "--rate-set", "lte-cqi", "--jobs", 1]
    assert cli("outage", f"best.{suffix}", *again, "-o", "once.csv").status == 0
    assert cli("outage", "once.csv", *again, "-o", "twice.csv").status == 0
    assert cli("optimize", f"best.{suffix}", *again, "-o", "anew.csv").status == 0
    anew = pd.read_csv("anew.csv")
    assert anew.layers_used.max() > 1
    assert anew.filter(like="layers_used").shape[1] == 1
    for name in ("once.csv", "twice.csv"):
        assert pd.read_csv(name).ltat.tolist() == pytest.approx(anew.ltat.tolist())


def test_results_read_back_on_another_channel_get_a_warning():
    found = optimize(snr_db=10)
    with pytest.warns(harqopt.HarqoptWarning, match="give --fading tdl-c again"):
        harqopt.outage(found, fading="tdl-a")


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_the_page_states_the_channel_and_shows_the_rank(cli, suffix):
    chosen = [*FLAGS, "--rate-set", "lte-cqi", "--max-layers", 2, "--outage-target", TARGET]
    cli("optimize", *chosen, "--snr-db", "-30,-8,25", "-o", f"best.{suffix}")
    assert cli("report", f"best.{suffix}", "--snr-db", 25, "-o", "one.html").status == 0
    page = Path("one.html").read_text()
    assert "TDL-C 300 ns on 8 PRBs, 4 receive antennas, 2 layers" in page
    assert "on each of 2 layers" in page
    assert "Nakagami" not in page


def write_study(path, search, **fields):
    given = CELL | {"snr_db": 9, "outage_target": TARGET, "max_layers": 4} | fields
    scenario = [f"{name} = {value!r}" for name, value in given.items() if name != "fading"]
    path.write_text("\n".join(["[scenario]", *scenario, "[search]", search]))
    return path


@pytest.mark.parametrize("rate_set", [RATES, None], ids=["set", "free"])
def test_a_search_chooses_the_layers_at_each_point(tmp_path, rate_set):
    search = "objective = 'ltat'\nvary.source_power_db = [-6, 3]"
    study = write_study(tmp_path / "study.toml", search)
    options = {"fading": "tdl-c", "rate_set": rate_set, "journal": tmp_path / "trials.log"}
    row = harqopt.search(study, trials=4, jobs=1, **options).iloc[0]
    rates = np.geomspace(0.1, 12, 5000) if rate_set is None else RATES.rate
    _, layers, ltat = brute_force(9, rates, power=(10**0.3, 10**0.3))
    assert row.layers_used == layers > 1
    assert row.ltat == pytest.approx(ltat, rel=6e-3)

    journalled = read_search(options["journal"]).best.iloc[0]
    assert (journalled.layers_used, journalled.ltat) == pytest.approx((layers, row.ltat))
    assert journalled.get("rate_index") == row.get("rate_index")


def test_a_floor_on_the_throughput_counts_all_layers(tmp_path):
    search = "objective = 'mean_power'\nfloors.ltat = 5\nvary.source_power_db = {low=-9, high=20}"
    study = write_study(tmp_path / "study.toml", search + "\nvary.rate = [2]", rounds=1)
    row = harqopt.search(study, fading="tdl-c", trials=8, jobs=1).iloc[0]
    # Two layers carry 4 at most, and four need far more power than three.
    assert row.layers_used == 3
    assert row.outage == pytest.approx(TARGET, rel=0.15)
    assert row.ltat == pytest.approx(6 * (1 - row.outage))
