"""Replays of thresholds, with a stack's habits and with reports of their own, against a player."""

import math

import numpy as np
import pandas as pd
import pytest

import harqopt
from tests.optimizer.closed_loop.test_replay import built, faded, play, replayed, scored, steady

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")
# The thresholds lie off the grid of a policy, and CQI 7 is shadowed by CQI 9.
MINE = pd.DataFrame({"CQI": [2, 5, 7, 9], "SINR threshold (dB)": [-1.25, 4.02, 11, 9.57]})
LINK = {"rate_set": "lte-cqi", "outage_target": 0.02}
RATES = dict(enumerate(built(snr_db=10).rate_set.rate, 1))


def my_rate(snr_db, below=math.nan):
    met = MINE["CQI"][MINE["SINR threshold (dB)"] <= snr_db]
    return RATES[met.max()] if len(met) else below


@pytest.fixture(scope="module")
def trace():
    return faded(800, mean_db=5)


def test_thresholds_are_played_on_the_report_as_a_stack_reads_them(trace):
    found = replayed(MINE, trace, **LINK)
    assert play(trace, lambda at, _: my_rate(trace["snr_db"][at - 4])) == scored(found, "policy")
    assert found["replay_rule"].iloc[0] == "thresholds"
    assert not any("built for a mean" in note for note in found.attrs["notes"])


def test_thresholds_on_the_mean_go_by_the_trailing_mean(trace):
    on_mean = MINE.set_axis(["CQI", "min_mean_snr_db"], axis=1)
    means_db = 10 * np.log10((10 ** (trace["snr_db"] / 10)).rolling(50, min_periods=1).mean())
    found = replayed(on_mean, trace, window_s=0.1, **LINK)
    assert play(trace, lambda at, _: my_rate(means_db[at - 4])) == scored(found, "policy")


def test_always_sending_takes_the_lowest_mcs_and_the_note_foretells_it(trace):
    waiting = replayed(MINE, trace, **LINK)
    found = replayed(MINE, trace, always_send=True, **LINK)
    expected = play(trace, lambda at, _: my_rate(trace["snr_db"][at - 4], RATES[1]))
    assert expected == scored(found, "policy")
    assert waiting.loc["policy", "packets_sent"] < found.loc["policy", "packets_sent"]
    foretold = f"it carries {expected[0]:.4g} bit/s/Hz and loses {expected[1]:.3g}"
    assert any(foretold in note for note in waiting.attrs["notes"])
    assert not any("sends nothing" in note for note in found.attrs["notes"])
    pd.testing.assert_series_equal(waiting["ltat"][1:], found["ltat"][1:])


def test_with_the_loop_the_offset_moves_the_report(trace):
    offset = 0.0

    def choose(sample, acks):
        nonlocal offset
        if len(acks) >= 2:
            offset += 0.125 if acks[-2] else -0.5
        return my_rate(trace["snr_db"][sample - 4] + offset + 1e-9, RATES[1])

    found = replayed(MINE, trace, with_loop=True, loop_target=0.2, loop_step_db=0.5, **LINK)
    assert found.index.tolist() == ["policy", "policy+loop", "outer-loop", "best-offset"]
    assert play(trace, choose) == scored(found, "policy+loop")


def test_a_capped_index_gives_way_with_a_warning():
    found = replayed(MINE, steady(30.0), max_rate_index=6, **LINK)
    assert found.loc["policy", "ltat"] == pytest.approx(RATES[6])
    assert "rule out the indices 9" in found["message"].iloc[0]


def test_rules_go_by_the_latest_report_of_its_own_column(trace):
    reports = (trace["snr_db"] + 3).round().where(trace.index % 10 == 0)
    log = trace.assign(**{"Reported SINR (dB)": reports}).rename(columns={"snr_db": "SINR (dB)"})
    found = replayed(MINE, log, report_column="Reported SINR (dB)", **LINK)
    held = reports.ffill()
    assert play(trace, lambda at, _: my_rate(held[at - 4])) == scored(found, "policy")
    assert any("reports are 17" in note for note in found.attrs["notes"])


def test_no_packet_starts_before_the_first_report():
    log = steady(10.0).assign(cqi_db=np.where(np.arange(1000) >= 500, 10.0, np.nan))
    log = log.rename(columns={"cqi_db": "report_snr_db"})
    found = replayed(MINE, log, report_column="report_snr_db", **LINK)
    assert found["packets"].iloc[0] == 500 - 8 - 12
    assert "not used" not in found["message"].iloc[0]


