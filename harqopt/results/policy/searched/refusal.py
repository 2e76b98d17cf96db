"""The refusal of a searched table by whatever would take its MCSs without their fields."""

from harqopt.errors import InputError
from harqopt.results.policy.terms.row_search import RowSearch
from harqopt.scenarios.text.problems import listed


def refuse_searched(search: RowSearch | None, name: str, reason: str, remedy: str) -> None:
    """Raise an `InputError` if the policy `name` has a `search`. `reason` follows a "but"."""
    if search:
        raise InputError(
            f"In {name}, each row's MCS keeps the limits only with that row's "
            f"{listed(search.fields)}, but {reason}. {remedy}, or build the policy "
            "without --search."
        )
