"""The page of `harqopt calibrate`: a receiver's curves and their limits, beside the log's counts.

The table has a row for each point of a curve, and several curves for each MCS. The page shows the
one that has the counts, which is that of the MCS's usual size in the log.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from harqopt._arrays import FloatArray
from harqopt._text import counted
from harqopt.analytics.simulation import binomial_interval
from harqopt.errors import InputError
from harqopt.results.report.cells import result_cell
from harqopt.results.report.layout import evenly_spaced
from harqopt.results.report.marks import BAD, GOOD, LIMIT, UNCERTAIN, panels, segments
from harqopt.results.report.page import Listing, Report
from harqopt.results.report.rows import Rows
from harqopt.results.report.style import COLOURS, INK, Chart, curve, dots, log_y
from harqopt.results.report.wording import extent, percent, sentences
from harqopt.scenarios.result_tables import (
    CALIBRATE,
    CALIBRATE_COUNTS,
    CALIBRATE_THRESHOLDS,
    EXTRAPOLATED,
)

# The curves of this many MCSs are drawn. With more, their points run into each other.
MAX_DRAWN = 5
# A measured BLER is drawn from at least this many packets, so neighbouring rows may be joined.
_MIN_PACKETS = 20
# The plot of the curves reaches down to this BLER, or further if a measured one lies below.
_LEAST_BLER = 1e-3
# A logarithmic axis cannot show a limit of 0, so a band ends here instead.
_BELOW_ANY_PLOT = 1e-12
# A plot and the counts below it share this height in inches, in the ratios `_PANEL_SIZES`.
_HEIGHT_INCHES = 4.6
_PANEL_SIZES = (2.6, 1)
_WARNING = "Warning: "
_ASSUMPTIONS = (
    "The curves are of first transmissions on one layer, against the SINR that the receiver itself "
    "logged. They include any bias of that SINR.",
    "The receiver's loss against the nr modem is smooth over the MCSs, so one that was seldom sent "
    "borrows from its neighbours.",
    "The limits are 95% limits of the fit. Those of an extrapolated curve rest on that smoothness.",
    "A log shows no BLER much below one over its number of packets. Below that, a curve continues "
    "the fitted shape.",
)


@dataclass(frozen=True, eq=False)
class _Mcs:
    """The curve of an MCS at its usual size, with n points.

    Attributes:
        bler: the estimate, the lower limit and the upper limit, (3, n).
        threshold_db: the same for the SINR of a BLER of 10%, (3,).
        counts: the logged packets nearest to each point, their failures, and the failures that the
            fit expects of them, (3, n).
    """

    index: int
    block_bits: int
    extrapolated: bool
    snr_db: FloatArray
    bler: FloatArray
    threshold_db: FloatArray
    loss_db: float
    floor: float
    counts: FloatArray

    @classmethod
    def of(cls, rows: Rows) -> Self:
        def numbers(*names: str) -> FloatArray:
            return np.array([rows.numbers(name) for name in names])

        index, block_bits, loss_db, floor = numbers("index", "block_bits", "loss_db", "floor")[:, 0]
        return cls(
            int(index),
            int(block_bits),
            bool(rows.truths(EXTRAPOLATED)[0]),
            rows.numbers("snr_db"),
            numbers("bler", "bler_low", "bler_high"),
            numbers(*CALIBRATE_THRESHOLDS)[:, 0],
            float(loss_db),
            float(floor),
            np.nan_to_num(numbers(*CALIBRATE_COUNTS)),
        )

    @property
    def packets(self) -> int:
        return int(self.counts[0].sum())

    @property
    def failures(self) -> int:
        return int(self.counts[1].sum())


def calibrate_report(rows: Rows, path: Path) -> Report:
    """The page of the table in `rows`, which was read from `path`."""
    rows.require(CALIBRATE)
    if len(rows) < len(rows.table):
        raise InputError(
            f"{rows.table.name}: the page of harqopt calibrate needs all the points of its curves. "
            "Leave out the flags that select rows."
        )
    schemes = list(_usual_curves(rows))
    if not schemes:
        raise InputError(
            f"{rows.table.name}: the column {CALIBRATE_COUNTS[0]} is empty. Run harqopt calibrate "
            "again, and report that output."
        )
    messages = [text for text in rows.texts("message") if text]
    notes = [text.removeprefix(_WARNING) for text in messages if text.startswith(_WARNING)]
    rate_set = rows.words("rate_set").summary()
    packets = counted(sum(mcs.packets for mcs in schemes), "first transmission")
    sizes = f"{extent([mcs.block_bits for mcs in schemes])} bits"
    return Report(
        title="Calibration of a receiver",
        summary="A receiver's BLER curves, learnt from its log.",
        finding=_finding(schemes),
        notes=notes,
        conditions=f"Fitted to {packets}. With {rate_set}; each MCS at its usual size ({sizes}).",
        scenario={"rate_set": rate_set, "log": packets, "usual sizes": sizes},
        charts=list(_charts(schemes)),
        listings=[_listing(schemes)],
        assumptions=[*(text for text in messages if not text.startswith(_WARNING)), *_ASSUMPTIONS],
    )


def _usual_curves(rows: Rows) -> Iterator[_Mcs]:
    """The curves that have the counts, by index. The user may have sorted the rows otherwise."""
    rows = rows.take(np.flatnonzero(~np.isnan(rows.numbers(CALIBRATE_COUNTS[0]))))
    rows = rows.take(np.argsort(rows.numbers("snr_db"), kind="stable"))
    indices = rows.numbers("index")
    for index in np.unique(indices):
        yield _Mcs.of(rows.take(np.flatnonzero(indices == index)))


def _ranges(indices: Sequence[int]) -> str:
    """Ascending indices, with each run as its ends.

    >>> _ranges([0, 1, 2, 9, 27, 28])
    '0 to 2, 9, 27 to 28'
    """
    runs = np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)
    return ", ".join(extent(run) for run in runs)


def _finding(schemes: Sequence[_Mcs]) -> list[str]:
    """Which SINRs the receiver needs, how much of that was measured, and any error floor."""
    measured = [mcs for mcs in schemes if not mcs.extrapolated]
    shown = measured or schemes
    needs = []
    if reaching := [mcs for mcs in shown if np.isfinite(mcs.threshold_db[0])]:
        ends = dict.fromkeys([reaching[0], reaching[-1]])
        points = [f"{mcs.threshold_db[0]:.1f} dB with MCS {mcs.index}" for mcs in ends]
        needs.append(f"The receiver reaches a BLER of 10% at an SINR of {' and '.join(points)}.")
    losses_db = np.array([mcs.loss_db for mcs in shown])
    needs.append(f"It needs {extent(losses_db)} dB more SINR than the nr modem.")
    if (losses_db < 0).any():
        needs.append("A negative value means that it needs less, or that it logs too low an SINR.")

    others = ", and the others are extrapolated" if len(measured) < len(schemes) else ""
    trust = [
        f"The log has enough packets for {len(measured)} of {counted(len(schemes), 'MCS')}{others}."
    ]
    margins_db = [(mcs.threshold_db[2] - mcs.threshold_db[1]) / 2 for mcs in shown]
    if margins := extent(margins_db, digits=2):
        which = (
            "The figures above are of the measured MCSs. Their" if measured and others else "The"
        )
        trust.append(f"{which} 10% points are known to within {margins} dB.")
    if with_floor := [mcs for mcs in schemes if mcs.floor > 0]:
        trust.append(
            f"With MCS {_ranges([mcs.index for mcs in with_floor])}, an error floor of up to "
            f"{percent(max(mcs.floor for mcs in with_floor))} remains at any SINR."
        )
    return [sentences(needs), sentences(trust)]


def _charts(schemes: Sequence[_Mcs]) -> Iterator[Chart]:
    sent = [mcs for mcs in schemes if mcs.packets]
    choice = [mcs for mcs in sent if not mcs.extrapolated] or sent or schemes
    drawn = [choice[at] for at in evenly_spaced(len(choice), MAX_DRAWN)]
    scope = f"Shows {len(drawn)} of {len(schemes)} MCSs." if len(drawn) < len(schemes) else ""
    caption = (
        "Bands and bars are 95% limits. Points count packets of all sizes, so they may lie beside "
        "a curve; a dash shows what the fit expects of those very packets. A dashed curve is "
        "extrapolated. The outer points count all packets beyond."
    )
    draw = partial(_draw_curves, drawn)
    yield Chart("curves", "BLER, logged and fitted", draw, scope, caption, _HEIGHT_INCHES)
    caption = "Each MCS at its usual size. Few failures give wide limits, however many packets."
    draw = partial(_draw_losses, schemes)
    title = "Loss against the nr modem at 10%, with 95% limits"
    yield Chart("loss", title, draw, caption=caption, height=_HEIGHT_INCHES)


def _draw_curves(drawn: Sequence[_Mcs], axes: Axes) -> None:
    """Each curve in its band, with the measured BLERs; and below, the packets that they rest on."""
    _, below = panels(axes, _PANEL_SIZES)
    least = _LEAST_BLER
    for number, mcs in enumerate(drawn):
        colour = COLOURS[number]
        low, high = np.maximum(mcs.bler[1:], _BELOW_ANY_PLOT)
        axes.fill_between(mcs.snr_db, low, high, color=colour, alpha=0.2, linewidth=0)
        style = "--" if mcs.extrapolated else "-"
        axes.plot(mcs.snr_db, mcs.bler[0], color=colour, linewidth=1, linestyle=style)

        snr_db, packets, failures, expected = _joined_counts(mcs)
        low, high = binomial_interval(failures.astype(np.int64), packets.astype(np.int64))
        # On a logarithmic axis, only points with a failure can be shown.
        seen = failures > 0
        text = f"MCS {mcs.index}: {mcs.failures:,} of {mcs.packets:,} failed"
        bler = (failures / packets)[seen]
        curve(axes, snr_db[seen], bler, number, linestyle="none", markersize=3.5, label=text)
        bars = (snr_db[seen], snr_db[seen]), (low[seen], high[seen])
        segments(axes, *bars, color=colour, linewidth=0.6)
        axes.plot(snr_db[seen], (expected / packets)[seen], "_", color=INK, markersize=5)
        curve(below, snr_db, packets, number, linewidth=0.6, markersize=2.5)
        least = min(least, bler.min(initial=1) / 2)
    axes.plot([], [], "_", color=INK, label="expected of those packets")
    log_y(axes)
    axes.set(ylabel="First-round BLER", ylim=(least, 1.3))
    below.set(xlabel="Logged SINR (dB)", ylabel="Packets")
    log_y(below)


def _joined_counts(mcs: _Mcs) -> FloatArray:
    """The mean SNR and the three counts of runs of rows that have enough packets, (4, runs)."""
    runs = []
    sums = np.zeros(4)
    for snr_db, counts in zip(mcs.snr_db, mcs.counts.T, strict=True):
        sums = sums + np.r_[snr_db * counts[0], counts]
        if sums[1] >= _MIN_PACKETS:
            runs.append(sums)
            sums = np.zeros(4)
    if sums[1] > 0:
        runs.append(sums)
    joined = np.reshape(runs, (-1, 4)).T
    joined[0] /= joined[1]
    return joined


def _draw_losses(schemes: Sequence[_Mcs], axes: Axes) -> None:
    """Each MCS's loss between its limits; and below, its packets and failures."""
    _, below = panels(axes, _PANEL_SIZES)
    index = np.array([float(mcs.index) for mcs in schemes])
    loss_db = np.array([mcs.loss_db for mcs in schemes])
    estimate_db, low_db, high_db = np.array([mcs.threshold_db for mcs in schemes]).T
    limits_db = loss_db + np.array([low_db, high_db]) - estimate_db
    extrapolated = np.array([mcs.extrapolated for mcs in schemes])
    for which, colour, face, text in (
        (~extrapolated, GOOD, GOOD, "measured"),
        (extrapolated, UNCERTAIN, "white", "extrapolated"),
    ):
        if which.any():
            segments(axes, (index[which], index[which]), list(limits_db[:, which]), color=colour)
            dots(
                axes,
                index[which],
                loss_db[which],
                color=colour,
                markerfacecolor=face,
                markeredgewidth=1,
                markersize=4,
                label=text,
            )
    axes.axhline(0, label="the nr modem", **LIMIT)
    axes.set(ylabel="Loss (dB)")

    packets, failures, _ = np.array([mcs.counts.sum(axis=1) for mcs in schemes]).T
    dots(below, index, packets, color=INK, marker="s", markersize=4, label="packets")
    dots(below, index, failures, color=BAD, marker="^", markersize=5, label="failures")
    log_y(below)
    below.set(xlabel="MCS", ylabel="Logged")
    below.xaxis.set_major_locator(MaxNLocator(integer=True))


def _listing(schemes: Sequence[_Mcs]) -> Listing:
    lines = [
        [
            str(mcs.index),
            f"{mcs.block_bits:,}",
            f"{mcs.packets:,}",
            f"{mcs.failures:,}",
            f"{mcs.counts[2].sum():,.1f}",
            *("" if np.isnan(value) else f"{value:.2f}" for value in mcs.threshold_db),
            f"{mcs.loss_db:.2f}",
            result_cell("outage_1", mcs.floor),
            str(mcs.extrapolated).lower(),
        ]
        for mcs in schemes
    ]
    headers = ("index", "block_bits", *CALIBRATE_COUNTS, *CALIBRATE_THRESHOLDS, "loss_db", "floor")
    caption = "Each MCS at its usual size. A threshold is the SINR of a BLER of 10%."
    return Listing("Counts and 10% points", [*headers, EXTRAPOLATED], lines, caption)
