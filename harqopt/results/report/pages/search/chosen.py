"""What a search aimed at and chose, in words, for the pages of one search and of many sites."""

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.results.report.rows import Rows
from harqopt.results.report.wording import extent
from harqopt.results.search.trials import Objective
from harqopt.scenarios.fields import FIELDS, POWER_FIELDS

# A chosen value is shown to this many digits in a sentence. The table has it in full.
_DIGITS = 3
# A power is shown to this many decimals of a dB.
_POWER_DECIMALS = 2
# A table of an earlier version does not name its searched fields. These are the usual ones.
_USUALLY_SEARCHED = ("relay_position", *POWER_FIELDS)


def objective_words(objective: Objective) -> str:
    """An objective as a sentence calls it."""
    words = {Objective.LTAT: "throughput", Objective.OUTAGE: "residual BLER"}
    return words.get(objective, objective.replace("_", " "))


def aim_words(objective: Objective) -> str:
    """An objective with its direction, such as "most throughput"."""
    return f"{'most' if objective.maximised else 'least'} {objective_words(objective)}"


def searched_fields(rows: Rows) -> list[str]:
    """The fields that the search chose, but for the rate."""
    names = list(_USUALLY_SEARCHED)
    if rows.has("search_varied"):
        names = " ".join(rows.words("search_varied").levels).split()
    return [name for name in dict.fromkeys(names) if name in rows.fields]


def powers_by_round(rows: Rows, name: str) -> FloatArray:
    """The power field `name`, (rows, rounds). It is NaN in a round that is not sent."""
    given: FloatArray = np.column_stack([rows.numbers(name)])
    rounds = np.full(len(rows), FIELDS["rounds"].default)
    if rows.has("rounds"):
        rounds = rows.numbers("rounds")
    is_sent = np.arange(int(rounds.max())) < rounds[:, None]
    if name == "relay_power_db":
        # The relay never sends the first round.
        is_sent[:, 0] = False

    powers: FloatArray = np.full(is_sent.shape, np.nan)
    powers[:, : given.shape[1]] = given[:, : powers.shape[1]]
    # A single value holds in all rounds.
    powers = np.where(np.isnan(powers), given[:, :1], powers)
    return np.where(is_sent, powers, np.nan)


def chosen_value(rows: Rows, name: str, at: IntArray) -> str:
    """The field `name` in the rows `at`: its value or range, and a power's for each round sent."""
    if name not in POWER_FIELDS:
        return extent(rows.numbers(name)[at], _DIGITS)
    powers = powers_by_round(rows.take(at), name).round(_POWER_DECIMALS)
    return ", ".join(filter(None, (extent(in_round, _DIGITS) for in_round in powers.T)))


def chosen_text(rows: Rows, at: IntArray) -> str:
    """All that was chosen in the rows `at`, as in `relay_position = 0.48; rounds = 3`."""
    parts = []
    for name in searched_fields(rows):
        value = chosen_value(rows, name, at)
        if not value:
            # A variable without an effect is left empty.
            continue
        if name == "relay_power_db":
            value += " from round 2 on"
        elif name in POWER_FIELDS:
            value += " by round"
        parts.append(f"{name} = {value}")
    return "; ".join(parts)
