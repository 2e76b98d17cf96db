"""The formats of a policy, and the refusal of damaged ones."""

import json
import random
import subprocess
from dataclasses import replace

import jsonschema
import numpy as np
import openpyxl
import pandas as pd
import pyarrow.parquet as pq
import pytest

import harqopt
from harqopt.results.policy.document import json_text
from harqopt.results.policy.stored.reading import schema
from tests.compilers import require

STUDY = "--snr-db 3:9:2 --m 1,2 --rho 0.5 --outage-target 0.01 --rate-set lte-cqi".split()  # noqa: SIM905


def test_json_fits_its_schema_and_loads_unchanged(tmp_path, files, several, single):
    jsonschema.Draft202012Validator.check_schema(schema())
    for name, policy in (("several", several), ("single", single)):
        path = tmp_path / f"{name}.json"
        jsonschema.validate(json.loads(path.read_text()), schema())
        loaded = harqopt.load_policy(path)
        assert loaded.tables == policy.tables
        assert json_text(loaded) == path.read_text()


def test_the_stored_sample_of_version_1_opens(data):
    policy = harqopt.load_policy(data / "formats" / "policy-v1.json")
    assert (policy.monotone, policy.margin_db, policy.cover) == (True, 0.5, ("rho",))
    assert policy.lookup([-3.1, 0, 9], m=3).rate_index.tolist() == [-1, 0, 3]


@pytest.mark.parametrize("suffix", ["json", "csv", "mat", "h"])
def test_equal_inputs_give_equal_bytes(cli, cli_process, tmp_path, suffix):
    for folder in ("a", "b", "c"):
        (tmp_path / folder).mkdir()
    assert cli("policy", *STUDY, "-o", f"a/p.{suffix}").status == 0
    assert cli("policy", *STUDY, "-o", "master.json").status == 0
    assert cli("export", "master.json", "-o", f"b/p.{suffix}").status == 0
    if suffix == "json":
        assert cli_process("policy", *STUDY, "--jobs", 2, "-o", "c/p.json").status == 0
    assert len({path.read_bytes() for path in tmp_path.glob("*/p.*")}) == 1


def test_tables_hold_the_intervals_and_the_record(tmp_path, several):
    expected = several.to_frame()
    columns = ["m", "outage_target", "min_snr_db", "rate_index", "rate", "ltat", "outage"]
    columns += ["outage_1", "rate_set", "modem"]
    assert list(expected) == columns
    for suffix, read in (
        ("csv", pd.read_csv),
        ("parquet", pd.read_parquet),
        ("xlsx", pd.read_excel),
    ):
        several.save(tmp_path / f"p.{suffix}")
        pd.testing.assert_frame_equal(read(tmp_path / f"p.{suffix}"), expected, check_dtype=False)
    several.save(tmp_path / "p.h")
    sheet = openpyxl.load_workbook(tmp_path / "p.xlsx")["assumptions"]
    metadata = pq.read_schema(tmp_path / "p.parquet").metadata[b"harqopt"].decode()
    facts = ("lte-cqi", "36.213", "outage_target", "gain_rd_db", "direct link", "Feedback")
    for record in (str(list(sheet.values)), metadata, (tmp_path / "p.h").read_text()):
        assert all(fact in record for fact in (*facts, harqopt.__version__))


def test_unused_indices_are_marked(single):
    unused = sorted(set(range(29)) - set(single.to_frame().rate_index))
    assert unused
    assert json.loads(json_text(single))["tables"][0]["unused_indices"] == unused
    assert set(single.to_frame().unused_indices) == {" ".join(map(str, unused))}


PROGRAM = """
#include <stdio.h>
#include "5g relay.h"
#include "second.h"
#include "second.h"
int main(void) {
    int table, tenths, index;
    for (tenths = -200; tenths < 400; ++tenths) {
        for (table = -1; table <= POLICY_5G_RELAY_TABLES; ++table)
            printf("%d ", (int)policy_5g_relay_lookup(table, tenths));
        printf("%d ", (int)mono_lookup(tenths));
    }
    printf("\\n");
    for (index = 0; index < 30; ++index) printf("%d ", (int)mono_min_snr(index));
    printf("\\n%d %d\\n", MONO_UNUSED, POLICY_5G_RELAY_TABLE_M_6_OUTAGE_TARGET_0P05);
    return 0;
}
"""


