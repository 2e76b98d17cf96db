"""What a calibration found, and the reasons to doubt it."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import pdtrc

from harqopt._arrays import FloatArray
from harqopt._notes import Note
from harqopt._text import counted
from harqopt.analytics.modems.logged.fit import MIN_FLOOR_FAILURES, Cells, Fit
from harqopt.analytics.modems.logged.reference import THRESHOLD_SCORE, Reference
from harqopt.optimizer.calibrate.curves import (
    MEASURED_ACCURACY_DB,
    Curve,
    lone_failures,
    unseen_floor,
)
from harqopt.optimizer.calibrate.sizes import transport_format
from harqopt.scenarios.checks.notes import HARQ_GAP_DB, MAX_NR_LIKE_LOSS_DB
from harqopt.scenarios.rates.load import RATE_SETS, load_rate_set
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.text.problems import as_ranges

# A blur above this gets a warning. It moves a curve's point at 1e-3 by some 2 dB.
MAX_QUIET_BLUR_DB = 0.7
# So does a share of stray packets above this. A lesser one says little, and changes no curve.
MAX_QUIET_STRAY = 0.01
# Real receivers lose between these against the nr model, whose decoder is nearly the best there is.
PLAUSIBLE_LOSS_DB = (-0.7, 6.0)
# Another rate set is named if the losses differ by more than this between the MCSs, or lie so far
# below 0, and that set would halve this. Less would blame the set for real receivers.
MAX_QUIET_LOSS_SPREAD_DB = 1.5
# The fit is checked on the packets between each two of these SINRs above their 10% points.
_CHECKED_MARGINS_DB = (0, 0.5, 1, 2, 3, 5, 8, 12)
# It is doubted if they failed this much more often than fitted, and by a chance below this.
_MAX_EXCESS, _MISFIT_CHANCE = 1.3, 1e-4


def notes_on(curves: Sequence[Curve], fit: Fit, cells: Cells, rates: RateSet) -> Iterator[Note]:
    usual = [curve for curve in curves if curve.is_usual]
    measured = [curve for curve in usual if not curve.extrapolated]
    yield from _on_the_loss(measured, cells, rates)
    yield from _on_the_sinr(fit, cells)
    yield from _on_the_floor(usual, fit, cells, rates)
    yield from _on_accuracy(usual, rates)
    yield from _on_misfit(fit, cells)
    if any(curve.loss_db > MAX_NR_LIKE_LOSS_DB for curve in measured):
        yield Note.caveat(
            "The curves are of round 1, and --modem takes later rounds from the nr model. A real "
            "receiver gains less from them: srsRAN's by up to 1 dB, at the lowest MCSs. For a "
            f"table with HARQ, add --snr-gap-db {HARQ_GAP_DB:g}.",
            warns=True,
        )


def _indices(curves: Sequence[Curve], rates: RateSet) -> str:
    return as_ranges(rates.index[[curve.candidate for curve in curves]].tolist())


def _span(values: Sequence[float], style: str) -> str:
    """The least and the largest value, or just one if they look the same."""
    least, most = style.format(min(values)), style.format(max(values))
    return least if least == most else f"{least} to {most}"


def _on_the_loss(measured: Sequence[Curve], cells: Cells, rates: RateSet) -> Iterator[Note]:
    text = (
        f"Fitted to {counted(int(cells.packets.sum()), 'first transmission')}, of which "
        f"{cells.failures.sum():,.0f} failed."
    )
    if not measured:
        yield Note.finding(text)
        return
    loss_db = np.array([curve.loss_db for curve in measured])
    yield Note.finding(
        f"{text} At a BLER of 10%, the loss against the nr modem is "
        f"{_span(loss_db.tolist(), '{:.1f}')} dB for index {_indices(measured, rates)}."
    )
    least_db, most_db = PLAUSIBLE_LOSS_DB
    if better := _better_set(measured, rates):
        yield Note.suspect(
            f"The log suits {better} much better than {rates.name}: under it, the loss is nearly "
            "the same for every MCS. Check --rate-set against the terminal's MCS table.",
            warns=True,
        )
    elif loss_db.min() < least_db or loss_db.max() > most_db:
        yield Note.suspect(
            f"A real receiver hardly has a loss outside {least_db:+g} to {most_db:+g} dB. Check "
            f"that the log is of {rates.name}, and that its SINR is that of the data symbols, "
            "after the antennas are combined.",
            warns=True,
        )


def _better_set(measured: Sequence[Curve], rates: RateSet) -> str | None:
    """The bundled MCS table under which the thresholds are much more plausible, if there is one."""
    index = rates.index[[curve.candidate for curve in measured]]

    def nr_thresholds_db(of_set: RateSet) -> FloatArray:
        sent = zip(of_set.candidate_of(index).tolist(), measured, strict=True)
        formats = [transport_format(of_set, row, curve.block_bits) for row, curve in sent]
        return Reference.of(formats).threshold_db

    def oddness_db(of_set: RateSet) -> float:
        loss_db = thresholds_db - nr_thresholds_db(of_set)
        return float(np.nan_to_num(np.ptp(loss_db) + max(-loss_db.min(), 0), nan=np.inf))

    thresholds_db = nr_thresholds_db(rates) + [curve.loss_db for curve in measured]
    own_db = oddness_db(rates)
    if own_db <= MAX_QUIET_LOSS_SPREAD_DB:
        return None
    tables = [load_rate_set(name) for name in RATE_SETS if name.startswith("nr-mcs")]
    rivals = [table for table in tables if (table.candidate_of(index) >= 0).all()]
    best = min(rivals, key=oddness_db, default=rates)
    return best.name if oddness_db(best) < own_db / 2 else None


def _on_the_sinr(fit: Fit, cells: Cells) -> Iterator[Note]:
    blur_db = np.average(cells.decoding(fit.receiver).waterfalls.blur_db, weights=cells.packets)
    if blur_db > MAX_QUIET_BLUR_DB:
        yield Note.caveat(
            f"The curves are against the SINR as it is logged, which misses what the decoder met "
            f"by about {blur_db:.1f} dB, so they are much wider than the receiver's own. They suit "
            "a channel that is fitted to the same SINRs, and are pessimistic at low BLERs on any "
            "other. For sharper curves, log one terminal, on wide allocations.",
            warns=True,
        )
    else:
        yield Note.assumption(
            "The curves are against the SINR as it is logged, with its bias and its noise. They "
            f"are as wide as a noise of {blur_db:.1f} dB would make the nr modem's."
        )
    if fit.receiver.stray > MAX_QUIET_STRAY:
        yield Note.suspect(
            f"{fit.receiver.stray:.0%} of the packets far below their waterfall were decoded. If "
            "those are retransmissions, the curves are optimistic. Log each packet's round, or "
            "its new-data indicator.",
            warns=True,
        )


def _on_the_floor(usual: Sequence[Curve], fit: Fit, cells: Cells, rates: RateSet) -> Iterator[Note]:
    floored = [curve for curve in usual if curve.floor]
    if floored:
        floors = [curve.floor for curve in floored if not curve.extrapolated]
        floors = floors or [curve.floor for curve in floored]
        span = _span([100 * floor for floor in floors], "{:.2g}%")
        failures = cells.failures.sum() - cells.waterfall_failures(fit.receiver).sum()
        yield Note.finding(
            f"The log shows an error floor of {span} for index {_indices(floored, rates)}: about "
            f"{counted(round(failures), 'packet')} failed at SINRs that should do. --modem keeps "
            "a floor in every round, so no table gets below it. If those are missed grants, or "
            "another terminal's, leave them out of the log.",
            warns=True,
        )
    if len(floored) < len(usual):
        others = " for the other indices" if floored else ""
        remark = ""
        if lone := lone_failures(fit, cells):
            remark = (
                f" They leave out {counted(lone, 'failure')} far above the waterfall. Log for "
                "longer to tell whether that is a floor."
            )
        yield Note.caveat(
            f"The log shows no error floor{others}, but could hide one of "
            f"{unseen_floor(fit, cells):.1g}. Below that BLER the curves are extrapolated.{remark}"
        )


def _on_accuracy(usual: Sequence[Curve], rates: RateSet) -> Iterator[Note]:
    def margin_db(curves: Sequence[Curve]) -> float:
        margins_db = [curve.threshold_db[2] - curve.threshold_db[0] for curve in curves]
        return float(np.nan_to_num(margins_db).max(initial=0))

    if trusted := [curve for curve in usual if curve.extrapolated and curve.trusted]:
        yield Note.guess(
            f"Index {_indices(trusted, rates)} was not measured, but the MCSs on both sides give "
            f"the 10% point to ±{margin_db(trusted):.2f} dB, so --modem trusts those curves."
        )
    if extrapolated := [curve for curve in usual if not curve.trusted]:
        # A curve whose floor is above 10% has no such point.
        most_db = margin_db(extrapolated)
        limits = f", with limits of up to ±{most_db:.1f} dB at 10%" if most_db else ""
        yield Note.caveat(
            f"The curves of index {_indices(extrapolated, rates)} are extrapolated{limits}. To "
            "measure an MCS, log it at SINRs where some of its packets fail.",
            warns=True,
        )
    measured = [curve for curve in usual if not curve.extrapolated]
    if rough := [curve for curve in measured if margin_db([curve]) > MEASURED_ACCURACY_DB]:
        yield Note.caveat(
            f"The 10% point of index {_indices(rough, rates)} is not known to "
            f"{MEASURED_ACCURACY_DB:g} dB: the limits reach ±{margin_db(rough):.2f} dB. Log for "
            "longer, or with an outer loop's BLER target of 10%.",
            warns=True,
        )
    if without := sorted(set(range(len(rates))) - {curve.candidate for curve in usual}):
        yield Note.unused(
            f"Index {as_ranges(rates.index[without].tolist())} has no curve at the log's size of "
            "packet, which one round cannot decode."
        )


def _on_misfit(fit: Fit, cells: Cells) -> Iterator[Note]:
    """A warning if packets that the fit takes for safe failed more often than it says."""
    decoding = cells.decoding(fit.receiver)
    bler = decoding.bler
    margin_db = cells.sinr_db - decoding.waterfalls.sinr_db_at(THRESHOLD_SCORE)
    band = np.searchsorted(_CHECKED_MARGINS_DB, margin_db)
    failures, expected = np.bincount(band, cells.failures), np.bincount(band, cells.packets * bler)
    is_excess = (failures > _MAX_EXCESS * expected) & (
        pdtrc(failures - 1, expected) < _MISFIT_CHANCE
    )
    is_excess &= failures >= MIN_FLOOR_FAILURES
    if is_excess.any():
        worst = int(is_excess.argmax())
        yield Note.caveat(
            f"The curves do not follow the log: {failures[worst]:,.0f} packets failed where they "
            f"expect {expected[worst]:,.1f}, so they are optimistic there. Log one terminal in "
            "one configuration, and compare the counts in harqopt report.",
            warns=True,
        )
