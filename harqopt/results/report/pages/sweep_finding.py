"""What a table from `optimize` or `outage` comes to, in a few sentences."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from harqopt._arrays import BoolArray
from harqopt._text import counted
from harqopt.results.columns import Status
from harqopt.results.report.column import Column
from harqopt.results.report.pages.ranking import Names
from harqopt.results.report.record import Model, is_gapped
from harqopt.results.report.rows import Rows
from harqopt.results.report.wording import MAX_NAMED, figure, limits_text, named, probability
from harqopt.scenarios.radio import ModemKind

# A first round that fails more often than this surprises those who think in BLER.
HIGH_BLER = 0.5


@dataclass(frozen=True, eq=False)
class SweepFinding:
    rows: Rows
    names: Names
    status: Column
    model: Model

    @property
    def sent(self) -> BoolArray:
        return ~np.isnan(self.rows.numbers("outage") + self.rows.numbers("ltat"))

    def of_best_rates(self) -> list[str]:
        """What can be carried, and what limits it."""
        rows, sent, limits = self.rows, self.sent, limits_text(self.rows.limits)
        the_limits = f"the limits ({limits})" if limits else "the limits"
        if not sent.any():
            if self._count(Status.INFEASIBLE) < len(rows):
                return [f"None of {counted(len(rows), 'row')} has a rate."]
            return [
                f"No rate meets {the_limits} in any scenario.",
                "It takes more SNR, more rounds or looser limits.",
            ]
        ltat = np.where(sent, rows.numbers("ltat"), np.nan)
        worst, best = int(np.nanargmin(ltat)), int(np.nanargmax(ltat))
        carried = f"The link carries {self._carried(best)} at {self._rate(best)}."
        if len(rows) > 1 and ltat[worst] == ltat[best]:
            carried = f"Where it has a rate, the link carries {self._carried(best)}."
        elif len(rows) > 1:
            carried = (
                f"The link carries from {self._carried(worst)} at {self.names.where(worst)} "
                f"to {self._carried(best)} at {self.names.where(best)}."
            )
        held, count = int((rows.truths("binding") & sent).sum()), int(sent.sum())
        if not held:
            limited = f"The channel sets the rate: {the_limits} cost no throughput"
        elif held == count:
            limited = f"T{the_limits[1:]} hold the rate down" + " in every row" * (count > 1)
            limited += " that has one" * (1 < count < len(rows))
        else:
            limited = f"T{the_limits[1:]} hold the rate down in {held:,} of {count:,} rows"
            limited += " that have one" * (count < len(rows))
        if unmet := self._count(Status.INFEASIBLE):
            limited += (
                f"; no rate meets them {self._at(self.status.holds(Status.INFEASIBLE), unmet)}"
            )
        return [carried, f"{limited}."]

    def of_given_rates(self) -> list[str]:
        """What is lost, and what is carried."""
        rows, outage = self.rows, self.rows.numbers("outage")
        if not self.sent.any():
            return [f"None of {counted(len(rows), 'row')} has an outage: they lack a rate."]
        least, most = int(np.nanargmin(outage)), int(np.nanargmax(outage))
        best = int(np.argmax(np.nan_to_num(rows.numbers("ltat"))))
        if len(rows) == 1:
            lost = f"At {self._rate(0)} the outage is {self._outage(0)}"
            carried = f"The link carries {self._carried(0)}."
        else:
            lost = (
                f"The outage runs from {self._outage(least)} at {self.names.where(least)} to "
                f"{self._outage(most)} at {self.names.where(most)}"
            )
            carried = (
                f"The link carries the most, {self._carried(best)}, at {self.names.where(best)}, "
                f"where the outage is {self._outage(best)}."
            )
        if rows.has("outage_target"):
            missed = int((outage > rows.numbers("outage_target")).sum())
            lost += f", and misses its target in {missed:,} of {counted(len(rows), 'row')}"
        return [f"{lost}.", carried]

    def cautions(self) -> Iterator[str]:
        """The gravest first."""
        rows = self.rows
        for status in (Status.FAILED, Status.INACCURATE):
            if count := self._count(status):
                share = f"{count:,} of {counted(len(rows), 'row')}"
                yield f"{share} {status}: do not rely on them, and see the status counts."
        if rows.has("outage_1") and "first_outage_target" not in rows.fields:
            first = rows.numbers("outage_1")
            if (first > HIGH_BLER).any():
                yield (
                    f"The first round fails up to {min(np.nanmax(first), 1):.0%} of the time, "
                    "so these rates live on retransmissions; first_outage_target limits that."
                )
        if self.model.modem is ModemKind.IDEAL and not is_gapped(rows) and self.sent.any():
            yield "These figures assume an ideal code, so a real modem needs more SNR for them."
        if count := self._count(Status.APPROXIMATE):
            message = ""
            if rows.has("message"):
                first_row = rows.take(
                    np.argmax(self.status.holds(Status.APPROXIMATE), keepdims=True)
                )
                message = first_row.words("message").levels[0][:300].rstrip(".")
            share = f"{count:,} of {counted(len(rows), 'row')}"
            yield f"{share} approximate: {message or 'see the status counts'}."

    def _count(self, status: Status) -> int:
        return int(self.status.holds(status).sum())

    def _at(self, which: BoolArray, count: int) -> str:
        if count > 1 and not self.names.are_sites:
            return f"in {count:,} rows, such as at {self.names.where(int(np.argmax(which)))}"
        first = np.flatnonzero(which)[:MAX_NAMED]
        return f"at {named([self.names.where(row) for row in first], count)}"

    def _carried(self, row: int) -> str:
        text = f"{figure(self.rows.numbers('ltat')[row])} bit/s/Hz"
        if self.rows.has_mbps and not np.isnan(mbps := self.rows.numbers("throughput_mbps")[row]):
            text += f" ({figure(mbps)} Mbit/s)"
        return text

    def _rate(self, row: int) -> str:
        if self.rows.has("rate_index") and (index := self.rows.numbers("rate_index")[row]) >= 0:
            return f"index {index:.0f}"
        if self.rows.has("rate"):
            return f"a rate of about {figure(self.rows.numbers('rate')[row])}"
        return "its rate"

    def _outage(self, row: int) -> str:
        return probability(self.rows.numbers("outage")[row], sampled=self.model.sampled)
