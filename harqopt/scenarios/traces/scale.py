"""Doubts about a log's SNRs that only their values raise: another scale, or a code among them.

Each function takes the numbers of a column as they are written, with NaN for an empty cell, and
gives the sentences of a warning or None.
"""

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.scenarios.fields import MAX_LINK_DB

# The values are judged by about this many of them. More cost time.
_JUDGED_VALUES = 100_000
# Fewer values than this have no shape to judge.
_MIN_VALUES = 20
# Linear SNRs reach further above their median than below it, by 1.4 times at m = 10 and 3.6 times
# at m = 1. In dB, fading reaches further below.
_LINEAR_SKEW = 1.2
# The skew of n values must exceed that by this over √n, which is about three standard errors.
_SKEW_NOISE = 4
# Values crowd toward 0 if their lowest hundredth is below this share of their median.
_NEAR_ZERO = 0.5
# A value stands out if it is this many times as common as the commonest of its neighbours.
_COMMONER = 5
# This many distinct values on either side are its neighbours.
_NEIGHBOURS = 3
# It must also occur this often, and make up this share of the values, so that chance is ruled out.
_MIN_VISITS = 20
_MIN_SHARE = 0.005
# An SNR with fewer distinct values than this is set by hand, and has no neighbours to compare.
_MIN_DISTINCT = 10
# Whole numbers look like tenths of a dB if this many different ones lie between the highest SNR
# of a link and ten times 50 dB. One or two may be codes.
_MIN_LIKE_TENTHS = 3
_HIGHEST_TENTHS = 500
# So they do if more than this many of them are common. In dB, Rayleigh fading has 29 such values,
# and about 48 under 8 dB of shadowing. In tenths it has 165, and fading of m = 10 has 65.
_MAX_COMMON_IN_DB = 60
# A value is common if it makes up this share of all, and occurs more than once.
_COMMON_SHARE = 0.002


def like_another_scale(values: FloatArray) -> str | None:
    """A warning if values that have no unit look linear, or like tenths of a dB."""
    values = _thinned(values[np.isfinite(values)])
    are_whole = (values % 1 == 0).all()
    if are_whole and (sign := _sign_of_tenths(values)):
        return (
            f"whole numbers {sign} look like tenths of a dB, but are taken as dB. If they are "
            "tenths, say so in the header, as in snr_x10; if linear, give --snr-unit linear."
        )
    # One whole number below 0, such as -1, may stand for no measurement.
    negative = np.unique(values[values < 0])
    if len(negative) > 1 or (negative % 1 != 0).any():
        return None
    # Rounding to whole numbers turns the deepest fades into zeros, which are otherwise codes.
    if not _looks_linear(values[values >= 0 if are_whole else values > 0]):
        return None
    return (
        "these values have no unit, stop at about 0 and thin out toward the top, so they may be "
        "linear. They are taken as dB. Give --snr-unit linear or --snr-unit db."
    )


def _sign_of_tenths(values: FloatArray) -> str | None:
    """Words on whole numbers that are too high for dB or spread too widely, if they are."""
    levels, counts = np.unique(values[values < _HIGHEST_TENTHS], return_counts=True)
    if np.count_nonzero(levels > MAX_LINK_DB) >= _MIN_LIKE_TENTHS:
        return f"such as {levels[-1]:g}"
    common = levels[counts > max(_COMMON_SHARE * len(values), 1)]
    if len(common) > _MAX_COMMON_IN_DB:
        return f"that are common from {common[0]:g} to {common[-1]:g}"
    return None


def _looks_linear(values: FloatArray) -> bool:
    """Whether values from 0 up are too high for dB, or crowd toward 0 as a faded power does."""
    if not len(values):
        return False
    lowest, low, median, high = np.quantile(values, [0.01, 0.05, 0.5, 0.95])
    if median > MAX_LINK_DB:
        return True
    if len(values) < _MIN_VALUES or median == 0 or lowest > _NEAR_ZERO * median:
        return False
    skew = _LINEAR_SKEW + _SKEW_NOISE / np.sqrt(len(values))
    return bool(high - median > skew * (median - low))


def too_common(snr_db: FloatArray, *, with_extremes: bool) -> str | None:
    """A warning of the value that is far commoner than its neighbours, if there is one.

    A value counts once for as long as it lasts, since a steady link or a slow measurement repeats
    its values. Without `with_extremes`, the least and the greatest count only if they are 0.
    """
    if np.isnan(snr_db).any():
        snr_db = snr_db[~np.isnan(snr_db)]
    is_new = np.ones(len(snr_db), bool)
    np.not_equal(snr_db[1:], snr_db[:-1], out=is_new[1:])
    visits = _thinned(snr_db[is_new])
    values, counts = np.unique(visits, return_counts=True)
    if len(values) < _MIN_DISTINCT:
        return None
    padded = np.pad(counts, _NEIGHBOURS)
    shifts = [shift for shift in range(2 * _NEIGHBOURS + 1) if shift != _NEIGHBOURS]
    beside = np.max([padded[shift : shift + len(counts)] for shift in shifts], axis=0)
    stands_out = counts > np.maximum(_COMMONER * beside, max(_MIN_VISITS, _MIN_SHARE * len(visits)))
    if not with_extremes:
        stands_out[[0, -1]] &= values[[0, -1]] == 0
    if not stands_out.any():
        return None
    value = values[np.argmax(counts * stands_out)]
    return (
        f"{np.mean(snr_db == value):.1%} of the SNRs are exactly {value + 0:g} dB, which is "
        "far commoner than the values beside it. If it stands for no measurement, empty those "
        "cells."
    )


def _thinned(values: FloatArray) -> FloatArray:
    """At most `_JUDGED_VALUES` of `values`. They are drawn, as a stride could follow a pattern."""
    if len(values) <= _JUDGED_VALUES:
        return values
    return values[np.random.default_rng(0).integers(len(values), size=_JUDGED_VALUES)]
