"""What commands print on standard error by default, in which order, and what `--verbose` adds."""

from functools import partial

import pandas as pd
import pytest

import harqopt
from harqopt._notes import Note, NoteKind
from harqopt.cli import COMMANDS
from harqopt.cli.notes import printing_notes, say_before_work, say_notes
from harqopt.optimizer.policy.remarks import remarks
from harqopt.optimizer.report import build_report
from harqopt.optimizer.stress.job import StressJob
from harqopt.optimizer.sweep.sweep import Sweep
from harqopt.scenarios.tables.options import ReadOptions

LINK = ("--snr-db", 10, "--rho", 0.5, "--outage-target", 0.01)
SURE = {"snr_db": 30, "m": 3, "rho": 0.5, "outage_target": 1e-3}


@pytest.fixture
def plain(cli):
    """Run a command without `--verbose`."""
    return partial(cli, verbose=False)


def flags(fields):
    return [word for name, value in fields.items() for word in (flag(name), value)]


def flag(name):
    return "--" + name.replace("_", "-")


@pytest.mark.parametrize("verbose", [False, True])
def test_warnings_come_first_by_their_kind_and_only_routine_notes_are_left_out(capsys, verbose):
    notes = [Note(kind, kind.name, warns) for warns in (False, True) for kind in reversed(NoteKind)]
    with printing_notes(verbose=verbose):
        say_notes(notes + notes)
    kinds = ["VIOLATION", "CAVEAT", "SUSPECT", "UNUSED", "GUESS", "FINDING", "ADVICE"]
    routine = ["READING", "ASSUMPTION"]
    expected = [f"Warning: {kind}" for kind in kinds + routine] + kinds
    if verbose:
        expected += routine
    assert capsys.readouterr().err.splitlines() == expected


def test_plain_notes_on_the_input_wait_for_the_warnings_on_the_result(capsys):
    suspect = Note.suspect("odd input", warns=True)
    with printing_notes(verbose=False):
        say_before_work([Note.unused("left out"), suspect])
        assert capsys.readouterr().err == "Warning: odd input\n"
        say_notes([suspect, Note.violation("broken", warns=True)])
    assert capsys.readouterr().err == "Warning: broken\nleft out\n"


def test_a_warning_on_the_input_precedes_the_work_and_no_note_is_lost_to_an_error(
    plain, monkeypatch
):
    def fail(*arguments):
        raise harqopt.HarqoptError("no luck")

    monkeypatch.setattr(Sweep, "collect", fail)
    done = plain("optimize", *LINK[:4], "--outage-target", 0.999, "--fading", "jakes")
    warning, unused, error = done.err.splitlines()
    assert warning.startswith("Warning: outage_target = 0.999 looks like a reliability")
    assert unused.startswith("--fading jakes has no effect")
    assert error == "Error: no luck"


@pytest.mark.parametrize("command", [command.__name__ for command in COMMANDS])
def test_every_command_takes_verbose(plain, command):
    assert plain(command, "--verbose", "--help").status == 0


def test_defaults_need_verbose_and_stay_in_python(plain):
    limited = (*LINK, "--first-outage-target", 0.1)
    quiet, verbose = plain("optimize", *limited), plain("optimize", *limited, "--verbose")
    assert (quiet.err, quiet.out) == ("", verbose.out)
    table = harqopt.optimize(snr_db=10, rho=0.5, outage_target=0.01, first_outage_target=0.1)
    assert verbose.err.splitlines() == list(table.attrs["notes"])
    assert verbose.err.startswith("Defaults applied")


def test_rounds_that_are_sure_to_fail_are_noted(plain):
    table = harqopt.optimize(**SURE)
    assert table.outage_2[0] > 0.99 > table.outage_3[0]
    (note,) = plain("optimize", *flags(SURE)).err.splitlines()
    assert note.startswith("At this rate, the first 2 rounds are almost sure to fail")
    assert "--first-outage-target" in note
    assert note in table.attrs["notes"]


def test_a_written_sweep_counts_the_rows_whose_rounds_are_sure_to_fail(plain, tmp_path):
    done = plain(
        "optimize", *flags(SURE | {"snr_db": "0,30,30.5", "rounds": "1,2,4"}), "-o", "o.csv"
    )
    count = (pd.read_csv(tmp_path / "o.csv").outage_1 >= 0.99).sum()
    assert 0 < count < 9
    assert f"In {count} of 9 rows, " in done.err
    assert done.err.endswith("Wrote 9 rows to o.csv.\n")


def test_a_given_rate_gets_no_advice_on_its_rounds(plain):
    assert plain("outage", "--snr-db", 30, "--m", 3, "--rho", 0.5, "--rate", 27).err == ""


