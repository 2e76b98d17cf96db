"""A rate set with the user's own modem: an AWGN BLER curve, or several, for each candidate.

`with_curves` serves a `--modem` that names a file or a folder. It gathers the points that
`bler_curves` and `sionna` read, and makes one falling curve for each index and block size.
"""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from enum import Enum, auto
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from scipy.optimize import isotonic_regression

from harqopt._arrays import FloatArray
from harqopt._notes import Note
from harqopt._text import counted
from harqopt.errors import InputError
from harqopt.scenarios.rates.bler_curves import Points, files_in, read_points
from harqopt.scenarios.rates.load import RATE_SETS
from harqopt.scenarios.rates.mixtures import Mixture, find_mixtures
from harqopt.scenarios.rates.noise import Counts
from harqopt.scenarios.rates.rate_set import BlerCurve, RateSet
from harqopt.scenarios.rates.sionna import read_sionna
from harqopt.scenarios.rates.stated import notes_on_stated_rates
from harqopt.scenarios.tables.dicts import TableSource
from harqopt.scenarios.tables.files import file_name
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.tables.reader import name_of
from harqopt.scenarios.text.problems import as_ranges, listed

if TYPE_CHECKING:
    pass


# A curve is compared with capacity where it reaches this BLER.
USUAL_BLER = 0.1
# It may beat capacity there by this much without a warning, as short blocks have wide waterfalls.
CAPACITY_SLACK_DB = 0.5
# Without its trials, a BLER that climbs by more than this along its curve points to a mix-up.
MAX_NOISE = 0.5


class _Scatter(Enum):
    """How far the measured points of a curve are from one that falls."""

    NONE = auto()
    NOISE = auto()
    BEYOND_ITS_TRIALS = auto()
    BEYOND_MAX_NOISE = auto()


def with_curves(
    rates: RateSet, source: TableSource, options: ReadOptions, *, shared: bool
) -> RateSet:
    """The candidates that have a curve in `source`, with notes on what was mended or left out.

    If the `options` are `shared` with another table, they apply only where they are needed.

    Raises:
        InputError: if the curves cannot be read, or if none is for an index of `rates`.
    """
    name = name_of(source)
    by_file = list(_read(source, rates, options, shared))
    points = _joined(name, by_file)
    has_curve = np.isin(rates.index, points.index)
    if not has_curve.any():
        raise InputError(
            f"{name} has no curve for any index of {rates.name}. Give the rate set that its "
            "curves are for."
        )

    mixtures = list(find_mixtures(by_file, points, rates.index))
    curves = []
    scatter: dict[int, set[_Scatter]] = {}
    for index in rates.index[has_curve].tolist():
        mixture = next((one for one in mixtures if index in one.indices), None)
        own_curves, own_scatter = _curves_of_index(points, index, mixture)
        curves.append(own_curves)
        if mixture is None:
            scatter[index] = own_scatter
    with_modem = replace(
        rates,
        index=rates.index[has_curve],
        rate=rates.rate[has_curve],
        awgn_snr_db=np.full(len(curves), np.nan),
        modulation_order=rates.orders[has_curve],
        curves=tuple(curves),
        logged_loss_db=max(one.logged_loss_db for one in by_file),
    )

    notes = [
        *rates.notes,
        *points.notes,
        *_notes_on_unmatched_indices(points, rates),
        *(mixture.note(name) for mixture in mixtures),
        *_notes_on_scatter(name, scatter),
        *_notes_on_single_points(name, with_modem),
        *_notes_on_extrapolated(name, with_modem),
        # The files of a folder would all say the same.
        *itertools.islice(_notes_on_other_sets(by_file, rates), 1),
    ]
    if rates.calibrated:
        notes.append(Note.unused(f"The curves replace the awgn_snr_db of {rates.name}."))
    notes += _notes_on_curves(name, with_modem)
    return replace(with_modem, notes=tuple(notes))


def _joined(name: str, by_file: list[Points]) -> Points:
    """The points of all the files, with each note once. An unknown block size becomes 0."""
    notes = [note for points in by_file for note in points.notes]
    return Points(
        name,
        index=np.concatenate([points.index for points in by_file]),
        size=np.nan_to_num(np.concatenate([points.size for points in by_file])),
        snr_db=np.concatenate([points.snr_db for points in by_file]),
        bler=np.concatenate([points.bler for points in by_file]),
        trials=np.concatenate([points.trials for points in by_file]),
        extrapolated=np.concatenate([points.is_extrapolated for points in by_file]),
        notes=tuple(dict.fromkeys(notes)),
    )


