import itertools
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from harqopt.analytics import (
    Channel,
    Combining,
    Link,
    exact_outage,
    long_term_throughput,
    mean_rounds,
)
from harqopt.analytics.paper import MatchedChannel, Matching
from harqopt.errors import InputError
from harqopt.optimizer.approximate import Method
from harqopt.optimizer.approximate.estimates import choose, estimate
from harqopt.optimizer.limits import Limits
from harqopt.optimizer.rates.free_rate import best_rate
from harqopt.optimizer.sweep.details import details
from harqopt.scenarios.rates.load import load_rate_set
from harqopt.scenarios.result_columns import detail_names

SERIES = {
    "imm": (6, Matching.INVERSE),
    "lognormal": (0, Matching.INVERSE),
    "moments": (6, Matching.REGULAR),
}
SIMULATE = Method("simulate", packets=20_000)


def channel_of(levels_db, m, rho, rounds=4):
    return Channel(*(Link.from_db(level, m, rho, rounds) for level in levels_db))


def limits_of(outage, first_outage=np.inf, mean_rounds=np.inf, rate=np.inf):
    return Limits(*np.broadcast_arrays(np.atleast_1d(outage), first_outage, mean_rounds, rate))


def ltat_of(result):
    return long_term_throughput(result.rate, result.outage.probability)


