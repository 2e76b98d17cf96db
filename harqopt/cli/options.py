"""The arguments and flags that several commands share.

Typer reads a command's flags from its function's signature. A single shared flag is a type alias
here, with which a command annotates a parameter. The scenario fields and the options for reading
tables are too many for that, and `scenarios` declares them already. So the decorators `with_fields`
and `with_read_options` add a flag for each, and pass the command their values in one parameter.
"""

import inspect
from collections.abc import Callable, Collection
from functools import cache, wraps
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import typer

from harqopt.cli.help_contents import Section
from harqopt.cli.notes import printing_notes
from harqopt.cli.shell import say
from harqopt.errors import InputError
from harqopt.scenarios.fields import DEMAND_FIELDS, FIELDS, LOOP_FIELDS, Field, Subject
from harqopt.scenarios.tables.options import OPTION_HELP, ReadOptions
from harqopt.scenarios.transmissions.options import COLUMN_HELP, TransmissionColumns

Function: TypeAlias = Callable[..., None]
# This holds the text of each field's flag that was given, by field name and in the order typed.
Fields: TypeAlias = dict[str, str]

Input: TypeAlias = Annotated[
    Path | None,
    typer.Argument(
        metavar="INPUT",
        help="A study (.toml), or a table with a scenario per row. Flags replace its fields.",
    ),
]
TableOutput: TypeAlias = Annotated[
    Path | None,
    typer.Option(
        "--output",
        "-o",
        metavar="OUT",
        help="Write a .csv, .parquet, .xlsx or .json file instead of printing a table.",
    ),
]
RateSetName: TypeAlias = Annotated[
    str | None,
    typer.Option(
        metavar="SET",
        help="The MCS table: a name such as nr-mcs-64qam, or a file.",
        rich_help_panel=Subject.PACKET,
    ),
]
ModemName: TypeAlias = Annotated[
    str | None,
    typer.Option(
        "--modem",
        metavar="MODEM",
        help="ideal; nr, the 5G LDPC link; srsran, that stack's receiver; or a file or folder of "
        "AWGN BLER curves. [ideal]",
        rich_help_panel=Subject.PACKET,
    ),
]
FadingName: TypeAlias = Annotated[
    str | None,
    typer.Option(
        "--fading",
        metavar="LAW",
        help="constant-rho; jakes, the true correlation of a moving link; none; or a wideband "
        "channel: tdl-a to tdl-e with --delay-spread-ns, tdla30, tdlb100, tdlc300 or tdld30. "
        "[constant-rho]",
        rich_help_panel=Subject.CHANNEL,
    ),
]
Jobs: TypeAlias = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        help="Worker processes. Default: one per core.",
        rich_help_panel=Section.RUNNING,
    ),
]

POLICY_FORMATS = ".json (the master), .csv, .parquet, .xlsx, .mat, or a C header, .h"
PolicyFile: TypeAlias = Annotated[
    Path, typer.Argument(metavar="POLICY", help="A .json file from harqopt policy.")
]
HeaderName: TypeAlias = Annotated[
    str | None,
    typer.Option(metavar="PREFIX", help="The prefix of a C header's names. Default: its file's."),
]

TraceFile: TypeAlias = Annotated[
    Path, typer.Argument(metavar="TRACE", help="A table of times and instantaneous SNRs.")
]
TimeColumn: TypeAlias = Annotated[
    str | None,
    typer.Option(
        metavar="COLUMN",
        help="The times, unless their header is usual.",
        rich_help_panel=Section.TRACES,
    ),
]
TimeUnit: TypeAlias = Annotated[
    str | None,
    typer.Option(
        metavar="UNIT",
        help="s, ms, us or ns, if the table does not say.",
        rich_help_panel=Section.TRACES,
    ),
]
StepMs: TypeAlias = Annotated[
    str | None,
    typer.Option(
        metavar="T",
        help="Without times: the rows' spacing, or the length of a slot.",
        rich_help_panel=Section.TRACES,
    ),
]
SnrUnit: TypeAlias = Annotated[
    str | None,
    typer.Option(
        metavar="UNIT",
        help="db or linear, if the table does not say.",
        rich_help_panel=Section.TRACES,
    ),
]
By: TypeAlias = Annotated[
    list[str] | None,
    typer.Option(
        metavar="COLUMN",
        help="Take each terminal or cell on its own. Repeatable.",
        rich_help_panel=Section.TRACES,
    ),
]

# These reading options have a type and a placeholder of their own. The others take a text, X.
_READER_TYPES = {
    "snr_column": (str, "COLUMN"),
    "keep": (list[str], "COLUMN"),
    "header_row": (int, "N"),
}


def with_fields(
    *,
    without: Collection[str] = (),
    hidden: Collection[str] = (),
    selecting: Collection[str] = (),
    loop_fields: Collection[str] = (),
    demand: bool = False,
) -> Callable[[Function], Function]:
    """Replace a command's parameter `fields: Fields` by a flag for each scenario field.

    The `hidden` ones are taken but not listed, for a command that explains why it refuses them.
    So are the fields of a closed loop, but for the `loop_fields`, and those of a demand, unless the
    command takes a `demand`. The `selecting` ones only choose among a file's tables or rows, and
    one sentence of the help stands for them all.
    """
    hidden = {*hidden, *(name for name in LOOP_FIELDS if name not in loop_fields)}
    if not demand:
        hidden |= {*DEMAND_FIELDS}
    flags = []
    for name, field in FIELDS.items():
        if name not in without:
            section = Section.SELECTING if name in selecting else field.subject
            text = _field_help(field)
            flags.append(_flag(name, list[str], "X", text, section, hidden=name in hidden))
    return lambda command: _replace_parameter(command, "fields", flags, _last_of_each)


def with_read_options(command: Function) -> Function:
    """Replace a command's parameter `reading: ReadOptions` by a flag for each option.

    An option that the command declares itself is left to it.
    """
    declared = inspect.signature(command).parameters
    flags = []
    for name, text in OPTION_HELP.items():
        if name not in declared:
            kind, metavar = _READER_TYPES.get(name, (str, "X"))
            flags.append(_flag(name, kind, metavar, text, Section.TABLES))
    return _replace_parameter(command, "reading", flags, lambda given: ReadOptions(**given))


def with_column_options(command: Function) -> Function:
    """Replace a command's parameter `columns: TransmissionColumns` by a flag for each column."""
    flags = [
        _flag(name, str, "COLUMN", text, Section.LOG_COLUMNS) for name, text in COLUMN_HELP.items()
    ]
    return _replace_parameter(command, "columns", flags, lambda given: TransmissionColumns(**given))


def refuse_overwriting(output: Path | None, **inputs: Path | str | None) -> None:
    """Keep an output from taking the place of an input that it would not hold in full.

    Each keyword is the role of an input, by which the message names it, such as `rate_set`.
    """
    from harqopt.scenarios.tables.files import same_file

    for role, given in inputs.items():
        if not (output and given):
            continue
        if same_file(given, output):
            raise InputError(
                f"{output} is both the output and the {role.replace('_', ' ')}, which would be "
                "lost. Choose another output."
            )
        if role == "modem" and same_file(given, output.parent):
            raise InputError(
                f"{output} is in the folder of the modem, where every table is read as BLER "
                "curves. Choose an output outside it."
            )


def with_verbose(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flag --verbose, which decides what `cli.notes` prints while it runs."""
    option = typer.Option(
        "--verbose",
        help="Also print the defaults and routine assumptions.",
        rich_help_panel=Section.RUNNING,
    )
    flag = inspect.Parameter(
        "verbose", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=Annotated[bool, option]
    )

    @wraps(command)
    def wrapper(*, verbose: bool, **arguments: Any) -> None:
        with printing_notes(verbose=verbose):
            command(**arguments)

    visible = [*inspect.signature(command, eval_str=True).parameters.values(), flag]
    wrapper.__signature__ = inspect.Signature(visible)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in visible}
    return wrapper


def _field_help(field: Field) -> str:
    """The help of a field's flag: its meaning, its unit and its default in brackets.

    No flag is called required, since a study, a table or a policy may give its field instead. Each
    command's own text says what it needs.
    """
    first_word, _, rest = field.meaning.partition(" ")
    if first_word.isalpha() and first_word not in FIELDS:
        first_word = first_word.capitalize()
    text = f"{first_word} {rest}."
    if field.unit:
        text += f" In {field.unit}."
    if field.default_text != "none" and not field.default_text.startswith("required"):
        text += f" [{field.default_text}]"
    return text


def _last_of_each(given: dict[str, Any]) -> Fields:
    """The last text of each flag. The user is told of a flag that was given different texts."""
    for name, texts in given.items():
        if len(set(texts)) > 1:
            say(f"{FIELDS[name].flag} is repeated and only the last counts; an axis is 1,3,6.")
    return {name: texts[-1] for name, texts in given.items()}


@cache
def _flag(
    name: str, kind: Any, metavar: str, text: str, section: str, *, hidden: bool = False
) -> inspect.Parameter:
    """The parameter that Typer turns into the flag --name, which is None unless it is given."""
    option = typer.Option(
        f"--{name.replace('_', '-')}",
        metavar=metavar,
        help=text,
        rich_help_panel=section,
        hidden=hidden,
    )
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=None,
        annotation=Annotated[kind | None, option],
    )


def _replace_parameter(
    command: Function,
    name: str,
    flags: list[inspect.Parameter],
    gather: Callable[[dict[str, Any]], object],
) -> Function:
    """Wrap `command` in a function whose signature has `flags` instead of the parameter `name`.

    The wrapper collects the flags that were given, in the order typed, and passes what `gather`
    makes of them as `name`. Only Typer's context knows that order, so the wrapper asks for the
    context too. It passes the context on only if `command` has a parameter for it, as an inner
    wrapper does.
    """
    parameters = inspect.signature(command).parameters.values()
    remaining = [parameter for parameter in parameters if parameter.name != name]
    context = next(
        (parameter for parameter in remaining if parameter.annotation is typer.Context), None
    )
    command_takes_context = context is not None
    if context is None:
        context = inspect.Parameter("ctx", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context)
        remaining.append(context)

    @wraps(command)
    def wrapper(**arguments: Any) -> None:
        values = {flag.name: arguments.pop(flag.name) for flag in flags}
        in_typed_order = arguments[context.name].params
        if not command_takes_context:
            del arguments[context.name]
        given = {key: values[key] for key in in_typed_order if values.get(key) not in (None, [])}
        arguments[name] = gather(given)
        command(**arguments)

    # Among keyword-only parameters, one without a default may follow one with a default.
    visible = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in remaining]
    visible += flags
    wrapper.__signature__ = inspect.Signature(visible)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in visible}
    return wrapper
