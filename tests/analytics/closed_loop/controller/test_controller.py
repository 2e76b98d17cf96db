"""The controller on simulated channels, and its calls one by one. The audit has the long runs."""

from dataclasses import replace

import numpy as np
import pytest

from harqopt.analytics.channel import Channel, Combining, Link
from harqopt.analytics.closed_loop.controller import kernels, tuning
from harqopt.analytics.closed_loop.controller.classes import Classes, mean_gain_db
from harqopt.analytics.closed_loop.controller.design import design
from harqopt.analytics.closed_loop.controller.outages import RowSampler
from harqopt.analytics.closed_loop.controller.rule import Controller
from harqopt.analytics.closed_loop.controller.spec import (
    DEBT_DB,
    MAX_TABLE_BYTES,
    ONE,
    STATE_MEMBERS,
    ControllerRanges,
    ControllerSpec,
)
from harqopt.analytics.closed_loop.controller.state import new_states, tables_of
from harqopt.analytics.closed_loop.engine import play
from harqopt.analytics.closed_loop.events import events_of
from harqopt.analytics.closed_loop.failed_rounds import decoded
from harqopt.analytics.closed_loop.link import PacketLink
from harqopt.analytics.closed_loop.rules.outer_loop import OuterLoop
from harqopt.analytics.closed_loop.simulated.amplitudes import Motion
from harqopt.analytics.closed_loop.simulated.conditions import Conditions, Phase
from harqopt.analytics.closed_loop.simulated.flat import FlatFading
from harqopt.analytics.closed_loop.simulated.simulate import SimulatedChannel, simulate
from harqopt.analytics.fading.jakes import Jakes, Report
from harqopt.analytics.harq import Harq
from harqopt.analytics.model import Accuracy, Mcs, TransportFormat
from harqopt.analytics.modems.ideal import IdealModem
from harqopt.analytics.sampling.model import IDEAL_PROMISE, SampledModel
from harqopt.optimizer.closed_loop.scores import scores

RATES = np.geomspace(0.25, 6, 12)
TARGET = 0.005


def link_of(rounds=3):
    formats = tuple(TransportFormat(rate, row) for row, rate in enumerate(RATES.tolist()))
    every = np.arange(len(RATES))
    gains = np.ones((len(RATES), rounds, 1))
    return PacketLink(IdealModem(), Combining.IR, formats, every + 100, gains, every, None)


LINK = link_of()


@pytest.fixture(scope="module")
def spec():
    return design(LINK, {"outage_target": TARGET}, Harq(), 4, 8, ControllerRanges(m=(1, 2)))


def episode_of(doppler_hz, m=1, snr_db=12, packets=60_000, harq=None, link=LINK, **conditions):
    channel = SimulatedChannel(snr_db, FlatFading(m), Motion(doppler_hz), 4, 8, harq or Harq())
    rng = np.random.default_rng(0)
    return decoded(simulate(channel, link, Conditions(**conditions), packets, rng))


def score(episode, rule):
    return scores(play(episode, rule).block_totals.sum(axis=0))


def best_table_ltat(episode):
    """That of the best table on the report, in bins of 1 dB, with hindsight."""
    failed = episode.packets.failed_rounds[episode.first_scored :]
    report_db = episode.report_db[episode.packets.report][episode.first_scored :]
    bins = np.unique(np.floor(report_db), return_inverse=True)[1]
    by_bin = [
        np.stack([np.bincount(bins, column) for column in values.T], axis=1)
        for values in (RATES * (failed < 3), np.minimum(failed + 1, 3), failed == 3)
    ]
    best = ltat = 0.0
    for price in np.geomspace(0.1, 1e4, 200):
        chosen = (by_bin[0] - ltat * by_bin[1] - price * by_bin[2]).argmax(axis=1)
        bits, rounds, lost = (values[np.arange(len(chosen)), chosen].sum() for values in by_bin)
        ltat = bits / rounds
        if lost <= TARGET * len(failed):
            best = max(best, ltat)
    return best


def test_a_row_has_the_outages_of_the_sampler():
    levels_db = np.array([9.9, 10.1]) + mean_gain_db(2)
    found = RowSampler(LINK, 2.0, levels_db, 1e-3).outages(0.06, [(0.5, 0.6)])
    # After 0.1540 wavelengths the correlation of power is e^-0.5.
    law = Jakes(2, 0.06, 3, report=Report(0.6, 0.154))
    channel = Channel(Link.from_db([9.9] * 4, 2, 0.5, 3).under([law] * 4))
    rows = [5, 8, 9, 11]
    model = SampledModel(IdealModem(), IDEAL_PROMISE)
    expected = model.outage(channel, Mcs.free(RATES[rows]), Accuracy()).probability
    assert expected.min() < 1e-4
    # The row is drawn for a limit of 1e-3, and is rougher far below it.
    errors = np.abs(np.log(found[:, rows, 0, 0].T / expected))
    assert (errors < np.where(expected > 1e-3, 0.12, 0.6)).all()


