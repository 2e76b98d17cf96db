"""One direction of a stack: its one array, the SNRs of its CQIs, and what the export says."""

import re
import subprocess
from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import harqopt
from harqopt.results.policy.exports.cqi_scale import CqiScale
from harqopt.results.policy.exports.formats import export
from harqopt.scenarios import load_rate_set
from harqopt.scenarios.link.options import ModemKind
from tests import wideband_policies as wideband
from tests.compilers import require
from tests.results.policy.exports.test_stacks import EQUAL_RATE, run, with_rows

# Every header warns of its stack's defaults, which `test_settings` checks.
pytestmark = pytest.mark.filterwarnings("ignore:.*defaults would void the promise")

# The tables of these tests have an MCS for each dB, so that an error in a CQI's SNR shows.
EACH_DB = {index - 5.0: index for index in range(28)}
OWN_CQIS = pd.DataFrame({"cqi": range(1, 16), "min_snr_db": range(-7, 23, 2)})
TOGETHER = """
#include <cstdio>
int main() {
    std::printf("%.0f %.0f ", ul_snr_mcs_table.back(), ul_snr_256qam_mcs_table.back());
    for (int row = 0; row < 3; ++row)
        for (int cqi = 0; cqi < 16; ++cqi) std::printf("%d ", cqi_to_mcs_table[row][cqi]);
}
"""


@pytest.fixture
def ladder(on_reports):
    """A table on reports for the nr modem, whose packets have 1000 bits."""
    policy = with_rows(on_reports, "nr-mcs-64qam", EACH_DB)
    return covering(policy, {"prbs": None, "data_res": None, "block_bits": 1000})


def covering(policy, *changes):
    """The policy, with a scenario for each of the `changes` to its first one's link."""
    table = policy.table()
    first = table.scenarios[0]
    scenarios = [replace(first, propagation=replace(first.propagation, **one)) for one in changes]
    return replace(policy, tables=(replace(table, scenarios=tuple(scenarios)),))


def downlink(policy, folder, **options):
    """The policy's row of srsRAN's array, and all that the export says."""
    notes = export(policy, folder / "d.h", stack="srsran", direction="downlink", **options)
    cells = re.search(r"this policy \*/\s*\{(.*?)\}", (folder / "d.h").read_text())[1]
    return [int(cell) for cell in cells.split(",")], "\n".join(map(str, notes))


@pytest.mark.parametrize("order", list(permutations(["64qam", "256qam"])))
def test_the_headers_of_two_mcs_tables_compile_together(tmp_path, ladder, order):
    rows = {"64qam": {0: 3, 9: 28}, "256qam": {-20: 1, 12: 27}}
    includes = []
    for name in order:
        policy = with_rows(ladder, f"nr-mcs-{name}", rows[name])
        policy.save(tmp_path / f"u{name}.h", stack="srsran", direction="uplink")
        options = {"stack": "srsran", "direction": "downlink", "cqi_thresholds": OWN_CQIS}
        policy.save(tmp_path / f"d{name}.h", **options)
        includes += [f'#include "u{name}.h"\n', f'#include "d{name}.h"\n']
        assert "cqi_to_mcs_table" not in (tmp_path / f"u{name}.h").read_text()
        assert "ul_snr" not in (tmp_path / f"d{name}.h").read_text()
    (tmp_path / "t.h").write_text("".join(includes))
    printed = run(tmp_path, '#include "t.h"' + TOGETHER, "c++17")
    assert printed[:2].tolist() == [9, 12]
    assert printed[2:].reshape(3, 16).tolist() == [
        [-1, *[0] * 4, *[3] * 4, *[28] * 7],
        [-1, *[1] * 10, *[27] * 5],
        EQUAL_RATE[2],
    ]