@pytest.mark.filterwarnings("ignore:.*above the span")
@pytest.mark.parametrize(("compiler", "language"), [("cc", "c99"), ("c++", "c++11")])
def test_the_c_lookup_equals_the_python_one(tmp_path, several, single, compiler, language):
    require(compiler)
    awkward = replace(several.rate_set, name="é */ #error ??/\n/* \\")
    replace(several, rate_set=awkward).save(tmp_path / "5g relay.h")
    single.save(tmp_path / "second.h", name="mono")
    (tmp_path / "main.c").write_text(PROGRAM)
    flags = ["-Wall", "-Wextra", "-Werror", "-pedantic", f"-std={language}"]
    command = [compiler, *flags, "-x", language.rstrip("0123456789"), "main.c", "-o", "main"]
    subprocess.run(command, cwd=tmp_path, check=True)
    output = subprocess.run([tmp_path / "main"], capture_output=True, text=True, check=True).stdout
    indices, thresholds, (unused, table) = (list(map(int, x.split())) for x in output.splitlines())

    snr_db, none = np.arange(-200, 400) / 10, np.full(600, -1)
    found = [several.lookup(snr_db, **table.fields).rate_index for table in several.tables]
    expected = np.column_stack([none, *found, none, single.lookup(snr_db).rate_index])
    assert indices == expected.ravel().tolist()
    least = {row.rate_index: round(row.min_snr_db * 10) for row in single.table().intervals}
    assert thresholds == [least.get(index, unused) for index in range(30)]
    assert several.tables[table].fields == {"m": 6, "outage_target": 0.05}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 3', '"format_version": 4', "newer"),
        ('"harqopt-policy"', '"other"', "not a policy"),
        ('"margin_db": 0.0', '"margin_db": NaN', "NaN is not a number"),
        ('"margin_db": 0.0', '"margin_db": 1e999', "margin_db"),
        ('"margin_db": 0.0', '"margin_db": 0.0, "margin_db": 1', "stands twice"),
        ('"monotone": false', '"monotone": true', "the index falls"),
        ('"intervals"', '"rows"', "tables"),
        ('"min_snr_db": 8.0', '"min_snr_db": 8.05', "not a multiple of 0.1"),
        ('"min_snr_db": 8.0', '"min_snr_db": 30', "not above"),
        ('"rate_index": ', '"rate_index": 9', "has no index"),
        ('"rate": 5.5546875, "mod', '"rate": 5.6, "mod', "rate of index 15"),
        ('"rounds": 4', '"rounds": 3', "for each round"),
        ('"m_rd": 2.0,', "", "m_rd"),
        ('"fields": {"m": 2.0', '"fields": {"m": 6.0', "not that of its scenario"),
        ('"cover": []', '"cover": ["x"]', "x is not a field"),
        ('"cover": []', '"cover": ' + "[" * 5000, "nested"),
    ],
    ids=lambda text: text[:20],
)
def test_a_damaged_or_newer_file_is_refused(cli, tmp_path, several, old, new, message):
    (tmp_path / "p.json").write_text(json_text(several).replace(old, new, 1))
    done = cli("export", "p.json", "-o", "p.h")
    assert done.status == 2
    assert message in done.err
    assert not (tmp_path / "p.h").exists()


def test_any_damage_ends_in_a_usable_policy_or_a_refusal(tmp_path, data):
    text, rng = (data / "formats" / "policy-v1.json").read_bytes(), random.Random(0)
    scraps = [b"", b"9", b"-", b"null", b'"', b"[]", b"{}", b"\xff", b"e99", b"true", b".5"]
    refused = 0
    for _ in range(150):
        at = rng.randrange(len(text))
        damaged = text[:at] + rng.choice(scraps) + text[at + rng.choice([0, 1, 3, 10**6]) :]
        (tmp_path / "p.json").write_bytes(damaged)
        try:
            policy = harqopt.load_policy(tmp_path / "p.json")
        except harqopt.InputError:
            refused += 1
        else:
            policy.save(tmp_path / "p.h")
    assert 100 < refused < 150


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_policy_saved_by_a_windows_editor_loads(tmp_path, single, encoding):
    (tmp_path / "p.json").write_text(json_text(single), encoding, newline="\r\n")
    assert harqopt.load_policy(tmp_path / "p.json").tables == single.tables


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx", "h"])
def test_an_export_is_not_a_master(tmp_path, single, suffix):
    single.save(tmp_path / f"p.{suffix}")
    with pytest.raises(harqopt.InputError, match=r"Only the \.json"):
        harqopt.load_policy(tmp_path / f"p.{suffix}")
