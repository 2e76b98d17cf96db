"""What the help lists, in which order, and that each command takes what its help lists."""

import importlib
import re
from contextlib import nullcontext
from functools import cache

import pytest
import typer

from harqopt.cli import COMMANDS, JOBS, app
from harqopt.cli.sweep import checking_only
from harqopt.errors import InputError
from harqopt.scenarios.fields import FIELDS, RELAY_FIELDS

PROGRAM = typer.main.get_command(app)
NAMES = [command.__name__ for command in COMMANDS]
FIELD_OF_FLAG = {field.flag: name for name, field in FIELDS.items()}

LINK = {"snr_db": 10, "doppler_hz": 10, "rtt_ms": 4, "outage_target": 0.1, "rate_set": "lte-cqi"}
# These are each command's arguments, and the flags that it needs beside those of `LINK`.
STARTS = {
    "optimize": ([], {}),
    "outage": ([], {"rate_index": 3}),
    "budget": ([], {"min_ltat": 1}),
    "policy": ([], {}),
    "search": (["study.toml"], {}),
    "assess": (["thresholds.csv"], {}),
    "replay": (["thresholds.csv", "trace.csv"], {}),
    "stress": (["thresholds.csv"], {}),
    "tune": ([], {}),
}
MOVING = {"doppler_hz": None, "speed_kmh": 3, "carrier_ghz": 3.5}
REPORTED = {"report_snr_db": 10, "report_age_ms": 4}
CARRIER = {"scs_khz": 30, "bandwidth_mhz": 20}
SITES = {"sites": "sites.csv"}
INTERFERED = {"interference_db": 5, "interference_share": 0.1}
# A field is tried with the value 1, unless it has a value and companions here. None drops a flag.
TRIALS = {
    "rho": {"rho": 0.5, "doppler_hz": None, "scs_khz": 30, "prbs": 10},
    **{name: {name: 0.5} for name in ("rho_sd", "rho_sr", "rho_rd", "relay_position")},
    **dict.fromkeys(("speed_kmh", "carrier_ghz"), MOVING),
    **dict.fromkeys(("scs_khz", "bandwidth_mhz"), CARRIER),
    **dict.fromkeys(INTERFERED, INTERFERED),
    **dict.fromkeys(REPORTED, REPORTED),
    **{name: {name: field.choices[-1]} for name, field in FIELDS.items() if field.choices},
    "report_noise_db": {"report_noise_db": 1, "promise": "average", **REPORTED},
    "min_ltat": {"min_ltat": 1, **SITES},
    "min_throughput_mbps": {"min_throughput_mbps": 1, "min_ltat": None, **CARRIER, **SITES},
    "delay_spread_ns": {"delay_spread_ns": 30, "fading": "tdl-a", **CARRIER},
    "rate": {"rate": 1, "rate_set": None, "rate_index": None, "min_ltat": None},
    "rate_index": {"rate_index": 3, "min_ltat": None},
    "block_bits": {"block_bits": 500},
    "nack_error": {"nack_error": 0.01},
}


@cache
def help_of(name):
    command = PROGRAM.commands[name]
    return command.get_help(command.make_context(name, [], resilient_parsing=True))


def listed_flags(text):
    return re.findall(r"^  (?:-\w, )?(--[a-z-]+)(?: [A-Z/,\[\]]+)?(?:  |$)", text, re.MULTILINE)


def test_the_overview_lists_each_command_under_its_job(cli):
    text = cli("--help").out
    assert text.index("Examples:") < text.index("policy  ")
    for job, commands in JOBS.items():
        section = text.split(f"\n{job}:\n")[1].split("\n\n")[0]
        assert [line.split()[0] for line in section.splitlines()] == [c.__name__ for c in commands]


@pytest.mark.parametrize("name", NAMES)
def test_the_help_opens_with_examples_and_at_most_ten_options(name):
    text = help_of(name)
    titles = re.findall(r"^(\S.*):$", text, re.MULTILINE)
    assert titles[:2] == ["Examples", "Arguments"]
    if name != "example":
        assert titles[2] == "Main options"
        assert 0 < len(listed_flags(text.split("Main options:")[1].split("\n\n")[0])) <= 10
    assert len(listed_flags(text)) == len(set(listed_flags(text)))