def test_two_downlinks_of_one_mcs_table_do_not_hide_each_other(tmp_path, ladder):
    require("c++")
    for name, rows in {"a.h": {0: 3}, "b.h": {0: 4}}.items():
        policy = with_rows(ladder, "nr-mcs-64qam", rows)
        policy.save(tmp_path / name, stack="srsran", direction="downlink", cqi_thresholds=OWN_CQIS)
    command = ["c++", "-E", "-include", "a.h", "-xc++", "b.h"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode and "Two headers give the downlink of nr-mcs-64qam" in done.stderr


def test_a_cqi_gets_the_mcs_of_the_snr_at_which_the_modem_loses_a_tenth(tmp_path, ladder):
    snr_db = CqiScale.by_modem(ladder, ladder.table()).snr_db
    # The MCS of each CQI from 2 has that CQI's rate.
    sites = pd.DataFrame({"snr_db": snr_db[1:], "rate_index": EQUAL_RATE[0][2:]})
    steady = harqopt.outage(sites, rate_set="nr-mcs-64qam", modem="nr", fading="none", rounds=1)
    assert steady.outage.to_numpy() == pytest.approx(0.1, rel=0.05)

    row, said = downlink(ladder, tmp_path)
    assert row == [-1, *np.maximum(np.floor(snr_db) + 5, 0)]
    assert f"reaches MCS {row[15]}: CQI 15 stands for {snr_db[14]:.1f} dB" in said
    assert "highest, MCS 27, needs 22 dB" in said
    assert "up to CQI 2, which gets MCS 0" in said
    # The table is for reports of 8 ms, which is fresher than the stack's CQIs.
    on_the_age, on_the_defaults = re.findall("Warning: .*", said)
    assert "csi_rs_period" in on_the_age and "defaults" in on_the_defaults


def test_a_cqi_takes_the_least_gap_that_is_covered_and_no_power_offset(tmp_path, ladder):
    ideal = {"modem": ModemKind.IDEAL, "block_bits": None, "source_power_db": (3.0, 0.0)}
    policy = covering(ladder, ideal | {"snr_gap_db": 4.0}, ideal | {"snr_gap_db": 2.0})
    snr_db = 10 * np.log10(2 ** load_rate_set("nr-cqi-64qam").rate - 1) + 2
    row, said = downlink(policy, tmp_path)
    assert row == [-1, *np.maximum(np.floor(snr_db) + 5, 0)]
    assert "gap of 2 dB" in said


@pytest.mark.parametrize(
    ("change", "warning"),
    [({"block_bits": 100}, "whole band"), ({"modem": ModemKind.SRSRAN}, "the gNB's receiver")],
)
def test_a_modem_that_reports_unlike_a_terminal_is_warned_of(tmp_path, ladder, change, warning):
    policy = covering(ladder, change)
    with pytest.warns(harqopt.HarqoptWarning) as caught:
        policy.save(tmp_path / "d.h", stack="srsran", direction="downlink")
    assert any(warning in str(one.message) for one in caught)


def test_a_wideband_table_serves_the_downlink_unless_its_average_is_harmonic(tmp_path):
    def built(average):
        rows = wideband.table(wideband.PLAIN_ROWS, mean_db=10.0, report_average=average, layers=2)
        return wideband.policy(rows)

    row, said = downlink(built("log"), tmp_path)
    assert row[15] == built("log").table().intervals[-1].rate_index
    assert "no higher MCS" in said and "harmonic" not in said
    with pytest.raises(harqopt.InputError, match="--report-average log"):
        downlink(built("harmonic"), tmp_path)


def test_the_users_thresholds_replace_the_modems(cli, tmp_path, single):
    tenths = {"CQI": range(15, -1, -1), "SINR (0.1 dB)": [*range(210, -80, -20), None]}
    pd.DataFrame(tenths).to_csv(tmp_path / "cqi.csv", index=False)
    single.save(tmp_path / "p.json")
    flags = "--stack srsran --direction Downlink --cqi-thresholds cqi.csv -o cli.h"
    done = cli("export", "p.json", *flags.split())
    assert done.status == 0 and "CQI 15 stands for 21.0 dB" in done.err
    row, _ = downlink(single, tmp_path, cqi_thresholds=tmp_path / "cqi.csv")
    assert row == [-1, *np.maximum(single.lookup(OWN_CQIS.min_snr_db).rate_index, 0)]
    assert (tmp_path / "cli.h").read_text() == (tmp_path / "d.h").read_text()


def test_the_offset_that_is_named_is_the_least_that_raises_an_mcs(tmp_path, ladder):
    policy = with_rows(ladder, "nr-mcs-64qam", {-9: 0, 0: 5, 2: 6, 4: 9, 18: 11})
    row, said = downlink(policy, tmp_path, cqi_thresholds=OWN_CQIS)
    offset = float(re.search(r"an offset of (\S+) CQI", said)[1])
    cqis = np.arange(1, 16)

    def raises_any(offset):
        # This is the stack's rule. The ends of the row hold beyond CQI 1 and 15.
        return (np.floor(np.interp(cqis + offset, cqis, row[1:])) > row[1:]).any()

    assert raises_any(offset + 0.01)
    assert not any(raises_any(lower) for lower in np.arange(-4, offset - 0.01, 0.01))


@pytest.mark.parametrize(("rows", "named"), [({-9: 0, -3: 5, 1: 9}, "3, 4, 5, 6"), ({5: 28}, None)])
def test_cqis_whose_pdcch_may_be_weaker_are_named(tmp_path, ladder, rows, named):
    _, said = downlink(with_rows(ladder, "nr-mcs-64qam", rows), tmp_path, cqi_thresholds=OWN_CQIS)
    assert re.findall(r"At CQI (.*) the row is above", said) == ([named] if named else [])


def test_a_header_for_both_directions_warns_of_its_cap_and_keeps_its_text(tmp_path, ladder):
    # Capacity carries CQI 15's rate at 16.6 dB.
    with pytest.warns(harqopt.HarqoptWarning, match="caps the downlink at MCS 21, .* MCS 27"):
        ladder.save(tmp_path / "t.h", stack="srsran")
    assert "caps the downlink" not in (tmp_path / "t.h").read_text()
    low = with_rows(ladder, "nr-mcs-64qam", {0: 3, 16.6: 21})
    assert not any("caps" in note.text for note in export(low, tmp_path / "t.h", stack="srsran"))


@pytest.mark.parametrize(
    ("on_the_mean", "direction", "warning", "is_in_the_header"),
    [
        (False, "uplink", "slow average", True),
        (False, None, "slow average", False),
        (False, "downlink", "only a cap", True),
        (True, "uplink", None, None),
    ],
)
def test_oai_warns_by_what_the_direction_looks_up(
    tmp_path, ladder, single, on_the_mean, direction, warning, is_in_the_header
):
    policy = covering(single if on_the_mean else ladder, {"source_power_db": (0.0,)})
    notes = export(policy, tmp_path / "t.h", stack="oai", direction=direction)
    header = " ".join((tmp_path / "t.h").read_text().replace("\n *", "").split())
    *found, last = [note.text for note in notes if note.warns]
    assert "defaults would void" in last
    assert "SINRx10_MCS_mapping[29]" in header
    if warning is None:
        assert not found
    else:
        assert len(found) == 1 and warning in found[0]
        assert (warning in header) == is_in_the_header


def test_oais_uplink_warns_of_a_table_with_harq(tmp_path, single):
    with pytest.warns(harqopt.HarqoptWarning, match="only with HARQ off"):
        single.save(tmp_path / "t.h", stack="oai", direction="uplink")


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"direction": "uplink"}, "Add --stack"),
        ({"stack": "srsran", "direction": "up"}, "uplink or downlink"),
        ({"stack": "srsran", "cqi_thresholds": OWN_CQIS}, "--direction downlink"),
        ({"stack": "oai", "direction": "downlink", "cqi_thresholds": OWN_CQIS}, "--stack srsran"),
        ({"stack": "srsran", "direction": "downlink"}, "only the uplink has"),
    ],
)
def test_a_direction_that_cannot_be_served_is_refused(tmp_path, ladder, options, remedy):
    with pytest.raises(harqopt.InputError, match=remedy):
        with_rows(ladder, "nr-mcs-tp-64qam", EACH_DB).save(tmp_path / "t.h", **options)
    assert not (tmp_path / "t.h").exists()


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (OWN_CQIS.drop([2, 14]), "no row for CQI 3, 15"),
        (OWN_CQIS.replace({"cqi": {4: 3}}), "CQI 3 comes again"),
        (OWN_CQIS.replace({"cqi": {15: 16}}), "0 to 15"),
        (OWN_CQIS.replace({"cqi": {15: np.nan}}), "the cell is empty"),
        (OWN_CQIS.replace({"min_snr_db": {3: 0}}), "CQI 6 starts at 0 dB, below the 1 dB"),
        (OWN_CQIS.replace({"min_snr_db": {3: np.nan}}), "CQI 6 has no threshold"),
        (OWN_CQIS.rename(columns={"cqi": "MCS"}), "Call one cqi"),
        (OWN_CQIS.rename(columns={"min_snr_db": "x"}), "Call one min_snr_db"),
    ],
)
def test_bad_cqi_thresholds_are_refused(tmp_path, ladder, frame, message):
    with pytest.raises(harqopt.InputError, match=message):
        downlink(ladder, tmp_path, cqi_thresholds=frame)
