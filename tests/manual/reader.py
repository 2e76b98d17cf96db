"""A reader who follows a page in an empty folder. docs/architecture.md has the conventions."""

import doctest
import importlib.util
import re
import shlex
import subprocess
import tomllib
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from harqopt.cli import app
from tests.compilers import require
from tests.manual.pages import ROOT, Block, shows

COMMANDS = typer.main.get_command(app).commands
MAKE_TARGETS = set(re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE))
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]


class Reader:
    """Files and Python names carry over from one block to the next."""

    def __init__(self) -> None:
        self.names: dict[str, object] = {}
        self.unused_files: set[str] = set()

    def follow(self, block: Block) -> None:
        self.unused_files = {name for name in self.unused_files if name not in block.text}
        match block.language, block.mark.partition("="):
            case _, ("file", "=", name):
                Path(name).write_text(block.text, "utf-8")
                self.unused_files.add(name)
            case "sh", ("", _, _):
                for command in _commands(block.text):
                    run(command)
            case "sh", ("not-run", _, _):
                for command in _commands(block.text):
                    parse(command)
            case "console", ("" | "sampled" as mark, _, _):
                _follow_console(block.text, sampled=bool(mark))
            case "python", ("", _, _):
                exec(compile(block.text, block.place, "exec"), self.names)
            case "python", ("not-run", _, _):
                compile(block.text, block.place, "exec")
            case "text", ("", _, _):
                pass
            case "pycon", ("", _, _):
                self._doctest(block)
            case _:
                pytest.fail(f"{block.place}: no rule checks ```{block.language} {block.mark}")

    def _doctest(self, block: Block) -> None:
        test = doctest.DocTestParser().get_doctest(block.text, self.names, block.place, None, 0)
        report: list[str] = []
        runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
        failed, tried = runner.run(test, out=report.append, clear_globs=False)
        assert tried and not failed, "".join(report)
        self.names = test.globs


def _follow_console(text: str, *, sampled: bool) -> None:
    before, *steps = re.split(r"^\$ (?!echo \$\?$)", _joined(text), flags=re.MULTILINE)
    assert not before, "a console block starts with $"
    for step in steps:
        command, _, shown = step.partition("\n")
        shown, _, status = shown.partition("$ echo $?\n")
        usual_status = 2 if shown.startswith("Error:") else 0
        printed = run(command, status=int(status or usual_status))
        assert any(shows(shown, stream, sampled=sampled) for stream in printed), (
            f"{command} printed:\n{printed[-1]}"
        )


def run(command: str, status: int = 0) -> tuple[str, ...]:
    """What the command prints: its standard output alone, and both streams together.

    A terminal shows most notes after the result, whereas a buffered output puts them before it.
    """
    program, arguments, target = _words(command)
    if program == "harqopt":
        result = CliRunner().invoke(app, arguments, prog_name=program, catch_exceptions=False)
        assert result.exit_code == status, f"{command}\n{result.output}"
        printed = result.stdout, result.stdout + result.stderr, result.output
    else:
        assert program in ("cc", "grep") or program.startswith("./"), f"mark not-run: {command}"
        if program == "cc":
            require(program)
        printed = (subprocess.check_output([program, *arguments], text=True, timeout=60),)
    if target:
        Path(target).write_text(printed[0], "utf-8")
        return ("",)
    return printed


def parse(command: str) -> None:
    """Check as much of a command as can be checked without running it."""
    program, arguments, _ = _words(command)
    match program, arguments:
        case "harqopt", [name, *rest]:
            COMMANDS[name].make_context(name, rest)
        case "dask", [name, *rest]:
            importlib.import_module(f"distributed.cli.dask_{name}").main.make_context(name, rest)
        case "make", targets:
            assert {word for word in targets if "=" not in word} <= MAKE_TARGETS, command
        case "pip", ["install", source]:
            extras = re.findall(r"\[(\w+)\]", source)
            assert set(extras) <= set(PROJECT["optional-dependencies"]), command
            assert source.startswith((".", "git+")), f"install from a clone or its URL: {command}"
        case (("python" | "python3"), ["-m", module, *_]):
            assert importlib.util.find_spec(module), command
        case "pytest", paths:
            assert all((ROOT / path).exists() for path in paths), command
        case _:
            assert program in ("sbatch", "source"), f"no rule checks {command}"


def _joined(text: str) -> str:
    return text.replace("\\\n", " ")


def _commands(text: str) -> list[str]:
    return [line for line in _joined(text).splitlines() if shlex.split(line, comments=True)]


def _words(command: str) -> tuple[str, list[str], str | None]:
    """The program, its arguments, and the file that takes its output."""
    program, *words = (word for word in shlex.split(command, comments=True) if word != "&")
    program = program.removeprefix(".venv/bin/")
    if words[-2:-1] == [">"]:
        return program, words[:-2], words[-1]
    return program, words, None
