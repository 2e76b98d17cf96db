"""The warning that follows a table on average which does not keep its limits, wherever it goes."""

from collections.abc import Iterable

from harqopt._notes import Note
from harqopt._text import counted
from harqopt.results.policy.scenario import fields_text
from harqopt.results.policy.table import PolicyTable

# At most this many tables are named. The others are counted.
MAX_NAMED = 4


def unmet_warnings(tables: Iterable[PolicyTable]) -> list[Note]:
    """A warning for each such table, with the least loss there is."""
    texts = []
    for table in tables:
        if table.averages and table.averages.unmet:
            opening = f"For {fields_text(table.fields)}: " if table.fields else ""
            texts.append(f"{opening}{table.averages.unmet_text}")
    texts = list(dict.fromkeys(texts))
    if len(texts) > MAX_NAMED:
        more = counted(len(texts) - MAX_NAMED, "more table")
        texts[MAX_NAMED:] = [f"The limits are not met in {more}."]
    return [Note.violation(text, warns=True) for text in texts]
