"""A rate set with the user's own modem: an AWGN BLER curve, or several, for each member."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from scipy.optimize import isotonic_regression

from harqopt._arrays import FloatArray, IntArray
from harqopt._notes import Note
from harqopt._text import counted
from harqopt.errors import InputError
from harqopt.scenarios.rates.bler_curves import Points, files_in, read_points
from harqopt.scenarios.rates.load import RATE_SETS
from harqopt.scenarios.rates.rate_set import BlerCurve, RateSet
from harqopt.scenarios.rates.sionna import read_sionna
from harqopt.scenarios.tables.files import file_name
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.text.problems import listed

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"

# A curve is compared with capacity where it reaches this BLER, and may beat it by so much: short
# blocks have wide waterfalls.
USUAL_BLER, CAPACITY_SLACK_DB = 0.1, 0.5
# A BLER that climbs by more than this along its curve points to a mix-up.
MAX_NOISE = 0.5


def with_curves(rates: RateSet, source: Source, options: ReadOptions, *, shared: bool) -> RateSet:
    """The members that have a curve in `source`, with notes on what was mended or left out.

    If the `options` are `shared` with another table, they apply only where they are needed.
    """
    name = file_name(source) if isinstance(source, str | os.PathLike) else "DataFrame"
    found = list(_read(source, rates, options, shared))
    index, size, snr_db, bler, trials = (
        np.concatenate([getattr(points, column) for points in found])
        for column in ("index", "size", "snr_db", "bler", "trials")
    )
    size, has = np.nan_to_num(size), np.isin(rates.index, index)
    if not has.any():
        raise InputError(
            f"{name} has no curve for any index of {rates.name}. Give the rate set that its "
            "curves are for."
        )
    curves, noisy, mixed = [], dict[int, None](), dict[int, None]()
    for own in rates.index[has].tolist():
        by_size = []
        for bits in np.unique(size[index == own]):
            at = (index == own) & (size == bits)
            at_db, raw, weight = _pooled(f"{name}, index {own}", snr_db[at], bler[at], trials[at])
            falling = raw
            if (np.diff(raw) > 0).any():
                falling = isotonic_regression(raw, weights=weight, increasing=False).x.clip(0, 1)
                rise = (raw - np.minimum.accumulate(raw)).max()
                (mixed if rise > MAX_NOISE else noisy)[own] = None
            by_size.append(
                BlerCurve(int(bits) or None, *map(tuple, (at_db.tolist(), falling.tolist())))
            )
        curves.append(tuple(by_size))

    notes = list(dict.fromkeys(note for points in found for note in points.notes))
    if not has.all():
        notes.append(
            Note.unused(f"{name} has no curve for index {_spans(rates.index[~has])}: left out.")
        )
    if len(foreign := np.setdiff1d(index, rates.index)):
        notes.append(
            Note.suspect(
                f"{name} has curves for index {_spans(foreign)}, which {rates.name} lacks. "
                "Is it the right rate set?",
                warns=True,
            )
        )
    if noisy:
        notes.append(
            Note.reading(
                f"{name}: the BLER rises with the SNR somewhere for index {listed(list(noisy))}. "
                "That is taken for noise, and the points are pooled to make each curve monotone."
            )
        )
    if mixed:
        notes.append(
            Note.suspect(
                f"{name}: the BLER of index {listed(list(mixed))} rises with the SNR by more than "
                f"{MAX_NOISE:g}, which noise hardly does; its points are pooled all the same. If "
                "they are of several channels or modems, keep only those of one, under AWGN.",
                warns=True,
            )
        )
    notes += _on_other_sets(found, rates)
    if rates.calibrated:
        notes.append(Note.unused(f"The curves replace the awgn_snr_db of {rates.name}."))
    kept = replace(
        rates,
        index=rates.index[has],
        rate=rates.rate[has],
        awgn_snr_db=np.full(len(curves), np.nan),
        modulation_order=rates.orders[has],
        curves=tuple(curves),
    )
    return replace(kept, notes=(*rates.notes, *notes, *_remarks(name, kept)))


def _on_other_sets(found: list[Points], rates: RateSet) -> Iterator[Note]:
    """A warning if the curves are labelled as those of another bundled set, or kind of index."""
    other_kind = "mcs" if "cqi" in rates.name else "cqi"
    for points in found if rates.name in RATE_SETS else ():
        for label in points.labels:
            is_other = label != rates.name if label in RATE_SETS else other_kind in label.lower()
            if is_other:
                yield Note.suspect(
                    f"{points.name} speaks of {label}, but its indices are taken as those "
                    f"of {rates.name}. Is it the right rate set?",
                    warns=True,
                )
                return


def _read(source: Source, rates: RateSet, options: ReadOptions, shared: bool) -> Iterator[Points]:
    if not isinstance(source, str | os.PathLike):
        yield read_points(source, options)
        return
    path, sionna = Path(source).expanduser(), []
    for file in files_in(path) if path.is_dir() else [path]:
        if file.suffix.lower() == ".json" and (tables := read_sionna(file)) is not None:
            sionna += tables
        else:
            yield _read_table(file, options) if shared else read_points(file, options)
    if not sionna:
        return
    own = [points for name, points in sionna if name == rates.name]
    if not own and (len(sionna) > 1 or rates.name in RATE_SETS):
        raise InputError(
            f"{file_name(path)} has Sionna's curves for {listed([name for name, _ in sionna])}, "
            f"and none for {rates.name}. Give the matching --rate-set."
        )
    yield from own or [sionna[0][1]]


def _read_table(path: Path, options: ReadOptions) -> Points:
    """The options may be meant for another table, so they apply only if they are needed."""
    with suppress(InputError):
        return read_points(path, ReadOptions())
    return read_points(path, options)


def _pooled(
    place: str, snr_db: FloatArray, bler: FloatArray, trials: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Ascending SNRs, their BLERs and their weights. Counts at one SNR add up."""
    at_db, first, point = np.unique(snr_db, return_index=True, return_inverse=True)
    if len(at_db) == len(snr_db):
        return at_db, bler[first], np.nan_to_num(trials[first], nan=1)
    if np.isnan(trials).any() and (differs := bler != bler[first][point]).any():
        raise InputError(
            f"{place}: there are different BLERs at {snr_db[differs][0]:g} dB. Keep the curves of "
            "one modem and one MCS table, or tell them apart by a column block_bits."
        )
    weight = np.nan_to_num(trials, nan=1)
    total = np.asarray(np.bincount(point, weight), dtype=float)
    return at_db, np.bincount(point, bler * weight) / total, total


def _remarks(name: str, rates: RateSet) -> Iterator[Note]:
    capacity_db = 10 * np.log10(np.expm1(np.log(2) * rates.rate))
    beating = [
        index
        for index, least_db, own in zip(rates.index, capacity_db, rates.curves, strict=True)
        if np.interp(least_db - CAPACITY_SLACK_DB, own[-1].snr_db, own[-1].bler, left=1)
        < USUAL_BLER
    ]
    if beating:
        yield Note.suspect(
            f"{name}: the curves of index {_spans(np.array(beating))} beat capacity, "
            f"which no modem can. Are they for another set than {rates.name}, or against Eb/N0?",
            warns=True,
        )
    blers = [bler for own in rates.curves for curve in own for bler in curve.bler if bler > 0]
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


def _spans(indices: FloatArray | IntArray) -> str:
    """
    >>> _spans(np.array([0, 1, 2, 7, 9, 10]))
    '0 to 2, 7, 9, 10'
    """
    runs = np.split(indices.astype(int), np.flatnonzero(np.diff(indices) != 1) + 1)
    return listed(
        [f"{run[0]} to {run[-1]}" if len(run) > 2 else listed(run.tolist()) for run in runs]
    )
