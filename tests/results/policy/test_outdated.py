"""What an earlier release stored under a real modem still opens, and says what became doubtful."""

import json
import shutil
import warnings
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pyarrow.parquet as pq
import pytest
from scipy.io import loadmat

import harqopt
from harqopt import HarqoptWarning
from harqopt.analytics.channel import Combining
from harqopt.results.policy.outdated import outdated_warning
from harqopt.scenarios.link.options import FadingKind, ModemKind

REMEDY = "Build it again with harqopt policy."
ONE = ("--combining", "chase")


@pytest.fixture(autouse=True)
def _old_files(data, tmp_path):
    """old.json has a sound table for incremental redundancy, and one for Chase combining."""
    shutil.copy(data / "formats" / "policy-0.2.0-chase.json", tmp_path / "old.json")
    trace = pd.DataFrame({"time_ms": np.arange(300), "snr_db": 8.5})
    trace.to_csv(tmp_path / "trace.csv", index=False)


@pytest.fixture
def old(tmp_path, _old_files):
    with pytest.warns(HarqoptWarning, match=r"old.json.*1 table \(the first: combining = chase"):
        return harqopt.load_policy(tmp_path / "old.json")


def test_it_opens_whole(old):
    assert [table.intervals[0].rate_index for table in old.tables] == [12, 12]
    assert old.version == "0.2.0"
    assert REMEDY in old.notes[0]


@pytest.mark.parametrize(
    "arguments",
    [
        "lookup old.json --snr-db 8.5",
        "export old.json -o out.h",
        "report old.json -o out.svg",
        "verify old.json --packets 1000 --jobs 1",
        "assess old.json",
        "replay old.json trace.csv --rtt-ms 4",
    ],
)
def test_every_command_says_so_once(cli, arguments):
    done = cli(*arguments.split(), *ONE)
    assert done.status != 2, done.err
    assert done.err.count("Warning: old.json: Outdated: harqopt 0.2.0") == 1
    assert done.err.count(REMEDY) == 1
    assert "Chase combining was up to 1.9 dB optimistic" in done.err


@pytest.mark.parametrize(
    "call",
    [
        lambda: harqopt.verify("old.json", packets=1000, jobs=1, combining="chase"),
        lambda: harqopt.assess("old.json", combining="chase"),
        lambda: harqopt.replay("old.json", "trace.csv", rtt_ms=4, combining="chase"),
    ],
    ids=["verify", "assess", "replay"],
)
def test_every_function_says_so(tmp_path, monkeypatch, call):
    monkeypatch.chdir(tmp_path)
    with pytest.warns(HarqoptWarning) as caught:
        call()
    assert sum(REMEDY in str(one.message) for one in caught) == 1


def test_every_export_says_so(tmp_path, old):
    for suffix in ("json", "csv", "parquet", "xlsx", "mat", "h"):
        old.save(tmp_path / f"p.{suffix}")
    assert REMEDY in json.loads((tmp_path / "p.json").read_text())["assumptions"][0]
    for rows in (pd.read_csv(tmp_path / "p.csv"), pd.read_parquet(tmp_path / "p.parquet")):
        assert rows.message.isna().tolist() == [True, False]
        assert REMEDY in rows.message[1]
    assert REMEDY in pq.read_schema(tmp_path / "p.parquet").metadata[b"harqopt"].decode()
    assert REMEDY in str(list(openpyxl.load_workbook(tmp_path / "p.xlsx")["assumptions"].values))
    assert REMEDY in loadmat(tmp_path / "p.mat", squeeze_me=True)["message"][1]
    for stack in ("srsran", "oai"):
        with pytest.warns(HarqoptWarning, match="on the mean"):
            old.save(tmp_path / f"{stack}.h", stack=stack, combining="chase")
    for name in ("p.h", "srsran.h", "oai.h"):
        assert (tmp_path / name).read_text().startswith("/*\n * Outdated: harqopt 0.2.0")


def test_saving_it_again_keeps_its_version(cli, tmp_path):
    cli("export", "old.json", "-o", "second.json")
    assert REMEDY in cli("export", "second.json", "-o", "third.json").err
    assert (tmp_path / "third.json").read_text() == (tmp_path / "second.json").read_text()
    assert json.loads((tmp_path / "third.json").read_text())["harqopt_version"] == "0.2.0"


def test_a_sound_table_is_exported_without_a_warning(tmp_path, old):
    old.save(tmp_path / "ir.json", combining="ir")
    assert "Outdated" not in (tmp_path / "ir.json").read_text()
    with warnings.catch_warnings(action="error"):
        assert harqopt.load_policy(tmp_path / "ir.json").version == "0.2.0"


