"""Reports of result tables."""

from itertools import product
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from harqopt.results.writers.tables import MODEL_ASSUMPTIONS, write_table

STUDY = ("--snr-db", "0:20:5", "--rounds", 2, "--rho", 0.5, "--outage-target", 1e-3)
AWKWARD = ["<script>x()</script>", "$\\frac{a$ & $b$", "_first", '"><img src=x>', "Zürich 東京"]


def results(**axes) -> pd.DataFrame:
    """A grid whose results tell which row they belong to."""
    frame = pd.DataFrame(product(*axes.values()), columns=list(axes))
    rate = 1.0 + np.arange(len(frame))
    return frame.assign(rate=rate, ltat=rate / 2, outage=1e-3 / rate, binding=True, status="ok")


@pytest.fixture
def saved(cli):
    def save(frame: pd.DataFrame, name: str = "results.csv") -> str:
        write_table(Path(name), frame)
        return name

    return save


def lines(axes) -> dict:
    return {line.get_label(): line for line in axes.get_lines()}


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx", "json"])
def test_every_format_gives_the_tables_own_numbers(cli, drawn, suffix):
    for name in ("rates.csv", f"rates.{suffix}"):
        assert cli("optimize", *STUDY, "--m", "1,3", "-o", name).status == 0
    expected = pd.read_csv("rates.csv", engine="pyarrow").query("m == 3")
    for plot in ("rate", "ltat", "outage"):
        curve = lines(axes := drawn(f"rates.{suffix}", plot))["m = 3"]
        assert_allclose(curve.get_xydata(), expected[["snr_db", plot]], rtol=1e-12, atol=0)
    assert (axes.get_xlabel(), axes.get_yscale()) == ("Mean SNR (dB)", "log")
    assert list(lines(axes)["target"].get_ydata()) == [1e-3, 1e-3]


def test_the_page_states_the_scenario_and_needs_no_network(cli, page):
    cli("optimize", *STUDY, "--m", "1,3", "--rate-set", "lte-cqi", "-o", "rates.parquet")
    shown = page("rates.parquet")
    curves = ["ltat", "mcs", "rate", "outage", "bler"]
    assert shown.plots == [*curves, "ltat-map", "rate-map", "outage-map"]
    stated = {"0, 5, 10, 15, 20", "ir (default)", "lte-cqi", "Rate (bit/s/Hz)", *MODEL_ASSUMPTIONS}
    assert stated <= set(shown.texts)
    links = [v for _, a in shown.tags for k, v in a.items() if k.endswith(("href", "src"))]
    assert links
    assert all(link.startswith(("#", "data:")) for link in links)
    assert "http:" not in shown.source
    ids = [attributes["id"] for _, attributes in shown.tags if "id" in attributes]
    assert len(set(ids)) == len(ids)


def test_the_heat_map_puts_each_row_in_its_cell(saved, drawn):
    frame = results(snr_db=[10, 0, 5], rho=[0.9, 0.1])
    axes = drawn(saved(frame), "ltat-map")
    expected = frame.pivot(index="rho", columns="snr_db", values="ltat")
    assert_array_equal(axes.images[0].get_array(), expected)
    assert [text.get_text() for text in axes.get_yticklabels()] == ["0.1", "0.9"]


def test_too_many_curves_give_a_slice_that_is_named_and_can_be_changed(saved, page, drawn):
    frame = results(snr_db=range(6), m=[1, 2, 3, 4], rho=[0.1, 0.5, 0.9])
    name = saved(frame)
    assert "Shows 4 of 12 curves, in the slice rho = 0.5." in page(name).texts
    for flags, rho in (({}, 0.5), ({"rho": "0.9"}, 0.9)):
        curve = lines(drawn(name, "rate", **flags))["m = 2"]
        assert_array_equal(curve.get_ydata(), frame.query(f"m == 2 and rho == {rho}")["rate"])
    curve = lines(drawn(name, "rate", axes=["rho", "m"]))["m = 3"]
    assert_array_equal(curve.get_xydata(), frame.query("m == 3 and snr_db == 2")[["rho", "rate"]])


@pytest.mark.parametrize(
    ("axes", "expected", "scale"),
    [
        ({"snr_db": [0, 10], "rho": np.arange(9) / 10}, "Power correlation ρ", "linear"),
        ({"snr_db": range(5), "rho": np.arange(9) / 10}, "Mean SNR (dB)", "linear"),
        ({"snr_db": [3], "outage_target": [1e-6, 1e-4, 1e-2]}, "Residual BLER target", "log"),
        ({"snr_db": [3], "combining": ["ir", "chase"]}, "combining", "linear"),
        ({"snr_db": [3], "source_power_db": ["0 3", "3 0", "1"]}, "source_power_db (dB)", "linear"),
        ({"snr_db": [3], "max_rate": [1, 2, None]}, "max_rate (bit/s/Hz)", "linear"),
        ({"snr_db": [3, 3]}, "Row", "linear"),
        ({"SNR (dB)": ["1 dB", "2 dB"], "Outage Target": ["0.1%"]}, "Mean SNR (dB)", "linear"),
    ],
)
def test_the_main_axis_is_chosen_from_what_varies(saved, drawn, axes, expected, scale):
    plotted = drawn(saved(results(**axes)), "outage")
    assert (plotted.get_xlabel(), plotted.get_xscale()) == (expected, scale)


def test_an_outage_table_leads_with_the_outage_against_the_rate(cli, drawn):
    cli("outage", "--snr-db", 10, "--rho", 0, "--rate", "1:6:1", "--method", "imm", "-o", "o.csv")
    axes = drawn("o.csv")
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Rate (bit/s/Hz)", "Residual BLER")
    assert_allclose(axes.get_lines()[-1].get_ydata(), pd.read_csv("o.csv")["exact_outage"])
    cli("report", "o.csv", "-o", "alone.svg")
    assert "Has approximate values." in Path("alone.svg").read_text("utf-8")