EXAMPLE = channel_of((6.9897, 10, 10), 6, 0.6)
TWO_STRETCHES = channel_of((10, 12, -10), 6, 0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "imn"}, "imm"),
        ({"name": "imm", "degree": 21}, "from 0 to 20"),
        ({"name": "imm", "degree": 2.5}, "whole number"),
        ({"name": "imm", "degree": "6"}, "whole number"),
        ({"name": "imm", "degree": 3, "nmse": 0.1}, "one of them"),
        ({"name": "imm", "nmse": float("nan")}, "above 0"),
        ({"name": "moments", "nmse": 0.1}, "use --method imm"),
        ({"name": "lognormal", "degree": 2}, "imm or moments"),
        ({"name": "exact", "seed": 0}, "use --method simulate"),
        ({"name": "simulate", "packets": 0}, "from 1"),
        ({"name": "simulate", "seed": -1}, "from 0"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Method(**options)


def test_the_papers_optimum_is_found_by_its_own_method():
    result = choose(Method("imm"), EXAMPLE, limits_of(0.01))
    assert (result.rate[0].round(1), ltat_of(result)[0].round(2)) == (7.4, 2.17)
    assert result.columns["exact_outage"] == exact_outage(EXAMPLE, result.rate).probability[:, -1]


@pytest.mark.parametrize("name", SERIES)
@pytest.mark.parametrize(
    ("channel", "limits", "binding"),
    [
        (EXAMPLE, limits_of(1.0), False),
        (EXAMPLE, limits_of(1e-3), True),
        (EXAMPLE, limits_of(0.01, first_outage=0.1), True),
        (EXAMPLE, limits_of(0.01, mean_rounds=1.2), True),
        (EXAMPLE, limits_of(0.01, rate=1.23456789), True),
        (TWO_STRETCHES, limits_of(0.05), None),
        (channel_of((20,), 50, 0.2), limits_of(0.1), False),
        (channel_of((-50, -45, -48), 20, 1), limits_of(0.1), None),
    ],
)
def test_no_rate_on_a_dense_scan_beats_the_choice(name, channel, limits, binding):
    def feasible(rates, probability):
        return (
            (probability[..., -1] <= limits.outage)
            & (probability[..., 0] <= limits.first_outage)
            & (mean_rounds(probability) <= limits.mean_rounds)
            & (rates <= limits.rate)
        )

    result = choose(Method(name), channel, limits)
    assert feasible(result.rate, result.outage.probability)
    rates = np.linspace(0.02, 6, 2000) * np.log2(1 + channel.sd.snr[0, 0])
    probability = MatchedChannel.fit(channel, *SERIES[name]).outage(rates[None]).probability[0]
    sound = feasible(rates, probability) & (np.abs(probability - 0.5) < 0.55).all(axis=-1)
    best = long_term_throughput(rates, probability.clip(0, 1))[sound].max()
    assert long_term_throughput(result.rate, result.outage.probability.clip(0, 1)) >= best * (
        1 - 1e-6
    )
    assert binding is None or result.binding[0] == binding


def test_a_feasible_stretch_narrower_than_the_scan_is_found():
    channel = TWO_STRETCHES
    rates = np.linspace(4, 6.5, 20_000)
    probability = MatchedChannel.fit(channel, 0).outage(rates[None]).probability[0]
    dip = probability[:, -1].argmin()
    target = probability[dip, -1] * (1 + 1e-6)
    result = choose(Method("lognormal"), channel, limits_of(target))
    assert ltat_of(result) >= long_term_throughput(rates, probability)[dip]


@pytest.mark.parametrize("combining", Combining)
def test_simulation_chooses_nearly_the_exact_optimum_and_reads_the_same_there(combining):
    channel, limits = replace(TWO_STRETCHES, combining=combining), limits_of(0.05)
    result = choose(SIMULATE, channel, limits)
    assert ltat_of(result) == pytest.approx(ltat_of(best_rate(channel, limits)), rel=0.02)
    again = estimate(SIMULATE, channel, result.rate)
    np.testing.assert_array_equal(again.outage.probability, result.outage.probability)
    low, high = result.columns["outage_low"], result.columns["outage_high"]
    assert low <= result.outage.probability[:, -1] <= min(high, 0.05)


def test_a_simulated_row_does_not_depend_on_its_neighbours():
    channel = channel_of([np.array([0, 5, 9])] * 3, 1, 0.5)
    together = estimate(SIMULATE, channel, np.array([2.0, 3, 4]))
    alone = estimate(SIMULATE, channel.take(np.array([1])), np.array([3.0]))
    np.testing.assert_array_equal(together.outage.probability[1], alone.outage.probability[0])


@pytest.mark.parametrize(("m", "text"), [(1, "with the Jakes"), (0.7, "2m to be an integer")])
def test_simulation_says_whether_it_drew_jakes_fading(m, text):
    result = estimate(SIMULATE, channel_of((0,), m, 0.5), np.array([2.0]), doppler=0.1)
    assert text in result.messages[0]


@pytest.mark.parametrize("method", [Method("imm"), SIMULATE])
def test_each_member_of_a_rate_set_is_judged_with_its_own_gap(method):
    rate_set = load_rate_set("lte-cqi")
    own_gap_db = np.where(rate_set.index % 2, 5.0, np.nan)
    rate_set = replace(rate_set, awgn_snr_db=10 * np.log10(2**rate_set.rate - 1) + own_gap_db)
    result = choose(method, channel_of((7,), 3, 0.5), limits_of([1e-3]), rate_set, snr_gap_db=2)

    each = channel_of((7 - np.nan_to_num(own_gap_db, nan=2),), 3, 0.5)
    expected = estimate(method, each, rate_set.rate)
    ltat = np.where(expected.outage.probability[:, -1] <= 1e-3, ltat_of(expected), 0)
    assert result.candidate[0] == ltat.argmax()
    assert ltat_of(result)[0] == pytest.approx(ltat.max())
    assert result.binding[0] == (ltat_of(expected).max() > ltat.max())
    exact = expected.columns["exact_outage"][ltat.argmax()]
    assert result.columns["exact_outage"][0] == pytest.approx(exact, rel=1e-5, abs=0)


@pytest.mark.parametrize("rate_set", [None, load_rate_set("lte-cqi")])
def test_a_target_that_the_method_never_meets_is_infeasible(rate_set):
    result = choose(Method("lognormal"), channel_of((0,), 1, 0.5), limits_of(1e-6), rate_set)
    assert np.isnan([result.rate[0], result.columns["exact_outage"][0]]).all()
    assert result.candidate[0] == -1
    assert "No rate" in result.messages[0]


def test_a_rate_that_truly_breaks_the_target_is_flagged():
    result = choose(Method("lognormal"), channel_of((30,), 2, 0.5), limits_of(1e-4))
    assert result.outage.probability[0, -1] <= 1e-4 < result.columns["exact_outage"][0]
    assert "breaks the outage target" in result.warnings[0]


def test_a_rate_that_is_safe_under_jakes_fading_is_not_flagged_by_its_stand_in():
    result = choose(SIMULATE, channel_of((5,), 1, 0.99), limits_of(0.01), doppler=0.4)
    assert result.columns["exact_outage"][0] > 0.01
    assert not result.warnings


def test_a_negative_outage_is_reported_as_computed_with_a_warning():
    result = estimate(Method("imm"), channel_of((6.9897, 10, 10), 6, 0.5), np.array([4.0]))
    assert result.outage.probability[0, -1] == pytest.approx(-2.08e-8, rel=0.01)
    assert "outside 0 to 1" in result.warnings[0]


def test_a_capped_degree_is_reported():
    result = estimate(Method("imm", nmse=0.1), channel_of((0,), 6, 0.5), np.array([4.0]))
    assert result.columns["degree_used"][0] == 20
    assert "capped from" in result.messages[0]
    assert any("cap of 20" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    "method", [Method("imm", 20), Method("moments"), Method("lognormal")], ids=str
)
def test_every_corner_of_the_fields_gives_numbers_or_says_why_not(method):
    level_db, m, rho = np.transpose(list(itertools.product([-60, 80], [0.3, 50], [0, 0.99999, 1])))
    rate = 2 * np.log2(1 + 10 ** (level_db / 10))
    result = estimate(method, channel_of([level_db] * 3, m, rho, rounds=3), rate)
    for probability, message in zip(result.outage.probability, result.messages, strict=True):
        assert np.isfinite(probability).all() != ("beyond the range" in message)


def test_details_skip_rows_without_a_rate():
    columns = details(EXAMPLE.take(np.array([0, 0])), np.array([4.0, np.nan]))
    assert list(columns) == detail_names(4)
    assert columns["diversity_order"][0] == 24
    assert all(np.isfinite(first) and np.isnan(second) for first, second in columns.values())


def test_importing_the_methods_loads_no_heavy_library():
    heavy = {"mpmath", "scipy.stats", "scipy.optimize", "pandas"}
    code = f"import sys, harqopt.analytics.paper; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
