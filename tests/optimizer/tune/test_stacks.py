"""`tune --stack`, against plain schedulers that are set up from the written file alone.

The arrays are made up, in the syntax of the stacks' sources.
"""

import math
import re
import warnings
from bisect import bisect_right
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import harqopt
from harqopt import HarqoptWarning, InputError
from harqopt.analytics.closed_loop import packets as packet_arrays
from harqopt.analytics.closed_loop.failed_rounds import decoded
from harqopt.analytics.traces.jakes_trace import jakes_trace
from harqopt.optimizer.report import build_report
from harqopt.optimizer.tune import trace_row
from harqopt.scenarios import ReadOptions, load_rate_set

RTT_MS = 4
UPLINK_DB = [-6 + 0.9 * mcs for mcs in range(29)]
MCS_OF_CQI = [-1, 0, 1, 1, 3, 6, 7, 10, 12, 15, 17, 19, 20, 22, 23, 24]
CQI_DB = list(range(-5, 25, 2))
SOURCE = f"""
// ul_snr_mcs_table = {{1, 2}};
static constexpr int cqi_to_mcs_table[3][SIZE] = {{
    {{{str(MCS_OF_CQI)[1:-1]}}}, // 64QAM
    {{{str(list(range(16)))[1:-1]}}},
    {{{str(list(range(16)))[1:-1]}}}}};
static const std::array<double, 29> ul_snr_mcs_table = {{ /* MCS 0, 1 */ {str(UPLINK_DB)[1:-1]} }};
"""
LINK = {"rate_set": "nr-mcs-64qam", "rtt_ms": RTT_MS, "outage_target": 0.2}
FLAGS = ("--rate-set", "nr-mcs-64qam", "--rtt-ms", RTT_MS, "--outage-target", "10%", "--jobs", 1)
SIMULATED = (*FLAGS, "--doppler-hz", 10, "--packets", 1e4)


class PlainSrsran:
    """The keys of a written file as a scheduler, in single precision."""

    def __init__(self, keys, uplink):
        self.uplink, self.highest = uplink, int(keys["max_ue_mcs"])
        self.rounds = int(keys["max_nof_harq_retxs"]) + 1
        kind = "snr" if uplink else "cqi"
        names = ("olla_target_bler", f"olla_{kind}_inc_step", f"olla_max_{kind}_offset")
        target, self.rise, self.bound = (np.float32(keys[name]) for name in names)
        self.fall, self.offset = (1 - target) * self.rise / target, np.float32(0)
        self.top = self.highest if uplink else min(self.highest, MCS_OF_CQI[15])

    def report(self, snr_db):
        """Whether the report cancels all retransmissions."""
        self.snr_db, self.cqi = np.float32(snr_db), bisect_right(CQI_DB, snr_db)
        return not self.uplink and self.cqi == 0

    def feedback(self, mcs, ack, round_, snr_db):
        if self.uplink and snr_db < -10:
            return
        if ack and mcs < self.top:
            self.offset = min(self.offset + self.rise, self.bound)
        if not ack and mcs > 0:
            self.offset = max(self.offset - self.fall, -self.bound)

    def choose(self, now_ms):
        if self.uplink:
            met = bisect_right(UPLINK_DB, float(self.snr_db + self.offset))
            return min(max(met - 1, 0), self.highest)
        if self.cqi == 0:
            return None
        cqi = np.clip(np.float32(self.cqi) + self.offset, np.float32(1), np.float32(15))
        low, high = (np.float32(MCS_OF_CQI[end(cqi)]) for end in (math.floor, math.ceil))
        share = cqi - np.floor(cqi)
        return min(int(low * (np.float32(1) - share) + high * share), self.highest)


