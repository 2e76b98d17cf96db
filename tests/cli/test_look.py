"""How help and messages look on a terminal of 80 columns."""

import re
import sys

import pytest

from harqopt.cli import COMMANDS
from harqopt.cli.shell import say

NOTE = "Defaults applied: " + "some-long-name = 0, " * 8 + "relay = false."


@pytest.mark.parametrize("terminal", [True, False])
def test_a_message_breaks_between_words_on_a_terminal_only(capsys, monkeypatch, terminal):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    say(NOTE)
    shown = capsys.readouterr().err
    assert shown.split() == NOTE.split()
    assert max(map(len, shown.splitlines())) <= 80 if terminal else shown == f"{NOTE}\n"


def test_no_summary_of_a_command_is_cut_short(cli):
    assert "..." not in cli("--help").out.partition("Examples:")[2]


@pytest.mark.parametrize("command", [command.__name__ for command in COMMANDS])
def test_help_shows_arguments_as_they_are_typed(cli, command):
    assert not re.search(r"[{}]|<(path|str|list)", cli(command, "--help").out)
