"""The rows of a planner's table as sites: their names, and which of them cannot be relied on."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from harqopt._arrays import BoolArray, FloatArray, IntArray
from harqopt._text import counted
from harqopt.results.columns import Status
from harqopt.results.report.column import Column
from harqopt.results.report.model import Model, has_snr_gap
from harqopt.results.report.page import Listing
from harqopt.results.report.pages.sweep.ranking import Names
from harqopt.results.report.rows import MAX_ROWS, Rows
from harqopt.results.report.style import clipped
from harqopt.results.report.wording import MAX_NAMED, extent, named
from harqopt.scenarios.link.options import ModemKind

# A listing quotes at most this many characters of a row's message.
_MAX_MESSAGE_LENGTH = 300


@dataclass(frozen=True, eq=False)
class Sites:
    """The rows of a table, which are sites if they have names and scenarios otherwise."""

    rows: Rows
    names: Names
    status: Column

    @classmethod
    def of(cls, rows: Rows, chosen: Collection[str] = ()) -> Self:
        """The sites in `rows`. The fields `chosen` are results, and describe no site."""
        names = Names.of(without_fields(rows, chosen))
        if len(rows) == 1 and rows.passed_through:
            # No column tells a single row from others, but its first text still names it.
            alone = (replace(names, column=rows.words(header)) for header in rows.passed_through)
            names = next((one for one in alone if one.are_sites), names)
        return cls(rows, names, rows.words("status"))

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def have_names(self) -> bool:
        """Whether each row has a name or a number of its own."""
        return self.names.column is not None and len(self.names.column) == len(self)

    @property
    def noun(self) -> str:
        return "site" if self.have_names else "scenario"

    @property
    def is_unreliable(self) -> BoolArray:
        return self.status.holds(Status.FAILED) | self.status.holds(Status.INACCURATE)

    def optional(self, name: str) -> FloatArray:
        """A column's numbers, or NaN for each row if the table lacks it."""
        return self.rows.numbers(name) if self.rows.has(name) else np.full(len(self), np.nan)

    def name(self, row: int) -> str:
        return self.names.where(row)

    def status_of(self, row: int) -> str:
        return self.status.text(self.status.codes[row])

    def named(self, at: IntArray) -> str:
        """The first of the rows `at` by name, and a count of the rest."""
        if self.have_names or len(at) == 1:
            return named([self.name(row) for row in at[:MAX_NAMED]], len(at))
        # The fields that describe a scenario hold commas, so only one scenario is described.
        return f"{self.name(at[0])} (and {counted(len(at) - 1, 'other scenario')})"

    def share(self, count: int, singular: str, plural: str) -> str:
        """A sentence's opening, such as "3 of 20 sites meet their demand"."""
        if len(self) == 1 and count == 1:
            return f"{self.name(0) if self.have_names else 'The scenario'} {singular}"
        return f"{count:,} of {counted(len(self), self.noun)} {singular if count == 1 else plural}"

    def summary(self, subject: str) -> str:
        """The line below a page's title."""
        text = f"{subject}: {counted(len(self), self.noun)}"
        if len(self) < len(self.rows.table):
            text += f" of {len(self.rows.table):,}"
        return f"{text}."

    def unreliable_counts(self) -> Iterator[str]:
        """What a plot must say of the rows' statuses when it is saved alone."""
        for status in (Status.FAILED, Status.INACCURATE):
            if count := int(self.status.holds(status).sum()):
                yield f"{count:,} of {counted(len(self), self.noun)} {status}."

    def cautions(self, model: Model) -> Iterator[str]:
        """What a reader should beware of, the gravest first."""
        for status in (Status.FAILED, Status.INACCURATE):
            at = np.flatnonzero(self.status.holds(status))
            if len(at):
                yield (
                    f"Do not rely on {self.named(at)}, whose status is {status}. "
                    "The messages below say why."
                )
        if model.modem is ModemKind.IDEAL and not has_snr_gap(self.rows):
            yield "These figures assume an ideal code, so a real modem needs more SNR for them."
        if model.sampled:
            yield "These figures are sampled. Each row of the table states its error."

    def listing(self, title: str, at: IntArray, columns: Mapping[str, Sequence[str]]) -> Listing:
        """The first of the rows `at` by name, with those of their `columns` that are not empty."""
        shown = at[:MAX_ROWS]
        cells = {self.noun.capitalize(): [self.name(row) for row in shown]}
        cells |= {header: list(texts) for header, texts in columns.items() if any(texts)}
        caption = f"The first {len(shown)} of {len(at):,}." if len(shown) < len(at) else ""
        return Listing(title, list(cells), list(zip(*cells.values(), strict=True)), caption)

    def rate_cells(self, at: IntArray) -> dict[str, list[str]]:
        """For a listing: the MCS or else the rate that the rows `at` send, and any layers."""
        if self.rows.has("rate_index"):
            indices = self.rows.numbers("rate_index")[at]
            cells = {
                self.rows.index_name: [f"{index:.0f}" if index >= 0 else "" for index in indices]
            }
        else:
            # A rounded rate might break a limit, so it keeps all its digits.
            cells = {"Rate (bit/s/Hz)": [extent(rate, 7) for rate in self.optional("rate")[at]]}
        layers = self.rows.layers[at]
        if (layers > 1).any():
            cells["Layers"] = [extent(count) for count in layers]
        return cells

    def messages(self) -> Iterator[Listing]:
        """The messages of any rows that have no sure answer, the gravest first."""
        statuses = (Status.FAILED, Status.INACCURATE, Status.INFEASIBLE)
        at = np.concatenate([np.flatnonzero(self.status.holds(status)) for status in statuses])
        if not len(at):
            return
        shown = at[:MAX_ROWS]
        columns = {"Status": [self.status_of(row) for row in shown]}
        if self.rows.has("message"):
            texts = self.rows.take(shown).texts("message")
            columns["Message"] = [clipped(text, _MAX_MESSAGE_LENGTH) for text in texts]
        yield self.listing("Messages", at, columns)


def without_fields(rows: Rows, names: Collection[str]) -> Rows:
    """`rows`, in which these fields no longer count as inputs."""
    kept = {name: column for name, column in rows.fields.items() if name not in names}
    return replace(rows, fields=kept)


def agreeing(count: int, singular: str, plural: str) -> str:
    """A count with the words that agree with it.

    >>> agreeing(1, "falls short", "fall short"), agreeing(1200, "falls short", "fall short")
    ('1 falls short', '1,200 fall short')
    """
    return f"{count:,} {singular if count == 1 else plural}"
