"""What can be wrong in the searched fields of a stored policy that fits the schema.

These are some of its `contradictions`, so each check may rely on all those before it.
"""

from collections.abc import Iterator
from typing import Any

from harqopt.results.policy.terms.row_search import can_be_searched
from harqopt.scenarios.fields import FIELDS, Kind
from harqopt.scenarios.text.cells import CellError, checked
from harqopt.scenarios.text.problems import shown


def search_faults(document: dict[str, Any]) -> Iterator[str]:
    """Each fault of the policy's search and of its rows' fields, with its place."""
    names = document["search"]["fields"] if "search" in document else []
    for name in names:
        if not can_be_searched(name):
            yield f"at $.search, {shown(name)} is not a field that a row can give"
    if names and document.get("promise") == "average":
        yield "the promise average does not go with a search"
    for number, table in enumerate(document["tables"]):
        for scenario in table["scenarios"]:
            for name in sorted(scenario["given"].keys() & names):
                yield f"at $.tables[{number}], {name} is both given and searched"
        most_rounds = max(scenario["rounds"] for scenario in table["scenarios"])
        for position, row in enumerate(table["intervals"]):
            expected = names if row["rate"] is not None else []
            for fault in _row_faults(row.get("fields", {}), expected, most_rounds):
                yield f"at $.tables[{number}].intervals[{position}], {fault}"


def _row_faults(fields: dict[str, Any], expected: list[str], most_rounds: int) -> Iterator[str]:
    if fields.keys() != set(expected):
        yield "an interval must give the searched fields exactly where it has a rate"
    for name, value in fields.items():
        is_per_round = FIELDS[name].kind is Kind.PER_ROUND
        if isinstance(value, list) != is_per_round:
            yield f"{name} must be {'a list' if is_per_round else 'one number'}"
        for number in value if is_per_round else [value]:
            try:
                checked(FIELDS[name], float(number))
            except CellError as error:
                yield f"in {name}, {str(error).split('. ')[0].rstrip('.')}"
    for name, value in fields.items():
        if isinstance(value, list) and len(value) != fields.get("rounds", most_rounds):
            yield f"{name} does not have one value for each round"
