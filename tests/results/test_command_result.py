"""Notes are values inside the package, and plain text to whoever calls it."""

import pyarrow as pa
import pytest

import harqopt
from harqopt._notes import Note
from harqopt.results.command_result import CommandResult

NOTES = (Note.caveat("It may be wrong.", warns=True), Note.assumption("m is 1."))


def public_function(**options):
    return CommandResult(pa.table({"rate": [1.0]}), NOTES).frame(**options)


@pytest.mark.parametrize(
    ("options", "listed"),
    [({}, ["Warning: It may be wrong.", "m is 1."]), ({"list_warnings": False}, ["m is 1."])],
)
def test_a_frame_lists_its_notes_as_text_and_warns_the_caller(options, listed):
    with pytest.warns(harqopt.HarqoptWarning) as caught:
        frame = public_function(**options)
    assert frame.attrs["notes"] == listed
    assert [str(warning.message) for warning in caught] == ["It may be wrong."]
    assert caught[0].filename == __file__
    assert caught[0].lineno > public_function.__code__.co_firstlineno + 1