class PlainOai:
    def __init__(self, keys, uplink):
        prefix = "ul" if uplink else "dl"
        self.highest = int(keys[f"{prefix}_max_mcs"])
        self.has_cqis = not uplink and keys.get("do_CSIRS") == "1"
        self.rounds = int(keys[f"{prefix}_harq_round_max"])
        self.lower = float(keys[f"{prefix}_bler_target_lower"])
        self.upper = float(keys[f"{prefix}_bler_target_upper"])
        self.mcs, self.bler = 0, (self.lower + self.upper) / 2
        self.frame, self.sent, self.repeated = None, 0, 0
        rates, cqis = load_rate_set("nr-mcs-64qam").rate, load_rate_set("nr-cqi-64qam").rate
        self.caps = [9, *(int(np.argmax(rates >= rate - 1e-3)) for rate in cqis)]

    def report(self, snr_db):
        cap = self.caps[bisect_right(CQI_DB, snr_db)] if self.has_cqis else 28
        self.cap = min(cap, self.highest)

    def feedback(self, mcs, ack, round_, snr_db):
        self.repeated += round_ == 1 and not ack

    def choose(self, now_ms):
        self.mcs = min(self.mcs, self.cap)
        if self.frame is None:
            self.frame = now_ms // 10
        if now_ms // 10 - self.frame >= 10:
            self.bler = 0.9 * self.bler + 0.1 * self.repeated / self.sent
            if self.bler < self.lower and self.mcs < self.cap and self.sent > 3:
                self.mcs += 1
            elif self.bler > self.upper or self.sent <= 3:
                self.mcs = max(self.mcs - 1, 0)
            self.frame, self.sent, self.repeated = now_ms // 10, 0, 0
        self.sent += 1
        return self.mcs


@dataclass
class Process:
    packet: int
    mcs: int
    due_ms: int
    round_: int = 1
    is_cancelled: bool = False


def scores_of(scheduler, episode) -> dict[str, float]:
    """Run the HARQ processes of a scheduler one event after another."""
    packets, rate = episode.packets, load_rate_set("nr-mcs-64qam").rate
    starts_ms = np.round(1e3 * episode.time_s[packets.start]).astype(int).tolist()
    rounds_db = (10 * np.log10(packets.snr[:, :])).tolist()
    waiting, bits, rounds, sent, lost = [], 0.0, 0, 0, 0
    for packet, now_ms in enumerate([*starts_ms, math.inf]):
        cancels = now_ms < math.inf and scheduler.report(episode.report_db[packets.report[packet]])
        while due := [process for process in waiting if process.due_ms <= now_ms]:
            one = min(due, key=lambda process: (process.due_ms, process.packet))
            ack = packets.failed_rounds[one.packet, one.mcs] < one.round_
            snr_db = rounds_db[one.round_ - 1][one.packet]
            scheduler.feedback(one.mcs, ack, one.round_, snr_db)
            rounds += 1
            is_cancelled = one.is_cancelled or (cancels and one.due_ms == now_ms)
            if ack or one.round_ == scheduler.rounds or is_cancelled:
                waiting.remove(one)
                bits, lost = bits + ack * rate[one.mcs], lost + (not ack)
            one.round_, one.due_ms = one.round_ + 1, one.due_ms + RTT_MS
        for process in waiting:
            process.is_cancelled |= bool(cancels)
        if now_ms < math.inf and (mcs := scheduler.choose(now_ms)) is not None:
            waiting.append(Process(packet, mcs, now_ms + RTT_MS))
            sent += 1
    return {"ltat": bits / (rounds + len(starts_ms) - sent), "outage": lost / sent}


def every_20_ms(episode):
    """A terminal that measures once in each 20 ms."""
    sent, held_db, last_ms = None, [], -math.inf
    for time_ms, snr_db in zip(
        np.round(1e3 * episode.report_time_s), episode.report_db, strict=True
    ):
        if sent is None or time_ms // 20 != last_ms // 20:
            sent = snr_db
        held_db.append(sent)
        last_ms = time_ms
    return replace(episode, report_db=np.array(held_db))


def keys_in(path) -> dict[str, str]:
    return dict(re.findall(r"^ +(\w+) ?[:=] ([^;\n]+)", Path(path).read_text(), re.MULTILINE))


def tuned(**arguments) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore", category=HarqoptWarning):
        return harqopt.tune(jobs=1, **arguments)


@pytest.fixture
def source(tmp_path) -> Path:
    path = tmp_path / "mcs_calculator.cpp"
    path.write_text(SOURCE)
    return path


