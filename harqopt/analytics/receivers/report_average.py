"""How a report turns the SINRs of all subcarriers and layers into one number."""

from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

from harqopt._arrays import FloatArray


class ReportAverage(StrEnum):
    """A mean of SINRs γ. Each gives γ itself where all are equal."""

    # This is the mean of γ.
    LINEAR = "linear"
    # This is 1 over the mean of 1 / γ.
    HARMONIC = "harmonic"
    # This is the SINR whose ln(1 + γ) is the mean of ln(1 + γ).
    LOG = "log"

    def of(self, sinr: NDArray[np.floating]) -> FloatArray:
        """The linear report (packets,) of linear SINRs (points, layers, packets).

        >>> sinr = np.array([1.0, 7.0]).reshape(2, 1, 1)
        >>> [round(average.of(sinr).item(), 2) for average in ReportAverage]
        [4.0, 1.75, 3.0]
        """
        cells = sinr.reshape(-1, sinr.shape[-1])
        if self is ReportAverage.LINEAR:
            report = cells.mean(axis=0)
        elif self is ReportAverage.HARMONIC:
            with np.errstate(divide="ignore", over="ignore"):
                report = 1 / (1 / cells).mean(axis=0)
        else:
            report = np.expm1(np.log1p(cells).mean(axis=0))
        return np.asarray(report, dtype=np.float64)
