"""The help pages, and the hint for an unknown flag.

Typer's own help loads Rich, which is slow. Its plain help lists all options together, and a command
here has dozens. So a `Command` opens with its examples and its main options, and lists the others
in sections, by their `rich_help_panel`. `help_contents` says what comes first.
"""

import difflib
import inspect
from collections.abc import Collection
from typing import Any

from typer.core import TyperCommand

from harqopt.cli.help_contents import MAIN_OPTIONS, SECTION_INTRODUCTIONS, Section
from harqopt.cli.shell import Commands
from harqopt.scenarios.fields import FIELDS, Subject
from harqopt.scenarios.text.other_words import word_hint
from harqopt.scenarios.text.spelling import nearly

# A command's own options come first, then the fields, and then the options that commands share.
_SECTION_ORDER = (Section.MAIN, Section.OWN, *Subject, *Section)
# A flag is suggested for a slip if they are this alike. A lower bound suggests unrelated flags.
_LEAST_SIMILARITY = 0.7


class Overview(Commands):
    """The program, whose help lists the commands by job. A job is a `rich_help_panel`."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """Write the page of `harqopt --help`."""
        summary, explanation, examples = _parts(self.help)
        self.format_usage(ctx, formatter)
        _write_opening(formatter, summary, examples)
        jobs: dict[str, list[tuple[str, str]]] = {}
        width = max(map(len, self.commands))
        for name, command in self.commands.items():
            record = (name.ljust(width), _parts(command.help)[0])
            jobs.setdefault(vars(command)["rich_help_panel"], []).append(record)
        for job, records in jobs.items():
            _write_section(formatter, job, records)
        options = [option.get_help_record(ctx) for option in self.get_params(ctx)]
        _write_section(formatter, "Options", options)
        formatter.write_paragraph()
        formatter.write_text(explanation)


class Command(TyperCommand):
    """A command whose help puts first what most users need."""

    def parse_args(self, ctx: Any, args: list[str]) -> Any:
        """Parse the arguments. An unknown flag gets a hint at one that this command takes."""
        try:
            return super().parse_args(ctx, args)
        except Exception as error:
            # Typer does not export Click's NoSuchOption, so it is known by its `possibilities`.
            attributes = vars(error)
            if "possibilities" in attributes:
                taken = [
                    flag.removeprefix("--").replace("-", "_")
                    for option in self._options(ctx)
                    for flag in option.opts
                    if flag.startswith("--")
                ]
                attributes["message"] += f".{_flag_hint(attributes['option_name'], taken)}"
                # Click's own list of similar spellings would include the flags that are refused.
                attributes["possibilities"] = None
            raise

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """The words of the usage line."""
        return [_without_braces(piece) for piece in super().collect_usage_pieces(ctx)]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """Write the examples, the arguments, the main options, the explanation and the rest."""
        summary, explanation, examples = _parts(self.help)
        self.format_usage(ctx, formatter)
        _write_opening(formatter, summary, examples)
        # Typer's label of an argument would show its Python type too.
        arguments = [
            (parameter.metavar, record[1])
            for parameter in self.params
            if parameter.param_type_name == "argument"
            and (record := parameter.get_help_record(ctx))
        ]
        _write_section(formatter, "Arguments", arguments)
        sections = self._sections(ctx)
        _write_section(formatter, Section.MAIN, sections.pop(Section.MAIN))
        if explanation:
            with formatter.section("What it does"):
                formatter.write_text(explanation)
        for title, records in sections.items():
            _write_section(formatter, title, records)

    def _options(self, ctx: Any) -> list[Any]:
        """The options that are not hidden."""
        parameters: list[Any] = self.get_params(ctx)
        return [one for one in parameters if one.param_type_name == "option" and not one.hidden]

    def _sections(self, ctx: Any) -> dict[str, list[tuple[str, str]]]:
        """The label and the text of each option, by the title of its section."""
        options = {option.name: option for option in self._options(ctx)}
        sections: dict[str, list[tuple[str, str]]] = {title: [] for title in _SECTION_ORDER}
        for name in MAIN_OPTIONS[str(self.name)]:
            sections[Section.MAIN].append(options.pop(name).get_help_record(ctx))
        for name, option in options.items():
            title = Section.RUNNING if name == "help" else option.rich_help_panel or Section.OWN
            sections[title].append(option.get_help_record(ctx))
        return sections


def _flag_hint(flag: str, taken: Collection[str]) -> str:
    """A sentence for an unknown `flag`, given the names of the options that the command takes."""
    if hint := word_hint(flag, taken, as_flag=True):
        return hint
    if word_hint(flag, FIELDS):
        return " It describes a scenario, and this command has no use for it."
    name = flag.lstrip("-").replace("-", "_").lower()
    similar = difflib.get_close_matches(name, taken, cutoff=_LEAST_SIMILARITY)
    if similar:
        meant = nearly(name, taken) or similar[0]
        return f" Did you mean --{meant.replace('_', '-')}?"
    return ""


def _parts(docstring: str | None) -> tuple[str, str, list[str]]:
    """A command's summary, its explanation, and the lines of its examples."""
    prose, _, examples = inspect.cleandoc(docstring or "").partition("\n\nExamples:\n")
    summary, _, explanation = prose.partition("\n\n")
    return summary, explanation, [line.strip() for line in examples.splitlines()]


def _write_opening(formatter: Any, summary: str, examples: list[str]) -> None:
    formatter.write_paragraph()
    with formatter.indentation():
        formatter.write_text(summary)
    with formatter.section("Examples"):
        for line in examples:
            formatter.write(f"  {line}\n")


def _write_section(formatter: Any, title: str, records: list[Any]) -> None:
    """Write a section, unless it is empty. The flags that only select are too many to list."""
    if not records:
        return
    with formatter.section(title):
        if title in SECTION_INTRODUCTIONS:
            formatter.write_text(SECTION_INTRODUCTIONS[title])
        if title != Section.SELECTING:
            formatter.write_dl(records)


def _without_braces(piece: str) -> str:
    """Typer puts braces round a required argument, which would read as something to type."""
    if piece.startswith("{"):
        return piece[1:].partition("}")[0]
    return piece
