"""The options that name the columns of a log of transmissions.

`--help` imports this module, so it must not import NumPy.
"""

from dataclasses import dataclass
from typing import Any, Self

from harqopt.errors import InputError

# This is the help of each option. Its flag is its name with dashes.
COLUMN_HELP = {
    "mcs_column": "The column of the MCS indices, if it is not called MCS.",
    "crc_column": "The column that has OK, true or 1 for a decoded packet, if not called CRC.",
    "nack_column": "Instead of that, a column that has true or 1 for a failure.",
    "round_column": "The column that counts a packet's transmissions, from 0 or from 1.",
    "new_data_column": "Instead of that, a column that has true or 1 for new data, or the NDI.",
    "prbs_column": "The column of the resource blocks: their number, or a range such as [3, 28).",
}


@dataclass(frozen=True)
class TransmissionColumns:
    """The names that the user gave to columns. Whatever is None is found by its usual names."""

    mcs_column: str | None = None
    crc_column: str | None = None
    nack_column: str | None = None
    round_column: str | None = None
    new_data_column: str | None = None
    prbs_column: str | None = None

    @classmethod
    def taken_from(cls, keywords: dict[str, Any]) -> Self:
        """Remove the options from a function's `keywords`, and return them."""
        return cls(**{name: keywords.pop(name) for name in COLUMN_HELP if name in keywords})

    def __post_init__(self) -> None:
        if self.crc_column is not None and self.nack_column is not None:
            raise InputError("--crc-column and --nack-column both name the outcome. Give one.")
        if self.round_column is not None and self.new_data_column is not None:
            raise InputError(
                "--round-column and --new-data-column both tell first transmissions. Give one."
            )

    def names(self) -> list[str]:
        """The names that were given."""
        given = (getattr(self, option) for option in COLUMN_HELP)
        return [str(name) for name in given if name is not None]
