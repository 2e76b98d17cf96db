"""The help page of a command, and the hint that it gives for an unknown flag.

Typer's own help loads Rich, which is slow. Its plain help lists all options together, and a command
here has dozens. So every command is registered as a `Command`, which lists them in sections.
"""

from typing import Any

from typer.core import TyperCommand

from harqopt.scenarios.text.spelling import field_hint


class Command(TyperCommand):
    """A command whose help lists its options in sections, by their `rich_help_panel`."""

    def parse_args(self, ctx: Any, args: list[str]) -> Any:
        """Parse the arguments. An unknown flag that is another word for one of ours is told so."""
        try:
            return super().parse_args(ctx, args)
        except Exception as error:
            # Typer does not export Click's NoSuchOption, so it is known by its `option_name`.
            flag = getattr(error, "option_name", "")
            hint = field_hint(flag, as_flag=True)
            takes_fields = any(parameter.name == "first_outage_target" for parameter in self.params)
            if hint and takes_fields:
                attributes = vars(error)
                attributes["message"] = f"{attributes['message']}.{hint}"
                # The hint replaces Click's own list of flags with a similar spelling.
                attributes["possibilities"] = None
            raise

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """The words of the usage line."""
        return [_without_braces(piece) for piece in super().collect_usage_pieces(ctx)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Write the arguments, the options without a section, and then each section."""
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            record = parameter.get_help_record(ctx)
            if not record:
                continue
            label, text = record
            default_title = "Options"
            if parameter.param_type_name == "argument":
                default_title = "Arguments"
                # Typer's label of an argument would show its Python type too.
                label = parameter.metavar or label
            title = getattr(parameter, "rich_help_panel", None) or default_title
            sections.setdefault(title, []).append((label, text))
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)


def _without_braces(piece: str) -> str:
    """Typer puts braces round a required argument, which would read as something to type."""
    if piece.startswith("{"):
        return piece[1:].partition("}")[0]
    return piece
