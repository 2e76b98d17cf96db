"""Options that several commands share, made from their one declaration."""

import inspect
from collections.abc import Callable, Collection
from functools import cache, wraps
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import typer

from harqopt.cli.shell import say
from harqopt.errors import InputError
from harqopt.scenarios.fields import FIELDS, Field
from harqopt.scenarios.tables.files import same_file
from harqopt.scenarios.tables.options import OPTION_HELP, ReadOptions

Function: TypeAlias = Callable[..., None]
# The text of each field's flag that was given, by field name and in the order typed.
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
    typer.Option(metavar="SET", help="The MCS table: a name such as nr-mcs-64qam, or a file."),
]
ModemName: TypeAlias = Annotated[
    str | None,
    typer.Option(
        "--modem",
        metavar="MODEM",
        help="ideal; nr, the 5G LDPC link; or a file or folder of AWGN BLER curves. [ideal]",
    ),
]
FadingName: TypeAlias = Annotated[
    str | None,
    typer.Option(
        "--fading",
        metavar="LAW",
        help="constant-rho; jakes, the true correlation of a moving link; or none. [constant-rho]",
    ),
]
Jobs: TypeAlias = Annotated[
    int | None, typer.Option(metavar="N", help="Worker processes. Default: one per core.")
]

_FIELD_SECTION = "Scenario fields (each takes 6, an axis 1,3,6 or start:stop:step)"
_READER_SECTION = "Reading tables (found from the file unless given)"
_READER_TYPES = {
    "snr_column": (str, "COLUMN"),
    "keep": (list[str], "COLUMN"),
    "header_row": (int, "N"),
}


def with_fields(
    *, without: Collection[str] = (), hidden: Collection[str] = ()
) -> Callable[[Function], Function]:
    """Replace a command's parameter `fields: Fields` by a flag for each scenario field.

    The `hidden` ones are taken but not listed, for a command that explains why it refuses them.
    """
    flags = [
        _flag(name, list[str], "X", _field_help(field), _FIELD_SECTION, hidden=name in hidden)
        for name, field in FIELDS.items()
        if name not in without
    ]
    return lambda command: _replace_parameter(command, "fields", flags, _last_of_each)


def with_read_options(command: Function) -> Function:
    """Replace a command's parameter `reading: ReadOptions` by a flag for each option.

    An option that the command declares itself is left to it.
    """
    own = inspect.signature(command).parameters
    flags = [
        _flag(name, *_READER_TYPES.get(name, (str, "X")), text, _READER_SECTION)
        for name, text in OPTION_HELP.items()
        if name not in own
    ]
    return _replace_parameter(command, "reading", flags, lambda given: ReadOptions(**given))


def refuse_overwriting(output: Path | None, **inputs: Path | str | None) -> None:
    """Keep an output from taking the place of an input that it would not hold in full."""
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


def _field_help(field: Field) -> str:
    unit = f", in {field.unit}" if field.unit else ""
    default = "" if field.default_text == "none" else f" [{field.default_text}]"
    return f"{field.meaning}{unit}{default}"


def _last_of_each(given: dict[str, Any]) -> Fields:
    for name, texts in given.items():
        if len(set(texts)) > 1:
            say(f"{FIELDS[name].flag} is repeated and only the last counts; an axis is 1,3,6.")
    return {name: texts[-1] for name, texts in given.items()}


@cache
def _flag(
    name: str, kind: Any, metavar: str, text: str, section: str, *, hidden: bool = False
) -> inspect.Parameter:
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
    """`command` as Typer should see it: with `flags`, whose given values reach it as `name`."""
    kept = [p for p in inspect.signature(command).parameters.values() if p.name != name]
    context = next((p for p in kept if p.annotation is typer.Context), None)
    wants_context = context is not None
    if context is None:
        context = inspect.Parameter("ctx", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context)
        kept.append(context)

    @wraps(command)
    def wrapper(**arguments: Any) -> None:
        values = {flag.name: arguments.pop(flag.name) for flag in flags}
        typed = arguments[context.name].params  # in the order of the command line
        if not wants_context:
            del arguments[context.name]
        given = {key: values[key] for key in typed if values.get(key) not in (None, [])}
        command(**arguments, **{name: gather(given)})

    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in kept] + flags
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapper
