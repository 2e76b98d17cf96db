"""Values that seem meant to be paired with rows or rounds, but are crossed with them.

A keyword's values are an axis, whereas NumPy and pandas pair arrays of one length. The notes here
go by the type of what was given, so they take the raw values (`given`) beside the parsed `axes`.
"""

from collections.abc import Iterator, Mapping

from harqopt._notes import Note
from harqopt._text import counted
from harqopt.scenarios.axes import Axis
from harqopt.scenarios.fields import Kind
from harqopt.scenarios.text.cells import is_list, number_text


def crossed_with_rows(
    given: Mapping[str, object], axes: Mapping[str, Axis], rows: int
) -> Iterator[Note]:
    """A warning for each of `given` that looks like a column of a table of `rows` rows.

    `axes` are the values as they were parsed. Text and a `range` are plainly axes.
    """
    for name, axis in axes.items():
        value = given[name]
        if not is_list(value) or isinstance(value, range):
            continue
        count = _item_count(axis)
        looks_like_column = count > 1 and (count == rows or _is_series(value))
        if not looks_like_column:
            continue
        if _is_one_profile(axis):
            taken = "those of the rounds, in every row"
            as_text = 'For one value per round, write text such as "0 1.5 3".'
        else:
            taken = f"an axis, which each of the table's {counted(rows, 'row')} runs through"
            as_text = 'For an axis, write text such as "1,2,3".'
        yield Note.suspect(
            f"{name}: its {count:,} values are taken as {taken}. For one value per row, "
            f"make them a column, as in frame.assign({name}=...). {as_text}",
            warns=True,
        )


def crossed_with_each_other(
    given: Mapping[str, object],
    axes: Mapping[str, Axis],
    beside: Mapping[str, Axis] | None = None,
    *,
    only_series: bool = False,
) -> Iterator[Note]:
    """A warning for arrays or Series of one length, also beside the axes of a grid or a study.

    Lists are the usual way to write axes, so two of them bring no warning. With `only_series`,
    neither do two arrays. `beside` has the axes of the grid or the study.
    """
    other_axes = {name: axis for name, axis in (beside or {}).items() if name not in axes}
    counts = {_item_count(axis) for axis in axes.values()} - {1}
    for count in sorted(counts):
        same_length = [name for name, axis in axes.items() if _item_count(axis) == count]
        if any(_is_series(given[name]) for name in same_length):
            # A Series seems meant to be paired with any other axis of its length.
            names = [name for name in same_length if is_list(given[name])]
            names += [name for name, axis in other_axes.items() if len(axis) == count]
        elif only_series:
            continue
        else:
            names = [name for name in same_length if hasattr(given[name], "__array__")]
        if len(names) > 1:
            yield Note.suspect(
                f"{' and '.join(names)} have {count:,} values each, which are not paired: "
                "every combination is a scenario. To pair them, give them as the columns of a "
                "DataFrame. For every combination, give lists.",
                warns=True,
            )


def commas_for_rounds(
    given: Mapping[str, object], axes: Mapping[str, Axis], rounds: int
) -> Iterator[Note]:
    """A note on text such as 0,1,2,3 for a per-round field: in a study, that is one value."""
    for name, axis in axes.items():
        text = given[name]
        if axis.field.kind is not Kind.PER_ROUND or not isinstance(text, str) or "," not in text:
            continue
        if axis.values.shape == (rounds, 1):
            profile = " ".join(map(number_text, axis.values[:, 0]))
            yield Note.suspect(
                f"{name}: commas make an axis, so these are {rounds} scenarios with one power in "
                f'all rounds. For a power per round, write "{profile}".'
            )


def _is_series(value: object) -> bool:
    """Whether `value` is a pandas Series, told without importing pandas."""
    return hasattr(value, "to_numpy") and hasattr(value, "iloc")


def _is_one_profile(axis: Axis) -> bool:
    """Whether the axis is a single list of powers, with one for each round."""
    return axis.field.kind is Kind.PER_ROUND and len(axis) == 1


def _item_count(axis: Axis) -> int:
    """The number of items that were given. A flat list for a per-round field is one value."""
    return axis.values.shape[1] if _is_one_profile(axis) else len(axis)
