"""What `tune` keeps in single cells, so that every format holds it: its curves and its thresholds.

`harqopt tune` writes the cells, and its report page reads them for the plots.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from harqopt._arrays import FloatArray, IntArray
from harqopt.errors import InputError
from harqopt.scenarios.text.problems import quoted


class TuneCurve(NamedTuple):
    """Scores over the loop's target at one gain, which is its fall plus its rise.

    In srsRAN's downlink the gain is in CQIs. For OAI it is the width of the band around the target.

    Attributes:
        is_shaped: whether the loop is on the thresholds that `--shape` chose.
        points: (targets, 5), each target with its `POINT_COLUMNS`.
    """

    gain_db: float
    is_shaped: bool
    points: FloatArray


# These are the scores of a point, which follow its target.
POINT_COLUMNS = ("ltat", "outage", "outage_1", "mean_rounds")


def setting_columns(names: Collection[str]) -> tuple[str, str]:
    """The two of a table's columns that state its loop's setting, as that loop is configured.

    >>> setting_columns(["loop_target", "loop_step_db", "loop_rise_db", "default_loop_step_db"])
    ('loop_target', 'loop_step_db')
    """
    if "default_loop_target_lower" in names:
        return "loop_target_lower", "loop_target_upper"
    for rise in ("loop_rise_db", "loop_rise_cqi"):
        if f"default_{rise}" in names:
            return "loop_target", rise
    return "loop_target", "loop_step_db"


def curves_text(curves: Sequence[TuneCurve]) -> str:
    """The cell of `tune_curves`.

    >>> curves_text([TuneCurve(0.3, False, np.array([[0.1, 1.71234, 4e-4, 0.1, 1.1]]))])
    '0.3 plain 0.1/1.712/0.0004/0.1/1.1'
    """
    texts = []
    for curve in curves:
        points = ("/".join(f"{value:.4g}" for value in point) for point in curve.points)
        kind = "shaped" if curve.is_shaped else "plain"
        texts.append(f"{curve.gain_db:.3g} {kind} {' '.join(points)}")
    return " | ".join(texts)


def curves_from(text: str, place: str) -> list[TuneCurve]:
    """Read such a cell. Any other text is an `InputError` that starts with `place`."""
    curves = []
    try:
        for part in text.split("|"):
            gain_db, kind, *points = part.split()
            values = np.array([point.split("/") for point in points], dtype=float)
            is_point = values.ndim == 2 and values.shape[1] == 1 + len(POINT_COLUMNS)
            if not (is_point and np.isfinite(values).all()):
                raise _not_ours(text, place)
            curves.append(TuneCurve(float(gain_db), kind == "shaped", values))
    except ValueError:
        raise _not_ours(text, place) from None
    return curves


def thresholds_text(rate_index: IntArray, from_db: FloatArray) -> str:
    """The cell of `loop_thresholds`: each index, with the SNR from which on it is sent.

    >>> thresholds_text(np.array([0, 1]), np.array([-4.5, 2]))
    '0@-4.5 1@2'
    """
    return " ".join(f"{index}@{snr:.10g}" for index, snr in zip(rate_index, from_db, strict=True))


def thresholds_from(text: str, place: str) -> tuple[IntArray, FloatArray]:
    """Read such a cell. Any other text is an `InputError` that starts with `place`."""
    try:
        index, from_db = zip(*(entry.split("@") for entry in text.split()), strict=True)
        return np.array(index, np.int64), np.array(from_db, float)
    except (ValueError, OverflowError):
        raise _not_ours(text, place) from None


def _not_ours(text: str, place: str) -> InputError:
    return InputError(f"{place}: {quoted(text)} is not what harqopt tune wrote. Run it again.")