def test_a_table_saved_again_by_a_spreadsheet_is_read(cli, drawn):
    frame = results(snr_db=[0.5, 1.5])
    frame.rename(columns=str.upper).to_csv("saved.csv", sep=";", decimal=",", index=False)
    assert_allclose(drawn("saved.csv", "ltat").get_lines()[0].get_xydata(), [[0.5, 0.5], [1.5, 1]])


def test_one_scenario_shows_its_rounds(cli, drawn):
    cli("optimize", *STUDY[2:], "--snr-db", 10, "-o", "one.csv")
    expected = pd.read_csv("one.csv").loc[0, ["outage_1", "outage_2"]].astype(float)
    assert_allclose(drawn("one.csv").get_lines()[0].get_ydata(), expected)


def test_a_site_list_gives_a_point_for_every_row(saved, drawn, page):
    rng = np.random.default_rng(0)
    frame = results(site=range(50)).assign(snr_db=rng.random(50), outage_target=rng.random(50))
    points = drawn(saved(frame), "ltat").get_lines()[0]
    assert points.get_linestyle() == "None"
    assert_allclose(points.get_xydata(), frame[["snr_db", "ltat"]])
    assert page("results.csv").plots == ["ranking", "ltat", "rate", "outage", "target"]


def test_rows_that_cannot_be_drawn_or_trusted_are_counted(saved, page, drawn):
    frame = results(snr_db=range(5))
    frame["status"] = ["infeasible", "failed", "inaccurate", "approximate", "approximate"]
    frame.loc[:1, ["rate", "outage"]] = np.nan
    frame.loc[3:, "outage"] = [0, -1e-9]
    texts = page(saved(frame)).texts
    assert texts[texts.index("first message") + 1 :][:3] == ["approximate", "2", "40%"]
    assert any("2 rows without a value" in t and "2 rows at or below 0" in t for t in texts)
    assert any(text.startswith("1 of 5 rows failed") for text in texts)
    assert lines(drawn("results.csv", "rate"))["inaccurate"].get_xydata().tolist() == [[2, 3]]


def test_a_table_with_no_feasible_row_still_has_a_page(saved, page):
    frame = results(snr_db=range(3), m=[1, 2], outage_target=[1e-3])
    frame = frame.assign(rate=np.nan, outage=np.nan, ltat=0.0, status="infeasible")
    assert page(saved(frame)).plots == ["ltat", "rate", "outage", "ltat-map"]


def test_users_text_stays_text(saved, page, cli):
    frame = results(**{"_$si<te>$": AWKWARD, "snr_db": range(5)})
    site = np.repeat(range(5), 5)
    name = saved(frame.assign(m=1 + site, rho=site / 10, message="a\x1b<b>"), "<i>$a$.csv")
    shown = page(name)
    assert {f"_$si<te>$ = {text}" for text in AWKWARD} <= set(shown.texts)
    assert "a\\x1b<b>" in shown.texts
    assert any(text.endswith(f"From {name}.") for text in shown.texts)
    assert not {"script", "img", "i", "b", "te"} & {tag for tag, _ in shown.tags}

    assert cli("report", name, "--axes", "_$si<te>$", "-o", "plot.svg").status == 0
    texts = set(ElementTree.parse("plot.svg").getroot().itertext())
    assert {"_$si<te>$", *AWKWARD[1:]} <= texts
    assert cli("report", name, "-o", "plot.png").err.count("font lacks") == 1
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("output", ["page.html", "plot.svg", "plot.PNG"])
def test_the_output_depends_on_the_input_alone(saved, cli, output):
    name = saved(results(snr_db=range(3)))
    cli("report", name, "-o", output)
    first = Path(output).read_bytes()
    with matplotlib.rc_context({"text.usetex": True, "lines.linewidth": 9}):
        assert cli("report", name, "-o", output).status == 0
    assert Path(output).read_bytes() == first


def test_the_size_of_a_page_does_not_grow_with_the_rows(saved, page):
    rng, count = np.random.default_rng(0), 60_000
    frame = results(snr_db=np.linspace(0, 30, count)).assign(outage=rng.random(count))
    assert len(page(saved(frame, "long.parquet")).source) < 500_000


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("results.csv -o out.pdf", "use .html, .png, .svg"),
        ("results.csv -o missing/out.html", "no folder"),
        ("absent.csv -o out.html", "absent.csv"),
        ("sites.csv -o out.html", "not a result table"),
        ("study.toml -o out.html", "is a study"),
        ("spoilt.csv -o out.html", "row 3, column ltat"),
        ("results.csv --snr-db 7 -o out.html", "Choose from 0, 1, 2"),
        ("results.csv --rho 0.5 -o out.html", "no column rho"),
        ("results.csv --axes snr -o out.html", "no column"),
        ("results.csv --axes snr_db,snr_db -o out.html", "two different"),
        ("results.csv --plot front -o out.png", "Choose from ltat, rate, outage"),
        ("results.csv --plot rate -o out.html", "write .png or .svg"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(saved, cli, arguments, complaint):
    saved(frame := results(snr_db=range(3)))
    saved(frame[["snr_db"]], "sites.csv")
    saved(frame.assign(ltat=["1", "much", "2"]), "spoilt.csv")
    Path("study.toml").write_text("[scenario]\n")
    outcome = cli("report", *arguments.split())
    assert outcome.status == 2
    assert complaint in outcome.err
    assert not list(Path().glob("out.*"))