@pytest.mark.parametrize(
    ("doppler_hz", "m", "conditions"),
    [
        (10, 1, {}),
        (100, 1, {}),
        (30, 2, {"receiver_loss_db": 4}),
        (10, 2, {"report_noise_db": 2}),
        (100, 1, {"shadowing_db": 6}),
        (100, 1, {"report_period_ms": 20, "report_step_db": 2}),
        (100, 2, {"interference_db": 8, "interference_share": 0.2}),
    ],
)
def test_it_keeps_the_target_and_nearly_matches_the_best_table(spec, doppler_hz, m, conditions):
    episode = episode_of(doppler_hz, m, **conditions)
    found = score(episode, Controller(spec))
    assert found["outage"] <= TARGET
    assert found["ltat"] >= 0.92 * best_table_ltat(episode)


def test_it_keeps_the_target_where_one_fade_loses_many_packets_under_way(spec):
    episode = episode_of(20, packets=300_000, packet_interval_ms=0.5, report_period_ms=20)
    assert score(episode, Controller(spec))["outage"] <= TARGET


def test_short_connections_keep_the_target_and_beat_the_usual_loop(spec):
    episode = episode_of(32, connection_packets=200)
    found = score(episode, Controller(spec))
    assert found["outage"] <= TARGET
    assert found["ltat"] > score(episode, OuterLoop("usual", 0.1, 1.0, 20.0))["ltat"]


@pytest.mark.parametrize("bad", [Phase(2, -40), Phase(60, -18)])
def test_it_recovers_from_an_outage_and_from_the_cells_edge(spec, bad):
    phases, after_s = (Phase(20), bad, Phase()), 20 + bad.duration_s
    packets = round(250 * (after_s + 60))
    episode = episode_of(20, packets=packets, phases=phases, scored_from_s=after_s)
    found = score(episode, Controller(spec))
    assert found["outage"] <= TARGET
    assert found["ltat"] >= 0.88 * best_table_ltat(episode)


@pytest.mark.parametrize(
    ("limits", "nack_error", "column"),
    [
        ({"first_outage_target": 0.1}, 0.0, "outage_1"),
        ({"outage_target": 0.01, "max_mean_rounds": 1.2}, 0.0, "mean_rounds"),
        ({"outage_target": 0.004}, 0.03, "outage"),
    ],
)
def test_other_limits_and_lost_nacks_hold_under_an_unknown_loss(limits, nack_error, column):
    harq, ranges = Harq(nack_error), ControllerRanges(m=(2, 2), doppler_hz=(100, 100))
    narrow = design(LINK, limits, harq, 4, 8, ranges)
    found = score(episode_of(100, 2, 18, harq=harq, receiver_loss_db=3), Controller(narrow))
    limit = list(limits.values())[-1]
    least = 1 if column == "mean_rounds" else 0
    assert least + 0.5 * (limit - least) < found[column] <= limit


def test_only_allowed_rates_are_sent():
    link = replace(LINK, allowed=np.array([2, 5, 7]))
    ranges = ControllerRanges(m=(1, 1), doppler_hz=(10, 10))
    narrow = design(link, {"outage_target": 0.01}, Harq(), 4, 8, ranges)
    assert narrow.arrays.indices.tolist() == [102, 105, 107]
    outcome = play(episode_of(10, packets=20_000, link=link), Controller(narrow))
    assert set(outcome.choices.candidate.tolist()) == {2, 5, 7}
    assert scores(outcome.block_totals.sum(axis=0))["outage"] < 0.015


@pytest.mark.parametrize(("doppler_hz", "m", "speed"), [(10, 2, 2), (22, 1, 4)])
def test_the_reports_show_the_order_the_speed_and_the_noise(spec, doppler_hz, m, speed):
    def state_after(**conditions):
        events = events_of(episode_of(doppler_hz, m, packets=5000, **conditions))
        return dict(zip(STATE_MEMBERS, Controller(spec).choose_on(events)[1], strict=True))

    clean = state_after()
    assert (clean["order"], clean["speed"]) == ({1: 0, 2: 2}[m], speed)
    assert clean["mean"] / ONE == pytest.approx(12 + mean_gain_db(m), abs=1)
    assert clean["noise"] < 0.05 * ONE
    if doppler_hz == 10:
        noisy = state_after(report_noise_db=2)
        assert noisy["noise"] > 0.1 * ONE
        assert abs(noisy["speed"] - speed) <= 1


