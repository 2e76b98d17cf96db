"""The curves behind a row of `harqopt fit`, kept in one cell so that every format holds them.

The fit writes the cell, and its report page reads it to plot the measurements beside the model.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.errors import InputError
from harqopt.scenarios.text.problems import quoted


@dataclass(frozen=True, eq=False)
class FitCurves:
    """Measured values beside fitted ones. Each curve is (points, 3), and may have no points.

    Attributes:
        tail: a level in dB from the local mean, the measured share of time below it, and the
            share that the fitted law gives.
        correlation: a lag in ms, the measured correlation of power, and the fitted Jakes
            correlation, which is NaN if there is none.
    """

    tail: FloatArray
    correlation: FloatArray

    def text(self) -> str:
        """The cell of `fit_curves`.

        >>> FitCurves(np.array([[-10, 0.09, 0.1]]), np.array([[4, 0.9, np.nan]])).text()
        'tail -10/0.09/0.1; correlation 4/0.9/nan'
        """
        return f"{_curve_text('tail', self.tail)}; {_curve_text('correlation', self.correlation)}"

    @classmethod
    def from_text(cls, text: str, place: str) -> Self:
        """Read such a cell.

        Raises:
            InputError: starting with `place`, if `text` is anything else.
        """
        try:
            curves = {}
            for curve_text in text.split(";"):
                name, *points = curve_text.split()
                values = np.array([point.split("/") for point in points], float)
                curves[name] = values.reshape(len(points), 3)
            return cls(curves["tail"], curves["correlation"])
        except (ValueError, KeyError):
            raise InputError(
                f"{place}: {quoted(text)} is not what harqopt fit wrote. Run it again."
            ) from None


def _curve_text(name: str, curve: FloatArray) -> str:
    words = [name]
    for point in curve:
        words.append("/".join(f"{value:.4g}" for value in point))
    return " ".join(words)
