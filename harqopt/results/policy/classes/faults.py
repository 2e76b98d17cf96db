"""What can be wrong in the classes of a stored policy that fits the schema.

`stored.contradictions` asks here after its own checks, and reads only the first fault.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from harqopt.errors import InputError
from harqopt.results.policy.classes.integers import in_integers
from harqopt.results.policy.selection import identity
from harqopt.results.policy.terms.value_class import NUMERIC_KINDS, ValueClass
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.text.cells import CellError


def class_faults(document: dict[str, Any]) -> Iterator[str]:
    """Each fault of a document's classes, with its place."""
    tables = document["tables"]
    fields = {table["class"]["field"] if "class" in table else None for table in tables}
    if fields == {None}:
        return
    if len(fields) > 1:
        yield "the tables do not all have classes of one field"
    (field,) = fields
    if field not in FIELDS or FIELDS[field].kind not in NUMERIC_KINDS:
        yield "the classes are not those of a numeric field"
    for number, table in enumerate(tables):
        for fault in _table_faults(table):
            yield f"at $.tables[{number}], {fault}"

    distinct = {ValueClass.from_description(table["class"]) for table in tables}
    ascending = sorted(distinct, key=lambda one: one.low)
    for below, above in pairwise(ascending):
        if below.overlaps(above):
            yield f"the classes {below.text} and {above.text} overlap"
    try:
        in_integers(ascending)
    except InputError:
        yield "the edges of the classes have too many digits"


def _table_faults(table: dict[str, Any]) -> Iterator[str]:
    """Where a table's class is no range, or is not the one that its scenarios span."""
    stored = table["class"]
    field = stored["field"]
    try:
        identity({field: stored["min"]})
        identity({field: stored["max"]})
    except CellError as error:
        yield f"in the class, {str(error).rstrip('.')}"
    value_class = ValueClass.from_description(stored)
    if not value_class.holds(value_class.low):
        yield "the class is empty"
    if field in table["fields"]:
        yield f"{field} has both a value and a class"

    keys = [identity({field: one["given"].get(field)})[0] for one in table["scenarios"]]
    if any(len(key) != 1 for key in keys):
        yield f"a scenario has no single value of {field}"
    # A table that chooses the layers is built for the fewest of its class, which serve all.
    highest = value_class.low if field == "max_layers" else value_class.high
    if (min(keys), max(keys)) != ((value_class.low,), (highest,)):
        yield "the scenarios do not reach from one edge of the class to the other"
