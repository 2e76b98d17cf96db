"""A stack's settings: parsed back, and compared with what the policy assumes."""

import re
import warnings
from dataclasses import replace

import pytest
import yaml

import harqopt
from harqopt.analytics.channel import Combining
from harqopt.analytics.nr_link.decoder import ITERATIONS
from harqopt.analytics.nr_link.transport import redundancy_versions
from harqopt.results.policy import Interval
from harqopt.results.policy.adaptive.export import export as export_controller
from harqopt.results.policy.exports.formats import export
from harqopt.results.policy.exports.settings.assumed import OaiLoop, SrsranLoop, StackSettings
from harqopt.results.policy.exports.settings.files import settings_text
from harqopt.scenarios import load_rate_set
from harqopt.scenarios.link.direction import Direction
from harqopt.scenarios.link.options import ModemKind

SUFFIXES = {"srsran": "yml", "oai": "conf"}


def parsed(stack, text):
    """The sections of a file. Every line of OAI's must be a comment, a bracket or one key."""
    if stack == "srsran":
        return yaml.safe_load(text)
    sections = {}
    for line in text.splitlines():
        if opening := re.fullmatch(r"(\w+) = \(\{", line):
            keys = sections[opening[1]] = {}
        elif key := re.fullmatch(r'  (\w+) = (\d+|\d+\.\d+|"\w+");', line):
            assert key[1] not in keys
            keys[key[1]] = yaml.safe_load(key[2])
        else:
            assert re.fullmatch(r" *#.*|\}\);|", line)
    return sections


def changed(policy, rate_set=None, rounds=None, **changes):
    """The first table of `policy`, as if it had been built for another link."""
    table = policy.tables[0]
    scenario = table.scenarios[0]
    if rounds:
        changes["source_power_db"] = (0.0,) * rounds
    scenario = replace(scenario, propagation=replace(scenario.propagation, **changes))
    rates = load_rate_set(rate_set) if rate_set else policy.rate_set
    return replace(policy, rate_set=rates, tables=(replace(table, scenarios=(scenario,)),))


def written(tmp_path, policy, stack, direction=None):
    """The parsed settings of a policy, and the warnings on saving them."""
    path = tmp_path / f"out.{SUFFIXES[stack]}"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        policy.save(path, stack=stack, direction=direction)
    return parsed(stack, path.read_text()), " ".join(str(one.message) for one in caught)


@pytest.fixture
def table(on_reports):
    """Two rounds of incremental redundancy under the nr modem, on reports 8 ms old."""
    rows = (Interval(-6.0), Interval(0.0, 2, 0.4, 0.3, 1e-3), Interval(9.0, 11, 1.5, 1.0, 1e-3))
    return replace(on_reports, tables=(replace(on_reports.tables[0], intervals=rows),))


def test_srsran_is_set_as_the_table_assumes(table, tmp_path):
    both = {
        "mcs_table": "qam64",
        "min_ue_mcs": 0,
        "max_ue_mcs": 11,
        "max_rank": 1,
        "max_nof_harq_retxs": 1,
        "rv_sequence": list(redundancy_versions(4, chase=False)),
    }
    uplink = both | {"olla_snr_inc_step": 0, "enable_transform_precoding": False}
    downlink = both | {
        "olla_cqi_inc_step": 0,
        "harq_la_cqi_drop_threshold": 0,
        "harq_la_ri_drop_threshold": 0,
    }
    phy = {"pusch_dec_max_iterations": ITERATIONS, "pusch_sinr_calc_method": "post_equalization"}
    whole = {"cell_cfg": {"pusch": uplink, "pdsch": downlink}, "expert_phy": phy}
    found, warned = written(tmp_path, table, "srsran")
    assert found == whole and "csi_rs_period" in warned
    only_up = {"cell_cfg": {"pusch": uplink}, "expert_phy": phy}
    assert written(tmp_path, table, "srsran", "uplink") == (only_up, "")
    only_down, warned = written(tmp_path, table, "srsran", "downlink")
    assert only_down == {"cell_cfg": {"pdsch": downlink}} and "csi_rs_period" in warned


