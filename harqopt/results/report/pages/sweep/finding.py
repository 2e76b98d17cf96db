"""What a table from `optimize` or `outage` comes to, in a few sentences.

`page` opens with these: a few sentences of finding, and then the cautions.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from harqopt._arrays import BoolArray
from harqopt._text import counted
from harqopt.results.columns import Status
from harqopt.results.report.column import Column
from harqopt.results.report.model import Model, has_snr_gap
from harqopt.results.report.pages.sweep.effects import Effects
from harqopt.results.report.pages.sweep.ranking import Names
from harqopt.results.report.rows import Rows
from harqopt.results.report.wording import MAX_NAMED, limits_text, named, probability, three_digits
from harqopt.scenarios.link.options import ModemKind

# A first round that fails more often than this surprises those who think in BLER.
HIGH_BLER = 0.5
# A caution quotes at most this many characters of a row's message.
_MAX_MESSAGE_LENGTH = 300
# A best rate's result may be this many times its limit, as a spreadsheet may have rounded it.
_ROUNDING_FACTOR = 1.05
# These are the results that the limits bound from above.
_LIMITED_RESULTS = {
    "outage_target": "outage",
    "first_outage_target": "outage_1",
    "max_mean_rounds": "mean_rounds",
}


@dataclass(frozen=True, eq=False)
class SweepFinding:
    """The sentences about `rows`. `status` is their column of that name."""

    rows: Rows
    names: Names
    status: Column
    model: Model

    @property
    def has_rate(self) -> BoolArray:
        """Whether each row has a rate, and with it results."""
        # The sum is NaN where either result is missing.
        return ~np.isnan(self.rows.numbers("outage") + self.rows.numbers("ltat"))

    def of_best_rates(self) -> list[str]:
        """For `optimize`: what can be carried, and what limits it."""
        limits = limits_text(self.rows.limits)
        the_limits = f"the limits ({limits})" if limits else "the limits"
        if broken := self._broken_limits():
            return [
                f"The table seems to have been edited: its results break its own {broken}.",
                "Run optimize again to get the best rates for these limits.",
            ]
        if self.has_rate.any():
            effects = [*self.of_rounds(), *self._effects.on_throughput()]
            return [*effects, self._throughput_range(), self._effect_of(the_limits)]
        if self._count(Status.INFEASIBLE) < len(self.rows):
            return [f"None of {counted(len(self.rows), 'row')} has a rate."]
        return [
            f"No rate meets {the_limits} in any scenario.",
            "It takes more SNR, more rounds or looser limits.",
        ]

    def _broken_limits(self) -> str:
        """The limits that rows with the status ok break, which `optimize` never leaves so."""
        rows, is_ok = self.rows, self.status.holds(Status.OK)
        broken = []
        for limit, result in _LIMITED_RESULTS.items():
            if limit in rows.fields and rows.has(result):
                exceeds = rows.numbers(result) > _ROUNDING_FACTOR * rows.numbers(limit)
                if count := int((exceeds & is_ok).sum()):
                    broken.append(f"{limit} in {counted(count, 'row')}")
        return " and ".join(broken)

    def of_rounds(self) -> list[str]:
        """For `optimize` over several numbers of rounds: how many are worth having."""
        return list(self._effects.of_rounds())

    def of_given_rates(self) -> list[str]:
        """For `outage`: what is lost, and what is carried."""
        rows, where = self.rows, self.names.where
        outage = rows.numbers("outage")
        if not self.has_rate.any():
            return [f"None of {counted(len(rows), 'row')} has a residual BLER: they lack a rate."]
        if len(rows) == 1:
            loss_sentence = f"At {self._rate(0)} the residual BLER is {self._outage(0)}"
            throughput_sentence = f"The link carries {self._throughput(0)}."
        else:
            lowest, highest = int(np.nanargmin(outage)), int(np.nanargmax(outage))
            loss_sentence = (
                f"The residual BLER runs from {self._outage(lowest)} at {where(lowest)} to "
                f"{self._outage(highest)} at {where(highest)}"
            )
            best = int(np.argmax(np.nan_to_num(rows.numbers(rows.compared_throughput))))
            throughput_sentence = (
                f"The link carries the most, {self._throughput(best)}, at {where(best)}, "
                f"where the residual BLER is {self._outage(best)}."
            )
        return [
            *self.of_misses(),
            *self._effects.on_losses(),
            f"{loss_sentence}.",
            throughput_sentence,
        ]

    def cautions(self) -> Iterator[str]:
        """What a reader should beware of, the gravest first."""
        rows = self.rows
        for status in (Status.FAILED, Status.INACCURATE):
            if count := self._count(status):
                share = f"{count:,} of {counted(len(rows), 'row')}"
                yield f"{share} {status}: do not rely on them, and see the status counts."
        if rows.has("outage_1") and "first_outage_target" not in rows.fields:
            bler = rows.numbers("outage_1")
            if (bler > HIGH_BLER).any():
                yield (
                    f"The first round fails up to {min(np.nanmax(bler), 1):.0%} of the time, "
                    "so these rates depend on retransmissions. You can set first_outage_target."
                )
        if self.model.modem is ModemKind.IDEAL and not has_snr_gap(rows) and self.has_rate.any():
            yield "These figures assume an ideal code, so a real modem needs more SNR for them."
        if count := self._count(Status.APPROXIMATE):
            message = rows.first_message(self.status.holds(Status.APPROXIMATE))
            message = message[:_MAX_MESSAGE_LENGTH].rstrip(".")
            share = f"{count:,} of {counted(len(rows), 'row')}"
            yield f"{share} approximate: {message or 'see the status counts'}."

    @property
    def _effects(self) -> Effects:
        if cases := self.names.cases:
            return Effects(self.rows, cases.fields, cases.sites)
        return Effects(self.rows, [] if self.names.are_sites else self.rows.varying)

    def of_misses(self) -> Iterator[str]:
        """A sentence on the rows of `outage` that break a limit, if any limit was judged."""
        rows = self.rows
        limits = limits_text(rows.judged_limits)
        if not limits:
            return
        missing = np.flatnonzero(rows.misses)
        noun = "site" if self.names.are_sites else "row"
        verb = "misses" if len(missing) == 1 else "miss"
        text = f"{len(missing):,} of {counted(len(rows), noun)} {verb} the limits ({limits})"
        if len(missing) and self.names.are_sites:
            worst_first = missing[np.argsort(-rows.numbers("outage")[missing], kind="stable")]
            names = [self.names.where(row) for row in worst_first[:MAX_NAMED]]
            text += f": {named(names, len(missing))}"
        yield f"{text}."

    def _throughput_range(self) -> str:
        """A sentence on the least and the most that the rows carry."""
        carried = np.where(self.has_rate, self.rows.numbers(self.rows.compared_throughput), np.nan)
        worst, best = int(np.nanargmin(carried)), int(np.nanargmax(carried))
        if len(self.rows) == 1:
            return (
                f"The link carries {self._throughput(best)} at {self._rate(best)}, with a "
                f"residual BLER of {self._outage(best)}."
            )
        if carried[worst] == carried[best]:
            return f"Where it has a rate, the link carries {self._throughput(best)}."
        return (
            f"The link carries from {self._throughput(worst)} at {self.names.where(worst)} "
            f"to {self._throughput(best)} at {self.names.where(best)}."
        )

    def _effect_of(self, the_limits: str) -> str:
        """A sentence on where the limits lower the rate, and where they leave none."""
        has_rate = self.has_rate
        count = int(has_rate.sum())
        binding_count = int((self.rows.truths("binding") & has_rate).sum())
        some_lack_a_rate = count < len(self.rows)
        text = f"{the_limits[0].upper()}{the_limits[1:]} hold the rate down"
        if not binding_count:
            text = f"The channel sets the rate: {the_limits} cost no throughput"
        elif binding_count < count:
            text += f" in {binding_count:,} of {count:,} rows"
            if some_lack_a_rate:
                text += " that have one"
        elif count > 1:
            text += " in every row"
            if some_lack_a_rate:
                text += " that has one"
        if self._count(Status.INFEASIBLE):
            text += f"; no rate meets them {self._where_infeasible()}"
        return f"{text}."

    def _count(self, status: Status) -> int:
        return int(self.status.holds(status).sum())

    def _where_infeasible(self) -> str:
        """The infeasible sites by name or, of other rows, their number and an example."""
        infeasible = np.flatnonzero(self.status.holds(Status.INFEASIBLE))
        count = len(infeasible)
        if count > 1 and not self.names.are_sites:
            return f"in {count:,} rows, such as at {self.names.where(infeasible[0])}"
        first_names = [self.names.where(row) for row in infeasible[:MAX_NAMED]]
        return f"at {named(first_names, count)}"

    def _throughput(self, row: int) -> str:
        return self.rows.throughput_text(row)

    def _rate(self, row: int) -> str:
        layers = self.rows.layers[row]
        if layers > 1:
            return f"{self._rate_of_one_layer(row)} on each of {layers:.0f} layers"
        return self._rate_of_one_layer(row)

    def _rate_of_one_layer(self, row: int) -> str:
        if self.rows.has("rate_index"):
            index = self.rows.numbers("rate_index")[row]
            if index >= 0:
                return f"{self.rows.index_name} {index:.0f}"
        if self.rows.has("rate"):
            return f"a rate of about {three_digits(self.rows.numbers('rate')[row])} bit/s/Hz"
        return "its rate"

    def _outage(self, row: int) -> str:
        outage = self.rows.numbers("outage")[row]
        return probability(outage, sampled=self.model.sampled, resolved=self.model.resolved)
