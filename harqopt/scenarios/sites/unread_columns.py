"""Columns of a site list that are no field, but that a scheduler's engineer may take for one.

Headers such as `BLER target`, `maxHARQ-Tx` and `HARQ type` pass through like any other. So that
nobody takes them as applied, `site_columns` adds a note from here that names the field meant.
"""

import re
from collections.abc import Collection, Iterator

from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.fields import Purpose
from harqopt.scenarios.tables.header_parser import header_key
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.text.other_words import bler_hint, is_residual
from harqopt.scenarios.text.problems import quoted, shown

# These patterns are matched against a `header_key`. `_A_LIMIT` tells a limit from a measurement.
_A_LIMIT = re.compile("target|tgt|max|limit|goal|req|thresh|allowed|desired")
_LIKE_ROUNDS = re.compile(
    r"(max(imum)?|harq|num|nof)+(re)?(transmissions?|trans|tx|attempts|tries)|retransmissions|harq"
)
_LIKE_COMBINING = re.compile(r"(harq|combining)(type|mode|scheme)|(harq|soft)combining")


def notes_on_unread(
    table: Table, passing: Collection[str], given: Collection[str], purpose: Purpose
) -> Iterator[Note]:
    """Notes on the headers `passing`, beside the fields `given`.

    Raises:
        InputError: for a column on the BLER, where there is no other limit.
    """
    needs_limit = purpose is Purpose.OPTIMIZE or purpose.seeks_snr
    lacks_bler_limit = needs_limit and "first_outage_target" not in given
    for header in passing:
        place = f"{table.name}, column {shown(header)}"
        key = header_key(header)
        hint = bler_hint(header) if lacks_bler_limit else None
        if hint:
            if "outage_target" not in given:
                raise InputError(
                    f"{place}: not a field.{hint} Rename it, or pass it through with --keep "
                    f"{quoted(header)}."
                )
            warns = bool(_A_LIMIT.search(key))
            limit = "the BLER is called first_outage_target"
            if is_residual(header):
                limit = "the residual BLER is called outage_target"
            yield Note.unused(
                f"{place}: not read. A limit on {limit}.",
                warns=warns,
            )
        elif "rounds" not in given and _LIKE_ROUNDS.fullmatch(key):
            yield Note.unused(
                f"{place}: not read. The most transmissions, with the first, are called rounds."
            )
        elif "combining" not in given and _LIKE_COMBINING.fullmatch(key):
            yield Note.unused(
                f"{place}: not read. To apply it, call it combining, with ir or chase.", warns=True
            )