def test_of_many_monotone_tables_only_the_costliest_is_named(plain, tmp_path):
    fields = {"snr_db": "0:20:1", "m": "2,6,4", "rho": 0.3, "outage_target": 0.3}
    command = ("policy", *flags(fields), "--rate-set", "lte-cqi")
    done = plain(*command, "--monotone", "-o", "p.json")
    tables = harqopt.load_policy(tmp_path / "p.json").tables
    costliest = max(tables, key=lambda table: table.given_up.ltat)
    (note,) = (line for line in done.err.splitlines() if "monotone table" in line)
    assert f"(m = {costliest.fields['m']:g}) gives up at most" in note
    assert plain(*command, "--monotone", "--verbose").err.count("The monotone table") == 3


def test_a_report_keeps_its_routine_notes_for_the_page(plain, tmp_path):
    link = {"snr_db": [9, 10], "rho": 0.5, "outage_target": 1e-3, "rate_set": "lte-cqi"}
    harqopt.build_policy(monotone=True, **link).save(tmp_path / "p.json")
    done = plain("report", "p.json", "-o", "p.html")
    assert "The span cuts off" in done.err
    assert "Unused indices" not in done.err
    assert "Unused indices" in (tmp_path / "p.html").read_text()


def test_capped_indices_are_not_called_unused():
    link = {"snr_db": [0, 30], "rho": 0.5, "outage_target": 1e-3, "rate_set": "lte-cqi"}
    policy = harqopt.build_policy(monotone=True, max_rate_index=6, **link)
    (note,) = (note.text for note in remarks(policy) if "Unused indices" in note.text)
    assert note.endswith("Unused indices: 1.")


@pytest.mark.parametrize(("rtt_ms", "is_long"), [(540, True), (4, False)])
def test_a_round_trip_that_is_warned_of_is_not_called_idle(plain, rtt_ms, is_long):
    done = plain("optimize", *LINK, "--rtt-ms", rtt_ms, "--scs-khz", 15, "--bandwidth-mhz", 10)
    assert ("HARQ processes fill only" in done.err) == is_long
    assert ("rtt_ms has no effect" in done.err) != is_long


def test_stress_warns_of_its_input_before_the_work(plain, monkeypatch, tmp_path):
    def fail(*arguments):
        raise harqopt.HarqoptError("no luck")

    monkeypatch.setattr(StressJob, "run", fail)
    (tmp_path / "mine.csv").write_text("CQI,Min SNR (dB)\n4,0\n7,5\n")
    link = {"snr_db": 10, "doppler_hz": 10, "rtt_ms": 540, "scs_khz": 15, "bandwidth_mhz": 10}
    done = plain("stress", "mine.csv", "--rate-set", "lte-cqi", *flags(link), *LINK[4:])
    assert done.err.startswith("Warning: ")
    assert done.err.endswith("Error: no luck\n")


@pytest.mark.parametrize(
    "command",
    [
        "optimize sites.csv --rho 0.5 --outage-target 1%",
        "assess mine.csv --rate-set lte-cqi --rho 0.5 --outage-target 1%",
        "lookup single.json log.csv",
        "replay mine.csv log.csv --rate-set lte-cqi --rtt-ms 4 --outage-target 1%",
    ],
)
def test_hidden_notes_stay_in_the_file_and_on_the_page(plain, files, tmp_path, command):
    (tmp_path / "sites.csv").write_text("snr_db,rate\n10,2\n")
    (tmp_path / "mine.csv").write_text("CQI,Min SNR (dB)\n4,0\n7,5\n")
    rows = "".join(f"{4 * row},{5 + row % 7},1\n" for row in range(2000))
    (tmp_path / "log.csv").write_text(f"time_ms,snr_db,rate\n{rows}")
    words = (*command.split(), "-o", "o.parquet")
    hidden = {*plain(*words, "--verbose").err.splitlines()} - {*plain(*words).err.splitlines()}
    assert hidden
    assert hidden <= {
        *build_report(tmp_path / "o.parquet", {}, [], ReadOptions(), lambda *_: None).assumptions
    }


def test_a_table_for_32_bytes_says_which_rows_are_in_doubt_and_why(plain, tmp_path):
    modem = ("--modem", "nr", "--rate-set", "nr-mcs-64qam", "--block-bits", 256)
    link = {"snr_db": "7:10:1", "rho": 0.5, "outage_target": 1e-3}
    done = plain("policy", *modem, *flags(link), "--jobs", 1, "-o", "p.csv")
    rows = pd.read_csv(tmp_path / "p.csv")
    in_doubt = sorted(rows.rate_index[rows.status == "inaccurate"])
    assert 0 < len(in_doubt) < len(rows)
    warning = done.err.splitlines()[0]
    assert "dB off for blocks of up to" in warning
    assert f"(index {', '.join(map(str, in_doubt))})" in warning


def test_an_export_names_the_defaults_that_void_its_promise(plain, files):
    done = plain("export", "single.json", "--stack", "srsran", "-o", "table.h")
    assert "srsRAN's defaults would void the promise" in done.err
    assert "olla_snr_inc_step from 0.001 to 0" in done.err


def test_a_guess_about_the_input_is_printed(plain, tmp_path):
    (tmp_path / "sites.csv").write_bytes("name,snr_db\nMünster,10\n".encode("cp1252"))
    assert "read as cp1252" in plain("optimize", "sites.csv", *LINK[2:]).err