def _curves_of_index(
    points: Points, index: int, mixture: Mixture | None
) -> tuple[tuple[BlerCurve, ...], set[_Scatter]]:
    """The curve of `index` for each block size, and how their points scatter.

    Where they rise, the curve is the falling one that is nearest by weighted least squares.
    """
    curves = []
    scatter = set()
    for size in np.unique(points.size[points.index == index]):
        in_curve = (points.index == index) & (points.size == size)
        counts = Counts(points.snr_db[in_curve], points.bler[in_curve], points.trials[in_curve])
        _refuse_rival_blers(f"{points.name}, index {index}", counts, mixture)
        snr_db, bler, weight = _pooled(counts.snr_db, counts.bler, counts.trials)
        rise = float((bler - np.minimum.accumulate(bler)).max())
        if rise > 0:
            bler = isotonic_regression(bler, weights=weight, increasing=False).x.clip(0, 1)
        # A size of 0 stands for an unknown one.
        curve = BlerCurve(int(size) or None, tuple(snr_db.tolist()), tuple(bler.tolist()))
        curves.append(replace(curve, extrapolated=bool(points.is_extrapolated[in_curve].all())))
        scatter.add(_scatter_of(counts, rise))
    return tuple(curves), scatter


def _refuse_rival_blers(place: str, counts: Counts, mixture: Mixture | None) -> None:
    """Without their trials, different BLERs at one SNR cannot be pooled."""
    _, first, inverse = np.unique(counts.snr_db, return_index=True, return_inverse=True)
    differs = counts.bler != counts.bler[first][inverse]
    if np.isnan(counts.trials).any() and differs.any():
        told_apart = f", told apart by {mixture.source}" if mixture else ""
        raise InputError(
            f"{place}: there are different BLERs at {counts.snr_db[differs][0]:g} dB{told_apart}. "
            "Keep the curves of one link and one MCS table. For several sizes of packet, give a "
            "column block_bits."
        )


def _scatter_of(counts: Counts, rise: float) -> _Scatter:
    """Judge a curve by its trials, or without them by the most that its BLER rises."""
    if np.isnan(counts.trials).any():
        if rise > MAX_NOISE:
            return _Scatter.BEYOND_MAX_NOISE
    elif not counts.is_one_curve:
        return _Scatter.BEYOND_ITS_TRIALS
    return _Scatter.NOISE if rise > 0 else _Scatter.NONE


def _notes_on_unmatched_indices(points: Points, rates: RateSet) -> Iterator[Note]:
    """Notes on the candidates without a curve, and on the curves without a candidate."""
    without_curve = np.setdiff1d(rates.index, points.index)
    if len(without_curve):
        yield Note.unused(
            f"{points.name} has no curve for index {as_ranges(without_curve.tolist())}: left out."
        )
    extra = np.setdiff1d(points.index, rates.index)
    if len(extra):
        yield Note.suspect(
            f"{points.name} has curves for index {as_ranges(extra.tolist())}, which "
            f"{rates.name} lacks. Is it the right rate set?",
            warns=True,
        )


def _notes_on_scatter(name: str, scatter: dict[int, set[_Scatter]]) -> Iterator[Note]:
    """Notes on the curves that were made monotone. `scatter` has that of each index's curves."""

    def indices_with(kind: _Scatter) -> str:
        return listed([index for index, kinds in scatter.items() if kind in kinds])

    if noisy := indices_with(_Scatter.NOISE):
        yield Note.guess(
            f"{name}: the BLER rises with the SNR somewhere for index {noisy}. "
            "That is taken for noise, and the points are pooled to make each curve monotone."
        )
    faults = {
        _Scatter.BEYOND_MAX_NOISE: (
            f"rises with the SNR by more than {MAX_NOISE:g}, which noise hardly does"
        ),
        _Scatter.BEYOND_ITS_TRIALS: (
            "rises with the SNR, or differs at one SNR, by more than its trials explain"
        ),
    }
    for kind, fault in faults.items():
        if mixed := indices_with(kind):
            yield Note.suspect(
                f"{name}: the BLER of index {mixed} {fault}; its points are pooled all the same. "
                "If they are of several channels or modems, keep only those of one, under AWGN.",
                warns=True,
            )


def _notes_on_single_points(name: str, rates: RateSet) -> Iterator[Note]:
    """A warning of curves with one SNR, which show no slope to follow."""
    is_single = [any(len(curve.snr_db) == 1 for curve in own) for own in rates.curves]
    if any(is_single):
        yield Note.suspect(
            f"{name}: there is only one point at index {as_ranges(rates.index[is_single].tolist())}"
            f"{_per_size(rates)}, which is no curve. The BLER is taken as 1 below it, and any BLER "
            "above 0 as a floor from there on. Give several SNRs along the waterfall; or, for the "
            "SNR that each rate needs, give a --rate-set with the column awgn_snr_db instead.",
            warns=True,
        )


def _notes_on_extrapolated(name: str, rates: RateSet) -> Iterator[Note]:
    """A warning of the indices that have no measured curve. The modem warns of other sizes."""
    is_extrapolated = [all(curve.extrapolated for curve in own) for own in rates.curves]
    if any(is_extrapolated):
        yield Note.caveat(
            f"{name}: the curves of index {as_ranges(rates.index[is_extrapolated].tolist())} are "
            "extrapolated, not measured. Log those MCSs too, or remove their rows from the file.",
            warns=True,
        )


