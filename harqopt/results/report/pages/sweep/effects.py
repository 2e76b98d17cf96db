"""What each field of a grid does to the result, in the field's own terms.

Every value of a field is met by the same values of all other fields. So the means of two values
compare like with like. A table that is no full grid gets none of these sentences.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from harqopt._arrays import FloatArray
from harqopt._text import counted
from harqopt.results.report.column import Column, combined
from harqopt.results.report.pages.sweep.cases import is_full_grid
from harqopt.results.report.rows import Rows
from harqopt.results.report.wording import named, percent, probability, three_digits

# Further rounds are worth having until the throughput reaches this share of its best.
ENOUGH_OF_BEST = 0.95
# A field hardly matters if it changes the result by less than this share.
MIN_EFFECT = 0.01
# The effects of this many fields are told. More would bury the ones that matter.
_MAX_TOLD = 4
# An outage of 0 counts as this, so that its ratio to another stays finite.
_MIN_OUTAGE = 1e-300


@dataclass(frozen=True, eq=False)
class _Effect:
    """A result over the values of a field, (values,). `size` is its relative change."""

    field: Column
    by_value: FloatArray
    size: float


@dataclass(frozen=True, eq=False)
class Effects:
    """The effects of `fields` on `rows`. The `sites`, if any, are one more axis of the grid."""

    rows: Rows
    fields: Sequence[Column]
    sites: Column | None = None

    def of_rounds(self) -> Iterator[str]:
        """For `optimize`: how many rounds are worth having, if their number varies."""
        if any(field.name == "rounds" for field in self.fields):
            for field, ltat in self._by_field(self.rows.numbers("ltat")):
                if field.name == "rounds" and ltat.any():
                    yield from self._rounds_worth_having(field, ltat)

    def on_throughput(self) -> Iterator[str]:
        """For `optimize`: the fields that matter most, unless `of_rounds` says it all."""
        if [field.name for field in self.fields] == ["rounds"]:
            return
        column = self.rows.compared_throughput
        effects = []
        for field, values in self._by_field(self.rows.numbers(column)):
            means = values.mean(axis=1)
            if not means.any():
                return
            effects.append(_Effect(field, means, 1 - means.min() / means.max()))
        unit = "bit/s/Hz" if column == "ltat" else "Mbit/s"
        yield from self._ranked(effects, f"The mean throughput in {unit}", three_digits)

    def on_losses(self) -> Iterator[str]:
        """For `outage`: what decides whether the limits are met, or else the residual BLER."""
        rows = self.rows
        outage, misses = rows.numbers("outage"), rows.misses
        effects = []
        if misses.any() and not misses[~np.isnan(outage)].all():
            for field, values in self._by_field(np.where(np.isnan(outage), np.nan, ~misses)):
                shares = values.mean(axis=1)
                effects.append(_Effect(field, shares, float(np.ptp(shares))))
            yield from self._ranked(effects, "The share of rows within the limits", percent)
            return
        for field, values in self._by_field(outage):
            medians = np.median(values, axis=1)
            least, most = np.maximum([medians.min(), medians.max()], _MIN_OUTAGE)
            effects.append(_Effect(field, medians, float(np.log(most / least))))
        text = partial(probability, sampled=rows.sampled, resolved=rows.resolved)
        yield from self._ranked(effects, "The median residual BLER", text)

    @property
    def _axes(self) -> list[Column]:
        return [*self.fields] if self.sites is None else [*self.fields, self.sites]

    def _by_field(self, result: FloatArray) -> Iterator[tuple[Column, FloatArray]]:
        """Each field with `result` as (its values, the other axes' combinations).

        A combination with a missing result is left out for all of the field's values.
        """
        axes = self._axes
        if not self.fields or not is_full_grid(axes):
            return
        grid = np.empty(len(result))
        grid[combined(axes, len(result))] = result
        grid = grid.reshape([len(axis) for axis in axes])
        for at, field in enumerate(self.fields):
            values = np.moveaxis(grid, at, 0).reshape(len(field), -1)
            is_complete = ~np.isnan(values).any(axis=0)
            if is_complete.any():
                yield field, values[:, is_complete]

    def _rounds_worth_having(self, rounds: Column, ltat: FloatArray) -> Iterator[str]:
        """The fewest rounds that come near the best mean, and the scenarios that need more."""
        means = ltat.mean(axis=1)
        shares = means / means.max()
        enough, best = int(np.argmax(shares >= ENOUGH_OF_BEST)), int(means.argmax())
        counts = [counted(int(level), "round") for level in rounds.levels]
        compared = [at for at in (enough - 1, enough) if at >= 0 and at != best]
        # If the fewest rounds are the best, the most rounds show what more of them do.
        parts = [f"{percent(shares[at])} with {counts[at]}" for at in compared or [len(means) - 1]]
        verdict = f"{counts[enough]} {'is' if rounds.levels[enough] == 1 else 'are'} worth having"
        if enough == len(means) - 1:
            verdict += ", the most that were tried"
        yield f"{verdict}."
        text = (
            f"The mean throughput is {three_digits(means[best])} bit/s/Hz with {counts[best]}. "
            f"Of that, the link keeps {' and '.join(parts)}."
        )
        needed = np.argmax(ltat >= ENOUGH_OF_BEST * ltat.max(axis=0), axis=0)
        if (needed > enough).any():
            text += (
                f" To reach {ENOUGH_OF_BEST:.0%} of their own best, "
                f"{percent(float(np.mean(needed > enough)))} of the scenarios need more than "
                f"{counts[enough]}, up to {rounds.text(int(needed.max()))}."
            )
        yield text

    def _ranked(
        self, effects: Sequence[_Effect], subject: str, text: Callable[[float], str]
    ) -> Iterator[str]:
        """A sentence on the largest effects. A single axis needs none, as its curve shows it."""
        if len(self._axes) < 2 or not effects:
            return
        largest = sorted(effects, key=lambda effect: -effect.size)
        told = [_effect_text(one, text) for one in largest[:_MAX_TOLD] if one.size >= MIN_EFFECT]
        slight = named([one.field.name for one in effects if one.size < MIN_EFFECT])
        parts = []
        if told:
            first, *others = told
            parts.append(f"{subject} depends {'most ' if others else ''}on {first}")
            parts += [f"then on {other}" for other in others]
            if slight:
                parts.append(f"and hardly on {slight}")
        else:
            parts.append(f"{subject} hardly depends on {slight}")
        yield f"{'; '.join(parts)}."


def _effect_text(effect: _Effect, text: Callable[[float], str]) -> str:
    """The least and the most of a result, each with the field's value, in that field's order."""
    field, by_value = effect.field, effect.by_value
    first, last = sorted([int(by_value.argmin()), int(by_value.argmax())])
    start = f"{text(by_value[first])} at {field.name} = {field.text(first)}"
    return f"{field.name} (from {start} to {text(by_value[last])} at {field.text(last)})"