class Terminal:
    """One terminal that has long had a steady SNR of 10 dB, at times that wrap."""

    def __init__(self, spec):
        self.constants, self.tables, self.state = (
            spec.constants,
            tables_of(spec)[0],
            new_states()[0],
        )
        self.now_us = 2**32 - 200_000
        for _ in range(100):
            self.now_us = (self.now_us + 4000) % 2**32
            kernels.report(self.constants, self.tables, self.state, self.now_us, 100)

    def choose(self, after_us=8000):
        time_us = (self.now_us + after_us) % 2**32
        return kernels.choose(self.constants, self.tables, self.state, time_us)

    def answer(self, ticket, *acks):
        for number, ack in enumerate(acks, start=1):
            kernels.feedback(self.constants, self.state, ticket, number, ack)


def test_a_loss_adds_a_step_of_debt_however_it_is_told(spec):
    step = spec.constants.loss_step - spec.constants.loss_repaid
    for acks in [(0, 0, 0), (-1, -1, -1), (0, 0, 0, 0), None]:
        terminal = Terminal(spec)
        ticket = terminal.choose()[1]
        if acks:
            terminal.answer(ticket, *acks)
        else:
            kernels.drop(terminal.constants, terminal.state, ticket)
        assert terminal.state["loss_debt"] == step > DEBT_DB // 20


def test_zeroed_choices_and_old_reports_change_nothing(spec):
    terminal = Terminal(spec)
    before = terminal.state.copy()
    terminal.answer(0, 0, 0, 0)
    kernels.drop(terminal.constants, terminal.state, 0)
    kernels.report(terminal.constants, terminal.tables, terminal.state, 2**32 - 5, -100)
    assert terminal.state == before
    assert before["samples"] == 100


def test_every_lost_packet_that_was_under_way_adds_debt(spec):
    terminal = Terminal(spec)
    for ticket in [terminal.choose()[1] for _ in range(16)]:
        terminal.answer(ticket, 0, 0, 0)
    step = spec.constants.loss_step - spec.constants.loss_repaid
    assert terminal.state["loss_debt"] == 16 * step


@pytest.mark.parametrize("least_index", [100, 102])
def test_an_outage_sends_the_lowest_rate_until_a_packet_arrives(spec, least_index):
    """The stack may have a least MCS of its own."""
    terminal = Terminal(spec)
    usual = terminal.choose()[0]
    for _ in range(50):
        position, ticket = terminal.choose()
        index = int(spec.arrays.indices[position])
        sent_index = max(index, least_index)
        ticket = kernels.sent(terminal.constants, terminal.tables, ticket, index, sent_index)
        terminal.answer(ticket, 0, 0, 0)
    assert terminal.state["loss_debt"] <= tuning.OUTAGE_LOSSES * spec.constants.loss_step
    lowest, ticket = terminal.choose()
    terminal.answer(ticket, 1)
    assert lowest == 0 < terminal.choose()[0] <= usual


def test_a_bias_below_all_levels_finds_its_way_back(spec):
    terminal = Terminal(spec)
    terminal.state["bias"] = terminal.state["mean"] = -15 * ONE
    terminal.answer(terminal.choose()[1], 1)
    assert terminal.state["bias"] > -15 * ONE


def test_an_older_report_counts_for_less(spec):
    terminal = Terminal(spec)
    for step in range(2000):
        terminal.now_us += 4000
        tenths = round(100 + 70 * np.sin(step / 6))
        kernels.report(terminal.constants, terminal.tables, terminal.state, terminal.now_us, tenths)
    kernels.report(terminal.constants, terminal.tables, terminal.state, terminal.now_us + 1, 170)
    assert terminal.choose(8000)[0] > terminal.choose(10**6)[0]


@pytest.mark.parametrize(("rounds", "report_age_ms"), [(1, 0), (4, 8), (16, 500)])
def test_the_tables_fit_at_any_timing(rounds, report_age_ms):
    layout = Classes.of(link_of(rounds), 4, report_age_ms, ControllerRanges(m=(0.5, 50)))
    assert 2 * len(layout.orders) * layout.rows * len(layout.levels_db) < MAX_TABLE_BYTES - 12_000
    assert layout.level_step_db <= 2


@pytest.mark.parametrize(
    ("name", "value"), [("lowest", 12), ("step_us", 0), ("rows", 7), ("first_rows", [4000] * 8)]
)
def test_a_spec_that_could_read_outside_its_tables_is_refused(spec, name, value):
    assert len(ControllerSpec.from_dict(spec.to_dict())) == 12
    with pytest.raises(ValueError, match="the controller's"):
        ControllerSpec.from_dict(spec.to_dict() | {name: value})
