"""The direction of a link, for which a stack has arrays and settings of its own."""

from enum import StrEnum
from typing import Self

from harqopt.errors import InputError
from harqopt.scenarios.text.problems import quoted


class Direction(StrEnum):
    """Who sends. The values are those of `--direction`."""

    # The terminal sends on the PUSCH, and the gNB measures the SINR.
    UPLINK = "uplink"
    # The gNB sends on the PDSCH, and the terminal reports.
    DOWNLINK = "downlink"

    @classmethod
    def parse(cls, given: object) -> Self:
        """The direction that a user named, in any case.

        >>> print(Direction.parse("Uplink"))
        uplink
        """
        try:
            return cls(str(given).lower())
        except ValueError:
            raise InputError(
                f"The direction {quoted(given)} is unknown. Give {' or '.join(cls)}."
            ) from None
