"""A slice of the controller's audit, and checks that its rivals and its verdict can be trusted."""

from dataclasses import replace

import numpy as np
import pytest

from harqopt.analytics.closed_loop.controller.spec import ControllerRanges
from harqopt.analytics.closed_loop.engine import play
from harqopt.analytics.closed_loop.rules.thresholds import Thresholds
from harqopt.analytics.closed_loop.simulated.conditions import Bursts, Conditions, Phase
from harqopt.optimizer.closed_loop.scores import scores
from tools.accuracy.controller import cases, rivals, vary, verdict
from tools.accuracy.controller.__main__ import SEED, main
from tools.accuracy.controller.case import Case, episode_of
from tools.accuracy.controller.contest import Contest, contests
from tools.accuracy.controller.scoring import Score, Scorer

LIMITS = {"outage_target": 0.01}
QUICK = Case(
    "quick",
    {"modem": "ideal", "rate_set": "lte-cqi", "snr_db": 12, "speed_kmh": 10, **LIMITS},
    packets=20_000,
    ranges=ControllerRanges(snr_db=(10, 14), m=(1, 1), doppler_hz=(30, 35)),
)


def scorer_of(case):
    episode = episode_of(case)
    return Scorer(episode, case.is_scored(episode))


def test_the_audit_counts_as_the_engine_does():
    scorer = scorer_of(replace(QUICK, given=QUICK.given | {"nack_error": 0.05}))
    totals = play(scorer.episode, rivals.DEFAULT_LOOP).block_totals.sum(axis=0)
    assert scorer.score(rivals.DEFAULT_LOOP)._asdict() == pytest.approx(scores(totals), rel=1e-9)


def test_only_the_scored_phase_counts():
    outage = Conditions(phases=(Phase(2, mean_offset_db=-40), Phase(8)))
    during = scorer_of(replace(QUICK, conditions=outage, scored_phase=0))
    assert len(during.scored) == pytest.approx(QUICK.packets / 5, rel=0.01)
    assert during.score(rivals.DEFAULT_LOOP).outage > 0.9


def test_reports_that_are_measured_on_packets_are_stale_after_a_pause():
    bursts = Conditions(bursts=Bursts(packets=(10, 10), pause_s=(1, 1)))
    episode = episode_of(replace(QUICK, conditions=bursts, measures_on_packets=True))
    age_s = episode.time_s - episode.report_time_s[episode.packets.report]
    assert age_s[10:14] == pytest.approx([1.004, 1.008, 0.008, 0.008])


@pytest.mark.parametrize("limits", [LIMITS, LIMITS | {"first_outage_target": 0.2}])
def test_no_safe_rule_of_its_kind_beats_a_rival(limits):
    scorer = scorer_of(QUICK)
    found = rivals.rivals_on(scorer, limits)
    assert found.tuned_loop.load(limits) <= 1
    assert found.table.load(limits) == pytest.approx(1, rel=1e-6)

    usual = Thresholds.for_bler(scorer.episode.link, 0.1)
    tables = [Thresholds(usual.candidates, usual.from_db + shift) for shift in range(-6, 12)]
    targets = np.linspace(0.02, 0.9, 23)
    loops = [replace(rivals.DEFAULT_LOOP, target=target, step_db=0.1) for target in targets]
    for rival, rules in ((found.table, tables), (found.tuned_loop, loops)):
        best = max(one.ltat for one in map(scorer.score, rules) if one.load(limits) <= 1)
        assert 0.98 * best < rival.ltat < 1.25 * best


def test_no_rival_is_safe_where_the_lowest_mcs_is_not():
    case = replace(QUICK, given=QUICK.given | {"snr_db": -8})
    found = rivals.rivals_on(scorer_of(case), LIMITS)
    assert (found.tuned_loop, found.table) == (None, None)
    contest = Contest(case, LIMITS, found.lowest_mcs, found)
    assert not list(verdict.steady_faults("known", [contest]))
    assert f"least loss is {found.lowest_mcs.outage:.1e}" in verdict.summary("known", [contest])


def test_the_controller_keeps_its_target_and_beats_the_default_loop():
    (contest,) = contests([QUICK], use_cache=False)
    assert contest.controller.load(LIMITS) <= 1
    assert contest.controller.ltat > 1.2 * contest.rivals.default_loop.ltat
    assert verdict.share_of_best(contest) > verdict.MIN_SHARE


def made_up(ltat, outage=0.005, case=QUICK):
    """A contest in which the default loop carries 0.7, the tuned one 0.95, and the table 1."""
    default, tuned, table = (Score(one, 0.001, 0.1, 1.1) for one in (0.7, 0.95, 1.0))
    others = rivals.Rivals(default, tuned, table, default)
    return Contest(case, LIMITS, Score(ltat, outage, 0.1, 1.1), others)


@pytest.mark.parametrize(
    ("played", "fault"),
    [
        ([made_up(0.98), made_up(0.98), made_up(0.89)], None),
        ([made_up(0.98), made_up(0.98), made_up(0.87)], "87.0% of the best rule: quick"),
        ([made_up(0.98), made_up(0.96), made_up(0.96)], "96.0% of the best rule in the median"),
        ([made_up(1.0, outage=0.011)], "1.10 times a limit"),
    ],
)
def test_the_verdict_on_steady_channels(played, fault):
    faults = list(verdict.steady_faults("known", played))
    assert [one[: len(fault)] for one in faults] == ([fault] if fault else [])


SHORT = replace(QUICK, conditions=Conditions(connection_packets=200))
SHORT_AND_SPARSE = replace(SHORT, conditions=replace(SHORT.conditions, report_period_ms=20))


@pytest.mark.parametrize(
    ("contest", "fault"),
    [
        (made_up(0.86), None),
        (made_up(0.85), "of the tuned loop"),
        (made_up(0.9, outage=0.02), "times a limit"),
        (made_up(0.71, case=SHORT), None),
        (made_up(0.69, case=SHORT), "of the default loop"),
        (made_up(0.69, case=SHORT_AND_SPARSE), None),
        (made_up(0.69, outage=0.02, case=SHORT_AND_SPARSE), "times a limit"),
    ],
)
def test_the_verdict_in_the_field(contest, fault):
    faults = list(verdict.field_faults([contest]))
    assert [fault in one for one in faults] == ([True] if fault else [])


def test_the_held_out_cases_span_the_links_and_the_impairments():
    drawn = cases.held_out(SEED)
    wideband = [case.given for case in drawn if "layers" in case.given]
    assert len({(given["layers"], given["report_average"]) for given in wideband}) == 6
    described = " ".join(map(str, drawn))
    for setting in ("rice_k", "receiver_loss", "noise", "shadowing", "interference", "interval"):
        assert setting in described
    assert drawn[0].given != cases.held_out(SEED + 1)[0].given


def test_one_constant_is_varied(capsys):
    file, text = vary.changed("COLD_PACKETS", "2 * 77")
    old_lines = (vary.ROOT / file).read_text().splitlines()
    new_lines = [new for new, old in zip(text.splitlines(), old_lines, strict=True) if new != old]
    assert new_lines == ["COLD_PACKETS = 2 * 77"]
    with pytest.raises(SystemExit):
        main(["--vary", "COLD_PACKET", "1"])
    assert "COLD_PACKET is no constant" in capsys.readouterr().err
