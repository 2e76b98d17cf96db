"""The two promises that a table can make, and the words in which every output states them."""

from dataclasses import dataclass
from enum import StrEnum


class Promise(StrEnum):
    """Where a table's limits hold."""

    EACH = "each"  # at each SNR of the axis
    AVERAGE = "average"  # on average over the reports

    @property
    def text(self) -> str:
        """The promise as a sentence."""
        if self is Promise.EACH:
            return "The limits hold at each SNR that has a rate."
        return (
            "The limits hold on average over the reports, and not at each one. The table always "
            "sends: a report beyond its ends takes the end row."
        )


@dataclass(frozen=True)
class Averages:
    """What a table achieves in the long run, over all the reports of its scenarios.

    Attributes:
        ltat: E[bits] / E[rounds], and the mean of that over the scenarios.
        outage: the share of packets lost. It is the worst over the scenarios, the margin and the
            modem's allowance, as the next two are. Any of the three that is too small to be
            resolved is given as an upper bound.
        outage_1: the share of first rounds that fail.
        mean_rounds: the transmissions per packet.
        unmet: the limits that are not shown to hold, with the sampling error added. There are any
            only if no table that always sends is shown to keep them all.
        least_outage: the least `outage` of any table that always sends, if the target is unmet.
    """

    ltat: float
    outage: float
    outage_1: float
    mean_rounds: float
    unmet: tuple[str, ...] = ()
    least_outage: float | None = None

    @property
    def text(self) -> str:
        """The values in words.

        >>> Averages(2.0, 9e-4, 0.3, 1.5).text
        '2 bit/s/Hz, residual BLER 0.0009, first BLER 0.3, 1.50 rounds'
        """
        return (
            f"{self.ltat:.4g} bit/s/Hz, residual BLER {self.outage:.3g}, first BLER "
            f"{self.outage_1:.3g}, {self.mean_rounds:.2f} rounds"
        )

    @property
    def unmet_text(self) -> str | None:
        """That the promise is not kept, and how near a table can come; None if it is kept."""
        if not self.unmet:
            return None
        text = (
            f"The limits are not met: no table that always sends is shown to keep "
            f"{' and '.join(self.unmet)} on average."
        )
        if self.least_outage is not None:
            text += f" The least loss of any is {self.least_outage:.3g}."
        return f"{text} This table comes nearest, with {self.text}."