@pytest.mark.parametrize("name", NAMES)
def test_the_help_lists_every_option_that_is_no_field(name):
    flags = {flag for option in PROGRAM.commands[name].params for flag in option.opts}
    own = {flag for flag in flags if flag.startswith("--")} - FIELD_OF_FLAG.keys()
    assert own <= set(listed_flags(help_of(name)))


@pytest.mark.parametrize("name", NAMES)
def test_only_what_the_parser_demands_is_called_required(name):
    demanded = [parameter for parameter in PROGRAM.commands[name].params if parameter.required]
    assert len(re.findall(r"\brequired\b", help_of(name))) == len(demanded)


@pytest.mark.parametrize("name", ["optimize", "budget", "policy", "assess"])
def test_the_bler_target_comes_first_and_the_relay_after_the_other_fields(name):
    fields = [FIELD_OF_FLAG[flag] for flag in listed_flags(help_of(name)) if flag in FIELD_OF_FLAG]
    assert fields[:2] == ["first_outage_target", "outage_target"]
    assert set(RELAY_FIELDS) <= set(fields[-len(RELAY_FIELDS) - 2 :])


@pytest.mark.usefixtures("files")
def test_flags_that_only_select_work_without_being_listed(cli):
    for name in ("export", "lookup", "verify", "report", "replay"):
        assert "--m" not in listed_flags(help_of(name))
        assert "Selecting tables" in help_of(name)
    assert cli("export", "several.json", "--m", 2, "-o", "half.json").status == 0
    assert "matches no table" in cli("export", "several.json", "--m", 3, "-o", "no.json").err


def test_no_other_command_lists_fields_than_those_that_are_tried():
    others = {name: FIELD_OF_FLAG.keys() & listed_flags(help_of(name)) for name in NAMES}
    assert {name: flags for name, flags in others.items() if flags and name not in STARTS} == {
        "fit": {"--rtt-ms"},
        "calibrate": {"--rounds", "--block-bits", "--prbs", "--data-res"},
        "lookup": {"--snr-db", "--report-snr-db"},
        "verify": {"--block-bits"},
    }


class WorkStarted(Exception):
    """A command has accepted its input."""


@pytest.mark.parametrize("name", STARTS)
def test_the_command_takes_every_field_that_its_help_lists(name, tmp_path, monkeypatch):
    def progress(description, **options):
        if name == "tune" and description == "Reading":
            return nullcontext(lambda done, total: None)
        raise WorkStarted

    module = importlib.import_module(f"harqopt.cli.commands.{name}")
    monkeypatch.setattr(module, "progress", progress, raising=False)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "thresholds.csv").write_text("index,threshold_db\n1,0\n2,2\n")
    (tmp_path / "sites.csv").write_text("site,m\nA,1\n")
    command = PROGRAM.commands[name]
    arguments, needed = STARTS[name]
    listed = listed_flags(help_of(name))

    refusals = {}
    for field in (FIELD_OF_FLAG[flag] for flag in listed if flag in FIELD_OF_FLAG):
        # A search refuses a value for the field that it varies.
        varied = "gain_sd_db" if field == "snr_gap_db" else "snr_gap_db"
        study = f'[scenario]\n[search]\nobjective = "ltat"\nvary.{varied} = {{low = 0, high = 1}}'
        (tmp_path / "study.toml").write_text(study)
        words = list(arguments)
        for key, value in (LINK | needed | TRIALS.get(field, {field: 1})).items():
            flag = "--" + key.replace("_", "-")
            if value is not None and flag in listed:
                words += [flag, str(value)]
        assert FIELDS[field].flag in words
        try:
            with checking_only() as checked, command.make_context(name, words) as context:
                command.invoke(context)
            assert checked
        except WorkStarted:
            pass
        except InputError as error:
            refusals[field] = str(error)
    assert not refusals, "\n".join(f"{field}: {why}" for field, why in refusals.items())