def test_the_command_writes_the_settings_that_a_header_asks_for(cli, on_reports, tmp_path):
    on_reports.save(tmp_path / "two.json")
    flags = ["export", "two.json", "--snr-db", 5, "--stack", "srsRAN"]
    header = cli(*flags, "-o", "t.h")
    assert header.status == 0 and "rv_sequence" in header.err and "-o OUT.yml" in header.err
    outcome = cli(*flags, "-o", "harq.yaml")
    assert outcome.status == 0 and "only in a build that has the table's header" in outcome.err
    uplink = yaml.safe_load((tmp_path / "harq.yaml").read_text())["cell_cfg"]["pusch"]
    assert (uplink["max_nof_harq_retxs"], uplink["rv_sequence"]) == (1, [0, 2, 3, 1])


def test_oai_is_set_as_the_table_assumes(table, tmp_path):
    assert written(tmp_path, changed(table, rounds=1), "oai", "uplink") == (
        {
            "gNBs": {"force_UL256qam_off": 1},
            "MACRLCs": {
                "ul_min_mcs": 0,
                "ul_max_mcs": 11,
                "ul_max_layers": 1,
                "ul_harq_round_max": 1,
            },
            "L1s": {"max_ldpc_iterations": ITERATIONS},
        },
        "",
    )
    assert written(tmp_path, table, "oai", "downlink") == (
        {
            "gNBs": {
                "force_256qam_off": 1,
                "maxMIMO_layers": 1,
                "CSI_report_type": "ssb_sinr",
                "do_CSIRS": 0,
            },
            "MACRLCs": {"dl_min_mcs": 0, "dl_max_mcs": 11, "dl_harq_round_max": 2},
        },
        "",
    )


@pytest.mark.parametrize(
    ("changes", "key", "value"),
    [
        ({"combining": Combining.CHASE}, "rv_sequence", [0]),
        ({"rounds": 1}, "rv_sequence", None),
        ({"rounds": 7}, "max_consecutive_kos", None),
        ({"rounds": 8}, "max_consecutive_kos", 113),
        ({"rate_set": "nr-mcs-256qam"}, "mcs_table", "qam256"),
        ({"rate_set": "nr-mcs-tp-64qam-lowse"}, "mcs_table", "qam64lowse"),
        ({"rate_set": "nr-mcs-tp-64qam"}, "enable_transform_precoding", True),
        ({"rx_antennas": 2, "layers": 2}, "max_rank", 2),
        ({"modem": ModemKind.SRSRAN}, "pusch_dec_max_iterations", 6),
        ({"modem": ModemKind.CURVES}, "pusch_dec_max_iterations", None),
    ],
)
def test_each_key_follows_the_policy(table, tmp_path, changes, key, value):
    found, _ = written(tmp_path, changed(table, **changes), "srsran", "uplink")
    assert (found["cell_cfg"]["pusch"] | found.get("expert_phy", {})).get(key) == value


def test_a_direction_without_an_array_keeps_its_loop(table, tmp_path):
    found, _ = written(tmp_path, changed(table, "nr-mcs-tp-64qam"), "srsran")
    assert list(found["cell_cfg"]) == ["pusch"]


def test_a_cover_gets_the_most_rounds_with_incremental_redundancy(table, tmp_path):
    covered = [
        changed(table, rounds=rounds, combining=combining).scenarios[0]
        for rounds in (2, 3)
        for combining in (Combining.CHASE, Combining.IR)
    ]
    policy = replace(table, tables=(replace(table.tables[0], scenarios=tuple(covered)),))
    uplink = written(tmp_path, policy, "srsran")[0]["cell_cfg"]["pusch"]
    assert (uplink["max_nof_harq_retxs"], uplink["rv_sequence"]) == (2, [0, 2, 3, 1])


@pytest.mark.parametrize(
    ("stack", "direction", "changes", "words"),
    [
        ("oai", "downlink", {"combining": Combining.CHASE}, "cannot be set to Chase"),
        ("oai", "uplink", {}, "cannot be set to use the table in the uplink"),
        ("srsran", "uplink", {"source_power_db": (0.0, 3.0)}, "source_power_db"),
    ],
)
def test_what_cannot_be_set_is_a_warning(table, tmp_path, stack, direction, changes, words):
    assert words in written(tmp_path, changed(table, **changes), stack, direction)[1]