def _per_size(rates: RateSet) -> str:
    return " for some block size" if any(len(own) > 1 for own in rates.curves) else ""


def _notes_on_other_sets(by_file: list[Points], rates: RateSet) -> Iterator[Note]:
    """Warnings of curves that state other rates, or name another bundled set or kind of index."""
    for points in by_file:
        if points.table is not None:
            index = points.index.astype(np.int64)
            yield from notes_on_stated_rates(points.table, points.rows, index, rates)
    if rates.name not in RATE_SETS:
        return
    other_kind = "mcs" if "cqi" in rates.name else "cqi"
    for points in by_file:
        for label in points.labels:
            is_other = label != rates.name if label in RATE_SETS else other_kind in label.lower()
            if is_other:
                yield Note.suspect(
                    f"{points.name} speaks of {label}, but its indices are taken as those "
                    f"of {rates.name}. Is it the right rate set?",
                    warns=True,
                )


def _read(
    source: TableSource, rates: RateSet, options: ReadOptions, shared: bool
) -> Iterator[Points]:
    """The points of each table in `source`, which is a DataFrame, a file or a folder."""
    if not isinstance(source, str | os.PathLike):
        yield read_points(source, options)
        return
    path = Path(source).expanduser()
    files = files_in(path) if path.is_dir() else [path]
    sionna_tables = []
    for file in files:
        tables = read_sionna(file) if file.suffix.lower() == ".json" else None
        if tables is not None:
            sionna_tables += tables
        elif shared:
            yield _read_with_shared_options(file, options)
        else:
            yield read_points(file, options)
    if sionna_tables:
        yield from _matching_tables(path, sionna_tables, rates)


def _matching_tables(path: Path, tables: list[tuple[str, Points]], rates: RateSet) -> list[Points]:
    """Those of Sionna's tables that are for `rates`. A single table also serves a user's set."""
    matching = [points for name, points in tables if name == rates.name]
    if matching:
        return matching
    if len(tables) == 1 and rates.name not in RATE_SETS:
        return [points for _, points in tables]
    raise InputError(
        f"{file_name(path)} has Sionna's curves for {listed([name for name, _ in tables])}, "
        f"and none for {rates.name}. Give the matching --rate-set."
    )


def _read_with_shared_options(path: Path, options: ReadOptions) -> Points:
    """The options may be meant for another table, so they apply only if they are needed."""
    with suppress(InputError):
        return read_points(path, ReadOptions())
    return read_points(path, options)


def _pooled(
    snr_db: FloatArray, bler: FloatArray, trials: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Ascending SNRs, their BLERs and their weights. Counts at one SNR add up.

    A point's weight is its number of trials, or 1 where that is not known.
    """
    distinct_db, first, inverse = np.unique(snr_db, return_index=True, return_inverse=True)
    if len(distinct_db) == len(snr_db):
        return distinct_db, bler[first], np.nan_to_num(trials[first], nan=1)
    weight = np.nan_to_num(trials, nan=1)
    total = np.asarray(np.bincount(inverse, weight), dtype=float)
    return distinct_db, np.bincount(inverse, bler * weight) / total, total


def _notes_on_curves(name: str, rates: RateSet) -> Iterator[Note]:
    """A warning of curves that beat capacity, and notes on what is assumed beyond the curves."""
    too_good = []
    for index, capacity_db, own_curves in zip(
        rates.index, rates.capacity_snr_db, rates.curves, strict=True
    ):
        # The curve of the largest blocks has the narrowest waterfall.
        largest = own_curves[-1]
        # Below its first point, a curve counts as failing every block.
        bler = np.interp(capacity_db - CAPACITY_SLACK_DB, largest.snr_db, largest.bler, left=1)
        if bler < USUAL_BLER:
            too_good.append(index)
    if too_good:
        yield Note.suspect(
            f"{name}: the curves of index {as_ranges(too_good)} beat capacity, "
            f"which no modem can. Are they for another set than {rates.name}, or against Eb/N0?",
            warns=True,
        )

    curves = itertools.chain.from_iterable(rates.curves)
    blers = [bler for curve in curves for bler in curve.bler if bler > 0]
    yield Note.assumption(
        f"{name}: {counted(len(rates), 'rate')} with curves down to a BLER of "
        f"{min(blers, default=0):.2g}. Beyond its last BLER a curve goes on at its last slope; one "
        "that has flattened keeps that floor in every round."
    )
    if not rates.is_nr:
        yield Note.assumption(
            f"{rates.name} is no NR table, so the SNRs of the rounds are taken to add up. That is "
            "pessimistic for incremental redundancy, and right for Chase combining of symbols."
        )