def changed(policy, scenario_changes=None, **changes):
    """The policy's sound table alone, in another scenario."""
    table = policy.table(combining="ir")
    (scenario,) = table.scenarios
    if changes.pop("relay", False):
        changes["links"] = scenario.propagation.links * 3
    changes["source_power_db"] = (0.0,) * changes.pop("rounds", 2)
    propagation = replace(scenario.propagation, **changes)
    scenario = replace(scenario, propagation=propagation, **(scenario_changes or {}))
    return replace(policy, tables=(replace(table, scenarios=(scenario,)),))


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"rounds": 4}, None),
        ({"rounds": 5}, "fifth round"),
        ({"combining": Combining.CHASE}, "1.9 dB"),
        ({"combining": Combining.CHASE, "rounds": 1}, None),
        ({"prbs": 1, "data_res": 144, "block_bits": None, "rounds": 1}, "78 times"),
        *(({"block_bits": bits}, "base graph") for bits in (293, 308, 3825, 3840)),
        *(({"block_bits": bits}, None) for bits in (292, 309, 3824, 3841)),
        ({"modem": ModemKind.CURVES}, "tail of a BLER curve"),
        ({"modem": ModemKind.CURVES, "rounds": 1}, None),
        ({"relay": True}, "allowance was checked below"),
        ({"relay": True, "rounds": 1}, None),
        ({"modem": ModemKind.IDEAL, "relay": True}, None),
        ({"modem": ModemKind.IDEAL, "relay": True, "fading": FadingKind.NONE}, "starts to decode"),
        (
            {"modem": ModemKind.IDEAL, "relay": True, "law_parameters": (("rice_k_db", 3),)},
            "though the limits hold",
        ),
        ({"report_delay": 0.1, "snr_db": 10}, "though the limits hold"),
        ({"modem": ModemKind.IDEAL, "combining": Combining.CHASE, "rounds": 8}, None),
    ],
)
def test_only_what_was_corrected_is_doubted(old, changes, reason):
    policy = changed(old, **changes)
    if reason is None:
        assert outdated_warning(policy) is None
    else:
        assert reason in outdated_warning(policy)
    assert outdated_warning(replace(policy, version=harqopt.__version__)) is None


@pytest.mark.parametrize(("data_res", "fits"), [(53, False), (54, True)])
def test_an_mcs_beyond_the_carrier_is_doubted(old, data_res, fits):
    """1,000 bits of MCS 12 take 590 symbols, and the carrier has 11 PRBs."""
    carrier = {"given": {"scs_khz": 30.0, "bandwidth_mhz": 5.0, "data_res": data_res}}
    assert ("does not fit" not in str(outdated_warning(changed(old, carrier)))) == fits


def test_the_page_of_a_policy_and_of_its_lookup_says_so(cli, tmp_path):
    cli("lookup", "old.json", "--snr-db", "8,9", *ONE, "-o", "rates.parquet")
    for arguments in (("old.json", *ONE), ("rates.parquet",)):
        cli("report", *arguments, "-o", "page.html")
        finding = (tmp_path / "page.html").read_text().partition('<div class="finding">')[2]
        assert REMEDY in finding.partition("</p>")[0]
    cli("report", "rates.parquet", "-o", "alone.svg")
    assert "Outdated:" in (tmp_path / "alone.svg").read_text()


def test_the_page_of_an_old_result_table_says_so(cli, tmp_path, data):
    sample = data / "formats" / "results-0.2.0-chase.parquet"
    assert "Run its command again" in cli("report", sample, "-o", "page.html").err
    assert "Outdated: harqopt 0.2.0 wrote this table" in (tmp_path / "page.html").read_text()

    table = pq.read_table(sample)
    record = json.loads(table.schema.metadata[b"harqopt"])
    record["harqopt_version"] = harqopt.__version__
    pq.write_table(table.replace_schema_metadata({"harqopt": json.dumps(record)}), "new.parquet")
    for sound in ("new.parquet", data / "formats" / "results-1.parquet"):
        assert "corrected" not in cli("report", sound, "-o", "page.html").err


@pytest.mark.parametrize(("combining", "noted"), [("chase", True), ("ir", False)])
def test_a_table_without_a_version_gets_a_note_if_the_correction_touches_it(
    cli, tmp_path, data, combining, noted
):
    rows = pd.read_parquet(data / "formats" / "results-0.2.0-chase.parquet")
    rows.assign(combining=combining).to_csv(tmp_path / "rows.csv", index=False)
    cli("report", "rows.csv", "-o", "page.html")
    assert ("If that was before 0.3.0" in (tmp_path / "page.html").read_text()) == noted


def test_curves_in_an_allocation_are_outdated_even_with_one_round(old):
    curves = {"modem": ModemKind.CURVES, "rounds": 1}
    assert outdated_warning(changed(old, **curves)) is None
    allocated = changed(old, prbs=1, data_res=144, **curves)
    assert "more symbols than its allocation" in outdated_warning(allocated)
