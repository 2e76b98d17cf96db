"""The figures on the page of a policy, and of a lookup, are those of the file."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt.results.report.wording import probability, three_digits


@pytest.fixture(scope="module")
def covering():
    """One table for two targets, on a carrier of 1.44 million symbols a second."""
    study = {"snr_db": [2, 6], "rho": 0.5, "rounds": 2, "prbs": 10, "scs_khz": 15}
    return harqopt.build_policy(
        outage_target=[0.05, 0.1], cover="outage_target", rate_set="lte-cqi", jobs=1, **study
    )


@pytest.fixture
def report(tmp_path, covering, built):
    covering.save(tmp_path / "p.json")
    return built(tmp_path / "p.json")


def test_the_listing_has_each_rows_losses_and_throughput(covering, report):
    listed = pd.DataFrame(report.listings[0].rows, columns=report.listings[0].headers)
    rows = covering.to_frame()
    assert listed["worst outage"].tolist() == [probability(x, sampled=False) for x in rows.outage]
    assert listed["Mbit/s"].tolist() == [three_digits(1.44 * ltat) for ltat in rows.ltat]


def test_the_finding_has_the_worst_loss_beside_the_strictest_limit(covering, report):
    worst = probability(covering.to_frame().outage.max(), sampled=False)
    assert f"{worst} (limit 0.05)" in report.finding[1]


def test_the_finding_has_the_throughput_in_mbit(report):
    ltat, mbps = report.finding[0].rpartition("carries ")[2].split()[:2]
    assert float(mbps.lstrip("(")) == pytest.approx(1.44 * float(ltat), rel=0.01)


def test_the_page_repeats_what_building_had_to_say(report):
    assert any("The span cuts off safe rates" in note for note in report.notes)


def test_an_inaccurate_table_is_marked_on_every_image(tmp_path, covering, built):
    tables = (replace(covering.table(), accurate=False),)
    replace(covering, tables=tables).save(tmp_path / "p.json")
    assert built(tmp_path / "p.json").conditions.startswith("Inaccurate.")


def test_a_lookups_finding_has_the_mean_rate(tmp_path, built):
    index = np.array([1, 3, 1, 1, 1])
    log = pd.DataFrame({"time_s": range(5), "snr_db": index, "rate_index": index, "rate": index})
    log.to_csv(tmp_path / "rates.csv", index=False)
    assert "1.4 bit/s/Hz on average" in built(tmp_path / "rates.csv").finding[0]
