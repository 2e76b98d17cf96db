"""The curves behind a row of `harqopt fit`, kept in one cell so that every format holds them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.errors import InputError
from harqopt.scenarios.text.problems import quoted


@dataclass(frozen=True, eq=False)
class FitCurves:
    """Measured beside fitted. Each curve has the shape (points, 3), and may have no points."""

    tail: FloatArray  # a level in dB from the local mean; the share of time below it; the law's
    correlation: FloatArray  # a lag in ms; the correlation of power; Jakes', or NaN without one

    def text(self) -> str:
        """The cell of `fit_curves`.

        >>> FitCurves(np.array([[-10, 0.09, 0.1]]), np.array([[4, 0.9, np.nan]])).text()
        'tail -10/0.09/0.1; correlation 4/0.9/nan'
        """
        return "; ".join(
            " ".join([name, *("/".join(f"{value:.4g}" for value in point) for point in curve)])
            for name, curve in (("tail", self.tail), ("correlation", self.correlation))
        )

    @classmethod
    def from_text(cls, text: str, place: str) -> Self:
        """Read such a cell.

        Raises:
            InputError: starting with `place`, if `text` is anything else.
        """
        try:
            curves = {
                name: np.array([point.split("/") for point in points], float).reshape(
                    len(points), 3
                )
                for name, *points in map(str.split, text.split(";"))
            }
            return cls(curves["tail"], curves["correlation"])
        except (ValueError, KeyError):
            raise InputError(
                f"{place}: {quoted(text)} is not what harqopt fit wrote. Run it again."
            ) from None