def test_report_noise_has_its_deviation_and_leaves_the_channel_alone():
    one_step = pd.DataFrame({"CQI": [1], "SINR threshold (dB)": [12]})
    row = replayed(one_step, steady(10.0, 20_000), report_noise_db=2, **LINK).loc["policy"]
    # A report must be one deviation too high for a packet to be sent.
    assert row["packets_sent"] / row["packets"] == pytest.approx(0.1587, rel=0.06)
    assert (row["outage_1"], row["report_noise_db"]) == (0, 2)


@pytest.mark.parametrize(
    ("snr_db", "target", "verdict"),
    [(20.0, 0.1, "met"), (20.0, 1e-5, "not resolved"), (-30.0, 0.1, "broken")],
)
def test_a_verdict_needs_the_packets_to_resolve_it(snr_db, target, verdict):
    found = replayed(MINE, steady(snr_db), always_send=True, **LINK | {"outage_target": target})
    assert found.loc["policy", "verdict"] == verdict
    assert found.loc["policy", "meets_limits"] == (verdict != "broken")
    assert ("least_outage" in found) == (verdict == "broken")


def test_a_first_bler_far_over_its_limit_is_broken(trace):
    limits = {"outage_target": 0.5, "first_outage_target": 0.01}
    assert replayed(MINE, trace, **LINK | limits).loc["policy", "verdict"] == "broken"


def test_where_no_rule_keeps_the_target_the_least_loss_is_given():
    trace = faded(4000, mean_db=-6)
    found = replayed(MINE, trace, **LINK | {"outage_target": 1e-3})
    least = play(trace, lambda at, _: RATES[1])[1]
    assert found["least_outage"].iloc[0] == pytest.approx(least, rel=1e-9)
    assert any(f"the least loss is {least:.3g}" in note for note in found.attrs["notes"])


def test_the_command_states_the_gain_with_its_cost_and_so_does_the_page(cli, trace, tmp_path):
    MINE.set_axis(["row", "from"], axis=1).to_csv("mine.csv", index=False)
    trace.assign(seen=trace["snr_db"] - 1).to_csv("t.csv", index=False)
    flags = "--rate-set lte-cqi --outage-target 2% --rtt-ms 4 --report-age-ms 8 --always-send"
    flags += " --with-loop --report-column seen --index-column row --threshold-column from"
    done = cli("replay", "mine.csv", "t.csv", *flags.split(), "-o", "r.csv")
    own, with_loop, loop, _ = pd.read_csv("r.csv").to_dict("records")
    expected = play(trace, lambda at, _: my_rate(round(trace["snr_db"][at - 4] - 1, 2), RATES[1]))
    assert (own["ltat"], with_loop["rule"]) == (pytest.approx(expected[0]), "policy+loop")
    cost = (
        f"BLER of {own['outage_1']:.1%} against {loop['outage_1']:.1%} and "
        f"{own['mean_rounds']:.2f} rounds a packet against {loop['mean_rounds']:.2f}"
    )
    assert cost in " ".join(done.err.split())
    assert cli("report", "r.csv", "-o", "r.html").status == 0
    assert cost in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize(
    ("rule", "options", "complaint"),
    [
        (MINE, {"rate_set": None}, "need their --rate-set"),
        (MINE, {"outage_target": None}, "outage_target is missing"),
        (MINE, {"rtt_ms": None}, "does not record rtt_ms"),
        (MINE, {"rounds": [2, 3]}, "Run it once for each"),
        (MINE, {"rate_set": "nr-mcs-64qam"}, "holds no indices of nr-mcs-64qam"),
        (MINE, {"report_column": "time_ms"}, "these are the times"),
        (MINE, {"report_column": "snr_db"}, "leave --report-column out"),
        (MINE, {"relay": True}, "has a relay"),
        (pd.concat([MINE.assign(site="a"), MINE.assign(site="b")]), {}, "holds 2 tables"),
        (MINE[:1].assign(CQI=0), {}, "no index is enabled"),
        (built(snr_db=10), {}, "--rate-set is for thresholds"),
    ],
)
def test_refusals_name_the_remedy(rule, options, complaint):
    with pytest.raises(harqopt.InputError, match=complaint):
        replayed(rule, steady(10.0), **LINK | options)
