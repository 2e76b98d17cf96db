"""An adaptive policy's JSON, the refusal of damaged ones, and what other commands say to one."""

import base64
import json
import zlib

import numpy as np
import pytest

import harqopt
from harqopt.results.policy.adaptive.document import checksum


@pytest.fixture
def saved(controller, tmp_path):
    controller.save(tmp_path / "cell.json")
    return tmp_path / "cell.json"


def test_a_saved_policy_is_the_same_policy(cli, controller, saved, tmp_path):
    loaded = harqopt.load_policy(saved)
    assert isinstance(loaded, harqopt.AdaptivePolicy)
    assert (loaded.fields, loaded.ranges) == (controller.fields, controller.ranges)
    assert cli("export", saved, "-o", "again.json").status == 0
    assert (tmp_path / "again.json").read_bytes() == saved.read_bytes()

    assert cli("export", saved, "-o", "exported.h", "--name", "cell").status == 0
    controller.save(tmp_path / "cell.h")
    assert (tmp_path / "exported.h").read_text() == (tmp_path / "cell.h").read_text()


def test_a_tool_may_sort_the_keys_and_shorten_the_numbers(controller, saved):
    text = json.dumps(json.loads(saved.read_text()), sort_keys=True)
    assert '"rtt_ms": 4.0' in text
    saved.write_text(text.replace('"rtt_ms": 4.0', '"rtt_ms": 4'))
    assert harqopt.load_policy(saved).limits == controller.limits


def test_the_sample_opens_whole(data, tmp_path):
    sample = data / "formats" / "policy-v3-adaptive.json"
    policy = harqopt.load_policy(sample)
    assert policy.limits == {"outage_target": 0.01, "max_rate_index": 4}
    assert (policy.rounds, policy.rtt_ms, policy.ranges.m) == (2, 4, (2, 2))
    policy.save(tmp_path / "again.json")
    before, after = (json.loads(path.read_text()) for path in (sample, tmp_path / "again.json"))
    for document in (before, after):
        # Another zlib may pack the same bytes otherwise, and the wording may improve.
        entries = zlib.decompress(base64.b64decode(document["controller"]["entries"]))
        document["controller"]["entries"] = entries
        del document["checksum"], document["assumptions"], document["snr"]
    assert before == after


def packed(data):
    return base64.b64encode(zlib.compress(data)).decode()


def with_first(value):
    return lambda values: [value, *values[1:]]


def with_first_entry(text):
    return packed(b"\x0c" + zlib.decompress(base64.b64decode(text))[1:])


def damage(path, part, key, change, *, mends_checksum):
    document = json.loads(path.read_text())
    if change is None:
        del document[part][key]
    else:
        document[part][key] = change(document[part][key]) if callable(change) else change
    if mends_checksum:
        document["checksum"] = checksum(document)
    path.write_text(json.dumps(document))


@pytest.mark.parametrize(
    ("part", "key", "change"),
    [
        ("fields", "outage_target", 1e-6),
        ("ranges", "m", [1, 4]),
        ("controller", "loss_step", 0),
        ("rate_set", "members", with_first({"index": 1, "rate": 0.2})),
    ],
)
def test_an_edited_policy_is_refused(saved, part, key, change):
    damage(saved, part, key, change, mends_checksum=False)
    with pytest.raises(harqopt.InputError, match="has changed since it was built"):
        harqopt.load_policy(saved)


@pytest.mark.parametrize(
    ("part", "key", "change", "message"),
    [
        ("controller", "entries", with_first_entry, "entries has a value outside 0 to 11"),
        ("controller", "entries", packed(bytes(10)), "entries has 10 values"),
        ("controller", "entries", packed(bytes(10**7)), "too many"),
        ("controller", "entries", lambda text: text[:40], "cut short"),
        ("controller", "entries", "é", "cannot be unpacked"),
        ("controller", "levels", lambda levels: levels + 1, "entries has"),
        ("controller", "levels", [1], "wrong shape"),
        ("controller", "indices", 1, "wrong shape"),
        ("controller", "lowest", 12, "lowest has a value outside"),
        ("controller", "level_step", 0, "level_step has a value outside"),
        ("controller", "loss_step", 10**30, "greater than the maximum"),
        ("controller", "first_rows", lambda rows: [*rows[:-1], rows[-1] + 1], "first_rows"),
        ("controller", "indices", with_first(99), "not those of the rate set"),
        ("controller", "candidates", with_first(-15), "not those of the rate set"),
        ("controller", "rounds", 4, "rounds are not those of the link"),
        ("controller", "speeds", None, "lacks, or should not have, speeds"),
        ("fields", "rtt_ms", None, "rtt_ms"),
        ("fields", "rtt_ms", "4 ms", "rtt_ms"),
        ("fields", "outage_target", "1%", "outage_target"),
        ("fields", "outage_target", 5, "outage_target"),
        ("fields", "snr_gap_db", "0,1", "snr_gap_db"),
        ("fields", "rho", 0.5, "no field rho"),
        ("ranges", "m", [2, 1], "does not ascend"),
        ("rate_set", "members", lambda rows: [*rows, rows[0]], "do not ascend"),
    ],
)
def test_a_good_checksum_does_not_let_a_bad_policy_pass(cli, saved, part, key, change, message):
    damage(saved, part, key, change, mends_checksum=True)
    outcome = cli("export", saved, "-o", "cell.h")
    assert outcome.status == 2 and not saved.with_suffix(".h").exists()
    assert "damaged policy" in outcome.err and message in outcome.err


def test_the_two_kinds_do_not_mix(saved, single, tmp_path):
    single.save(tmp_path / "table.json")
    table, adaptive = (json.loads(path.read_text()) for path in (tmp_path / "table.json", saved))
    mixtures = [table | {"promise": "adaptive"}, adaptive | {"promise": "each"}, table | adaptive]
    for document in [*mixtures, adaptive | table | {"promise": "each"}]:
        saved.write_text(json.dumps(document))
        with pytest.raises(harqopt.InputError, match="damaged policy"):
            harqopt.load_policy(saved)


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["lookup", "--report-snr-db", "3"], "harqopt replay"),
        (["verify"], "harqopt stress"),
        (["assess"], "harqopt stress"),
        (["export", "-o", "out.csv"], "NAME.h"),
        (["export", "-o", "out.h", "--stack", "srsran"], "-o NAME.h"),
        (["export", "-o", "out.h", "--cqi-thresholds", "c.csv"], "no table for CQI thresholds"),
        (["export", "-o", "out.h", "--m", "1"], "one controller"),
        (["export", "-o", "out.h", "--name", "2x"], "C identifier"),
        (["report", "-o", "out.html", "--m", "1"], "harqopt stress"),
    ],
)
def test_what_needs_tables_says_what_to_do_instead(cli, saved, arguments, remedy):
    outcome = cli(arguments[0], saved, *arguments[1:])
    assert outcome.status == 2 and remedy in outcome.err
    assert not list(saved.parent.glob("out.*"))


def test_so_do_the_functions(controller):
    attempts = [harqopt.verify, harqopt.assess, lambda policy: policy.lookup(np.zeros(2))]
    for attempt in [*attempts, harqopt.AdaptivePolicy.to_frame]:
        with pytest.raises(harqopt.InputError, match=r"is adaptive.*harqopt replay"):
            attempt(controller)
