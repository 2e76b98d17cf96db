"""`harqopt.plot` gives a report's plots as matplotlib figures."""

import io
from dataclasses import replace

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_array_equal

import harqopt
from harqopt.optimizer import report_api

pytestmark = pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")

LINK = {"rho": 0.5, "rounds": 2, "outage_target": 0.01}


@pytest.fixture(scope="module")
def rates():
    return harqopt.optimize(snr_db=[-20, 5, 10], m=[1, 3], rate_set="lte-cqi", **LINK)


def texts(figure):
    return " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split())


def test_a_notebook_shows_the_image_that_report_writes_whatever_the_users_settings(rates, tmp_path):
    harqopt.report(rates, tmp_path / "a.png", plot="outage")
    with mpl.rc_context({"font.size": 23, "lines.linewidth": 7}):
        settings = dict(dict.items(mpl.rcParams))
        figure = harqopt.plot(rates, "outage")
        # Reading the settings in the usual way would choose a backend.
        assert dict(dict.items(mpl.rcParams)) == settings
    assert figure.canvas.manager is None
    assert figure._repr_png_() == (tmp_path / "a.png").read_bytes()


def test_the_plot_goes_into_the_users_axes_with_its_legend_and_its_limits(rates):
    figure = Figure()
    other, axes = figure.subfigures(1, 2)[1].subplots(2)
    other.plot([0, 1], label="mine")
    assert harqopt.plot(rates, ax=axes) is figure
    assert_array_equal(axes.get_lines()[1].get_ydata(), rates.ltat[rates.m == 3])
    assert axes.get_ylabel() == "Throughput (bit/s/Hz)"
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["m = 1", "m = 3"]
    assert "2 of 6 rows have no rate. Limits: residual BLER ≤ 0.01." in texts(axes)
    assert other.get_legend() is None


def test_a_second_plot_in_the_same_axes_keeps_what_the_first_had_to_say(rates):
    axes = Figure().add_subplot()
    for rows in (rates, rates[rates.snr_db > 0], rates):
        harqopt.plot(rows, ax=axes)
        assert texts(axes).count("2 of 6 rows have no rate") == 1
    assert texts(axes).count("Limits:") == 2


@pytest.mark.parametrize(
    ("kind", "axis"),
    [
        ("throughput", "Throughput (bit/s/Hz)"),
        ("MCS", "CQI"),
        ("Residual BLER", "Residual BLER"),
        ("outage_1", "First-round BLER"),
    ],
)
def test_a_plot_is_found_by_an_engineers_words_or_its_column(rates, kind, axis):
    policy = harqopt.build_policy(snr_db=[0, 1], rate_set="lte-cqi", **LINK)
    for result in (rates, policy):
        assert harqopt.plot(result, kind).axes[0].get_ylabel() == axis


def test_the_chosen_index_is_drawn_for_the_selected_rows_and_no_rate_is_a_gap(rates):
    (axes,) = harqopt.plot(rates, "mcs", m=3).axes
    (line,) = axes.get_lines()
    assert_array_equal(line.get_ydata(), [np.nan, *rates.rate_index[rates.m == 3][1:]])
    assert axes.get_ylabel() == "CQI"


@pytest.mark.parametrize(("rate_set", "name"), [("nr-mcs-64qam", "MCS"), ("lte-cqi", "CQI")])
def test_a_policys_axis_calls_the_index_as_its_rate_set_does(rate_set, name):
    policy = harqopt.build_policy(snr_db=[0, 1], rate_set=rate_set, **LINK)
    assert harqopt.plot(policy).axes[0].get_ylabel() == name


@pytest.mark.parametrize("own_axes", [False, True])
def test_a_dollar_in_a_name_starts_no_formula_when_the_figure_is_shown_later(own_axes):
    sites = pd.DataFrame({"site": ["$a^$", "_b $\\x$"], "snr_db": [5, 9]})
    axes = Figure().add_subplot() if own_axes else None
    figure = harqopt.plot(harqopt.optimize(sites, **LINK), "ranking", axes)
    figure.savefig(io.BytesIO(), format="svg")
    assert "$a^$" in texts(figure)


@pytest.mark.parametrize("own_axes", [False, True])
def test_a_plot_of_an_outdated_result_says_so(rates, monkeypatch, own_axes):
    outdated = replace(report_api._report_of(rates, (), {}, progress=False), outdated="Old.")
    monkeypatch.setattr(report_api, "_report_of", lambda *_, **__: outdated)
    axes = Figure().add_subplot() if own_axes else None
    assert "Outdated: its model" in texts(harqopt.plot(rates, ax=axes))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "pie"}, r"^kind: .* no plot .pie.\. Choose from ltat, mcs, rate, outage, bler"),
        ({"kind": Figure().add_subplot()}, "^kind: .* as ax="),
        ({"ax": Figure().subplots(2)}, "^ax: .* Give one matplotlib Axes"),
        ({"axes": Figure().add_subplot()}, "^axes: .* as ax="),
    ],
)
def test_a_wrong_argument_gets_its_remedy(rates, arguments, message):
    with pytest.raises(harqopt.InputError, match=message):
        harqopt.plot(rates, **arguments)


def test_several_panels_need_a_subplot():
    sites = pd.DataFrame({"site": [f"s{n}" for n in range(30)], "snr_db": range(30)})
    many = harqopt.outage(sites, rate=1, rounds=1)
    with pytest.raises(harqopt.InputError, match="several panels"):
        harqopt.plot(many, "ranking", Figure().add_axes((0.1, 0.1, 0.8, 0.8)))