@pytest.mark.parametrize(
    ("stack", "direction", "changes", "words"),
    [
        ("oai", None, {"rounds": 9}, "--rounds 8 or fewer"),
        ("oai", None, {"rate_set": "nr-mcs-256qam"}, "--rate-set nr-mcs-64qam"),
        ("srsran", "uplink", {"rate_set": "nr-mcs-1024qam"}, "cannot be set to the rate set"),
        ("srsran", "downlink", {"rate_set": "nr-mcs-tp-64qam"}, "only the uplink"),
    ],
)
def test_what_would_be_wrong_is_refused(table, tmp_path, stack, direction, changes, words):
    with pytest.raises(harqopt.InputError, match=words):
        written(tmp_path, changed(table, **changes), stack, direction)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ("export p.json -o out.yml", "--stack srsran"),
        ("export p.json --stack srsran -o out.conf", "Write .yml"),
        ("export p.json --stack oai -o out.yml", "Write .conf"),
        ("export p.json --stack oai -o out.csv", ".conf"),
        ("export p.json --stack oai --name cell -o out.conf", "only a C header takes a name"),
        ("export two.json --stack srsran -o out.yml", "for one table"),
        ("policy --snr-db 0:3:1 --rate-set nr-mcs-64qam -o out.conf", "harqopt export"),
        ("policy --adaptive --rate-set nr-mcs-64qam -o out.yml", "harqopt export"),
    ],
)
def test_a_wrong_output_gets_its_remedy(cli, saved, tmp_path, arguments, remedy):
    outcome = cli(*arguments.split())
    assert outcome.status == 2 and remedy in outcome.err
    assert not list(tmp_path.glob("out.*"))


def test_a_relay_cannot_be_set(table, tmp_path):
    links = table.scenarios[0].propagation.links * 3
    relayed = changed(table, links=links, relay_power_db=(0.0, 0.0))
    found, warned = written(tmp_path, relayed, "srsran")
    assert "counts on a relay" in warned and list(found["cell_cfg"]) == ["pusch"]


def test_a_table_without_a_rate_is_refused(table, tmp_path):
    empty = replace(table, tables=(replace(table.tables[0], intervals=(Interval(0.0),)),))
    with pytest.raises(harqopt.InputError, match="no rate at any SNR"):
        written(tmp_path, empty, "srsran")


def test_a_gnbs_own_file_is_not_replaced(table, tmp_path):
    for _ in range(2):
        written(tmp_path, table, "srsran")
    (tmp_path / "out.yml").write_text("cell_cfg:\n  pci: 1\n")
    with pytest.raises(harqopt.InputError, match="own configuration"):
        written(tmp_path, table, "srsran")
    assert (tmp_path / "out.yml").read_text() == "cell_cfg:\n  pci: 1\n"


def said_of_header(tmp_path, policy, stack, direction=None):
    """All that the export of a header says."""
    return " ".join(map(str, export(policy, tmp_path / "t.h", stack=stack, direction=direction)))


def test_a_header_names_the_defaults_that_void_its_promise(table, tmp_path):
    said = said_of_header(tmp_path, table, "srsran", "uplink")
    keys = re.findall(r"(\w+) from \S+ to ", said)
    assert keys == [
        *("mcs_table", "max_rank", "olla_snr_inc_step", "max_nof_harq_retxs", "rv_sequence"),
        "pusch_dec_max_iterations",
    ]
    assert "rv_sequence from [0] to [0, 2, 3, 1]" in said
    assert "--stack srsran --direction uplink -o OUT.yml" in said

    # These are the stack's own five rounds of RV 0, with its own MCS table.
    stock = changed(table, "nr-mcs-256qam", rounds=5, combining=Combining.CHASE)
    said = said_of_header(tmp_path, stock, "srsran")
    uplink, downlink = re.findall(r"  p[ud]sch: (.*)", said)
    assert uplink == "max_rank from 4 to 1; olla_snr_inc_step from 0.001 to 0"
    assert "rv_sequence from [0, 2, 3, 1] to [0]" in downlink and "harq_la_cqi_drop" in downlink
    assert "rv_sequence" not in (tmp_path / "t.h").read_text()


def test_python_warns_of_the_defaults(table, tmp_path):
    with pytest.warns(harqopt.HarqoptWarning, match=r"rv_sequence from \[0\] to"):
        table.save(tmp_path / "t.h", stack="srsran", direction="uplink")


