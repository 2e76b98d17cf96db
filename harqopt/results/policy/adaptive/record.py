"""What an adaptive policy holds. Its files are written from this, and `policy` extends it."""

from dataclasses import dataclass

from harqopt._notes import Note, as_lines
from harqopt._version import __version__
from harqopt.analytics.closed_loop.controller.spec import ControllerSpec
from harqopt.errors import InputError
from harqopt.results.policy.adaptive.link import AdaptiveLink


@dataclass(frozen=True, eq=False, repr=False)
class AdaptiveRecord(AdaptiveLink):
    """A controller, and what it was built for.

    Attributes:
        spec: its constants and tables, which both the engine and the C header run on.
        version: of the harqopt that built it. Saving the policy again keeps it.
        remarks: the `notes` as values, with their kinds. They are not stored.
    """

    spec: ControllerSpec
    version: str = __version__
    remarks: tuple[Note, ...] = ()

    @property
    def notes(self) -> tuple[str, ...]:
        """What the command would have said on building it, as plain text."""
        return as_lines(self.remarks)

    def __repr__(self) -> str:
        return f"<AdaptivePolicy for {self.rate_set.name}>"


def has_no_tables(command: str, name: str = "This policy") -> InputError:
    """The error of a command that needs a policy's tables, and was given a controller."""
    return InputError(
        f"{name} is adaptive: its choice depends on the reports and the ACKs so far, so it has no "
        f"table for {command}. Test it on a trace with harqopt replay, or on simulated channels "
        "with harqopt stress. To ship it, use harqopt export -o NAME.h."
    )