@pytest.fixture(scope="module")
def trace() -> pd.DataFrame:
    """Its mean runs from where the loop hears nothing to where the MCS is capped."""
    samples = 8000
    power = jakes_trace(samples, 0.1, 1, np.random.default_rng(1))
    mean_db = 12 + 14 * np.sin(np.arange(samples) / 600)
    # The pauses make some of OAI's periods idle.
    time_ms = 2 * np.arange(samples) + 96 * (np.arange(samples) // 213)
    return pd.DataFrame({"time_ms": time_ms, "snr_db": mean_db + 10 * np.log10(power)})


@pytest.mark.parametrize("direction", ["uplink", "downlink"])
@pytest.mark.parametrize(
    ("stack", "name", "scheduler"), [("srsran", "a.yml", PlainSrsran), ("oai", "a.conf", PlainOai)]
)
def test_the_written_settings_give_the_predicted_scores(
    stack, name, scheduler, direction, trace, source, tmp_path, monkeypatch
):
    episodes, episode_of = [], trace_row.episode_of

    def keeping(*arguments, **options):
        episodes.append(episode_of(*arguments, **options))
        return episodes[-1]

    monkeypatch.setattr(trace_row, "episode_of", keeping)
    # The trace is played as a long one is, whose SNRs are looked up when they are needed.
    monkeypatch.setattr(packet_arrays, "_MAX_KEPT_SNRS", 0)
    row = tuned(
        **LINK,
        stack=stack,
        direction=direction,
        trace=trace,
        max_rate_index=26,
        thresholds=source,
        cqi_thresholds=pd.DataFrame({"cqi": range(1, 16), "min_snr_db": CQI_DB}),
        save_settings=tmp_path / name,
    ).iloc[0]
    plain = scheduler(keys_in(tmp_path / name), direction == "uplink")
    episode = decoded(episodes[0][0])
    if direction == "downlink":
        episode = every_20_ms(episode)
    expected = scores_of(plain, episode)
    assert (plain.rounds, plain.highest) == ({"srsran": 5, "oai": 4}[stack], 26)
    assert {"ltat": row.ltat, "outage": row.outage} == pytest.approx(expected, rel=1e-9)
    assert row.ltat > row.default_ltat > 0 and row.outage > 0
    assert "climbing" not in row.message


def test_the_stacks_defaults_apply_unless_others_are_given_and_the_file_has_those(cli, source):
    command = ("tune", "--stack", "srsran", *SIMULATED, "--snr-db", 10, "-o", "a.yml")
    done = cli(*command)
    keys = keys_in("a.yml")
    assert (keys["max_nof_harq_retxs"], keys["rv_sequence"]) == ("4", "[0]")
    assert keys["olla_max_snr_offset"] == "5.0"
    assert re.search(rf"tuned +{keys['olla_target_bler']} +{keys['olla_snr_inc_step']} ", done.out)
    assert re.search(r"default +0.01 +0.001 ", done.out)
    for text in (done.err, Path("a.yml").read_text()):
        assert "Warning: srsRAN's loop works on the stack's own array" in text

    own = ("--rounds", 2, "--combining", "ir", "--loop-bound-db", 8, "--loop-target", "10%")
    done = cli(*command, *own, "--thresholds", source)
    keys = keys_in("a.yml")
    assert (keys["max_nof_harq_retxs"], keys["rv_sequence"]) == ("1", "[0, 2, 3, 1]")
    assert keys["olla_max_snr_offset"] == "8.0"
    assert re.search(r"default +0.1 +0.001 ", done.out)
    assert "own array" not in done.err and "played with the input's instead" in done.err


@pytest.mark.parametrize("stack", ["srsran", "oai"])
def test_a_loop_that_is_still_climbing_gets_a_warning(stack, source):
    """Either loop starts far below the MCS that this short trace carries."""
    source.write_text(
        SOURCE.replace(str(UPLINK_DB)[1:-1], str([7.5 * mcs for mcs in range(29)])[1:-1])
    )
    steady = pd.DataFrame({"time_ms": 2 * np.arange(400), "snr_db": 14 + np.arange(400) % 3})
    bound = {"loop_bound_db": 100} if stack == "srsran" else {}
    row = tuned(**LINK, stack=stack, trace=steady, thresholds=source, **bound).iloc[0]
    assert "climbing from its start" in row.message


def test_terminals_need_a_cover(trace, tmp_path):
    log = pd.concat([trace[:1000].assign(rnti=rnti) for rnti in (1, 2)])
    given = {**LINK, "stack": "srsran", "direction": "downlink", "trace": log, "by": "rnti"}
    with pytest.raises(InputError, match=r"add --cover rnti\."):
        tuned(**given, save_settings=tmp_path / "a.yml")
    tuned(**given, cover="rnti", save_settings=tmp_path / "a.yml")
    assert "A CQI comes every 20 ms" in (tmp_path / "a.yml").read_text()


def test_oai_stays_at_mcs_0_with_three_packets_in_a_period():
    given = {**LINK, "stack": "oai", "snr_db": 20, "doppler_hz": 10, "packets": 1e4}
    four, three = tuned(**given, packet_interval_ms=[25, 34]).ltat
    assert three <= load_rate_set("nr-mcs-64qam").rate[0] < four / 5


@pytest.mark.parametrize(
    ("given", "warns"),
    [
        ({"report_age_ms": 2}, False),
        ({"packet_interval_ms": 40}, True),
        ({"packet_interval_ms": 40, "report_age_ms": 40}, False),
        ({"packet_interval_ms": 40, "direction": "downlink"}, False),
    ],
)
def test_srsrans_uplink_has_no_report_younger_than_its_last_packet(given, warns, monkeypatch):
    plans = []

    def stop(plan, *arguments, **options):
        plans.append(plan)
        raise InterruptedError

    monkeypatch.setattr("harqopt.optimizer.tune.api.run", stop)
    with pytest.raises(InterruptedError):
        tuned(**LINK, stack="srsran", snr_db=10, doppler_hz=10, **given)
    warned = [note.text for note in plans[0].notes if note.warns]
    assert any("SINR of the last PUSCH" in text for text in warned) == warns


def test_every_setting_that_is_searched_is_one_that_the_stack_accepts():
    from harqopt.optimizer.tune.stacks import oai, srsran

    for target in np.geomspace(1e-7, 0.499, 300):
        for gain_db in srsran.Srsran.accepted.gains_db:
            setting = srsran.Srsran.accepted.setting(target, gain_db, None)
            assert 0 < setting.rise_db < min(1, 2 * math.e * setting.target / 1.03)
            assert setting.rise_db == pytest.approx(float(f"{setting.rise_db:.2g}"), rel=1e-5)
    for target in np.geomspace(1e-7, oai.Oai.accepted.max_target, 300):
        for width in oai.Oai.accepted.gains_db:
            lower, upper = oai.Oai.accepted.setting(target, width, None).band
            assert 0 < lower < upper < 1


def test_a_table_has_the_columns_of_its_loop_and_a_report(cli):
    command = ("tune", "--stack", "oai", *SIMULATED, "--snr-db", 10, "-o", "a.csv")
    assert cli(*command).status == 0
    row = pd.read_csv("a.csv").iloc[0]
    assert (row.default_loop_target_lower, row.default_loop_target_upper) == (0.05, 0.15)
    assert row.loop_direction == "uplink" and "loop_step_db" not in row
    report = build_report(Path("a.csv"), {}, (), ReadOptions())
    assert "The default aims at a BLER of 5% to 15%." in " ".join(report.finding)
    for chart in report.charts:
        chart.draw(Figure().add_subplot())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"stack": None, "direction": "uplink"}, "Add --stack"),
        ({"stack": "oai", "rounds": 1}, "no loop with one round"),
        ({"stack": "oai", "loop_target": 0.2}, "OAI's has none"),
        ({"stack": "oai", "save_settings": "a.yml"}, "Write .conf"),
        ({"shape": True}, "without a rebuild"),
        ({"outer_loop": "sionna"}, "Leave out --outer-loop"),
        ({"loop_step_db": 6}, "cannot rise by"),
        ({"rate_set": "lte-cqi"}, "lte-cqi|leave out 0"),
        ({"snr_db": [5, 9], "save_settings": "a.yml"}, "add --cover snr_db"),
        ({"rounds": [2, 3], "cover": "rounds", "save_settings": "a.yml"}, "one value of rounds"),
        ({"direction": "downlink", "thresholds": pd.DataFrame()}, "looks up a CQI"),
    ],
)
def test_what_the_stack_cannot_run_is_refused(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        tuned(**{**LINK, "stack": "srsran", "snr_db": 10, "doppler_hz": 10, **arguments})