def test_a_table_for_256qam_says_how_to_serve_other_terminals(table, tmp_path):
    assert "64QAM table" not in said_of_header(tmp_path, table, "srsran", "uplink")
    said = said_of_header(tmp_path, changed(table, "nr-mcs-256qam"), "srsran", "uplink")
    assert "Add the header of a 64QAM table" in said


def test_a_header_for_oai_says_what_cannot_be_set(table, tmp_path):
    chase = changed(table, combining=Combining.CHASE)
    said = said_of_header(tmp_path, chase, "oai")
    assert "pusch_FailureThres from 10 to 17" in said and "cannot be set to Chase" in said
    said = said_of_header(tmp_path, changed(table, rounds=9), "oai")
    assert "Warning: OAI cannot be set to 9 rounds" in said


def test_a_controller_has_settings_too(cli, controller, tmp_path):
    fields = controller.fields | {"combining": "chase"}
    policy = replace(controller, rate_set=load_rate_set("nr-mcs-256qam"), fields=fields)
    cell = written(tmp_path, policy, "srsran")[0]["cell_cfg"]
    for keys in (cell["pusch"], cell["pdsch"]):
        assert (keys["max_nof_harq_retxs"], keys["rv_sequence"]) == (2, [0])
        assert (keys["mcs_table"], keys["max_ue_mcs"]) == ("qam256", 12)
    assert cell["pusch"]["olla_snr_inc_step"] == cell["pdsch"]["olla_cqi_inc_step"] == 0

    # A controller replaces OAI's whole choice, so it needs neither one round nor the array's table.
    found, warned = written(tmp_path, policy, "oai", "uplink")
    assert found["gNBs"] == {"force_UL256qam_off": 0} and found["MACRLCs"]["ul_harq_round_max"] == 3
    assert "Chase" in warned and "its own loop" not in warned

    notes = export_controller(replace(controller, rate_set=policy.rate_set), tmp_path / "cell.h")
    said = " ".join(map(str, notes))
    assert "rv_sequence from [0] to" in said and "ul_harq_round_max from 4 to 3" in said
    assert not any(note.warns for note in notes)
    assert "srsRAN's defaults would void" in (tmp_path / "cell.h").read_text()

    controller.save(tmp_path / "lte.json")
    outcome = cli("export", "lte.json", "--stack", "srsran", "-o", "lte.yml")
    assert outcome.status == 2 and "--rate-set nr-mcs-64qam" in outcome.err


def with_loop(stack, loop, about=()):
    assumed = StackSettings(
        direction=Direction.DOWNLINK,
        chooser=loop,
        rate_set=load_rate_set("nr-mcs-64qam"),
        rounds=4,
        combining=Combining.IR,
        modem=ModemKind.NR,
        max_mcs=28,
    )
    return parsed(stack, settings_text(stack, [assumed], about)[0])


def test_a_loop_is_written_in_full_as_numbers():
    keys = with_loop("srsran", SrsranLoop(0.001, 1.25e-5, 3))["cell_cfg"]["pdsch"]
    loop = [keys[f"olla_{key}"] for key in ("target_bler", "cqi_inc_step", "max_cqi_offset")]
    assert loop == [0.001, 1.25e-5, 3]
    keys = with_loop("oai", OaiLoop(1e-5, 0.2))["MACRLCs"]
    assert (keys["dl_bler_target_lower"], keys["dl_bler_target_upper"]) == (1e-5, 0.2)


@pytest.mark.parametrize(
    ("loop", "values"),
    [
        (SrsranLoop, (0.5, 0.01, 5)),
        (SrsranLoop, (0.01, 0.053, 5)),
        (SrsranLoop, (0.4, 1.1, 5)),
        (SrsranLoop, (0.1, 0.01, 0)),
        (OaiLoop, (0.2, 0.1)),
    ],
)
def test_a_loop_that_the_stack_would_refuse_is_refused(loop, values):
    with pytest.raises(harqopt.InputError, match="loop cannot"):
        loop(*values)


@pytest.mark.parametrize(
    ("stack", "loop"), [("srsran", SrsranLoop(0.1, 0.01, 4)), ("oai", OaiLoop(0.05, 0.15))]
)
def test_a_users_words_stay_in_the_comment(stack, loop):
    words = "x\nlog: 1\rlog = 1;\u2028log: 2\x85log: 3\x00 " + "log: " * 60
    assert with_loop(stack, loop, [words]) == with_loop(stack, loop)
