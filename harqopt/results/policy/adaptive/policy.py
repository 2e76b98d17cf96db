"""The public `AdaptivePolicy`. Its data are those of `AdaptiveRecord`."""

import os
from pathlib import Path
from typing import Any, NoReturn

from harqopt._notes import warn_of
from harqopt.results.policy.adaptive.record import AdaptiveRecord, has_no_tables


class AdaptivePolicy(AdaptiveRecord):
    """What `build_policy(adaptive=True)` returns: a controller for unknown channels.

    `replay` and `stress` play it, and `save` writes it as C.
    """

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        name: str | None = None,
        stack: str | None = None,
        direction: str | None = None,
        cqi_thresholds: object = None,
        **fields: Any,
    ) -> None:
        """Write .json, which can be loaded again, the controller in C, .h, or a stack's settings.

        Args:
            path: the file, whose suffix picks the format.
            name: the start of a C header's identifiers; by default, the file's name.
            stack: "srsran" for the settings that the controller assumes as .yml, or "oai" as .conf.
            direction: "uplink" or "downlink", for only that direction's settings.
            cqi_thresholds, **fields: are refused, since they are for tables.

        Raises:
            InputError: for a file that cannot be written, or a format that holds only tables.
        """
        from harqopt.results.policy.adaptive.export import export

        notes = export(
            self,
            Path(path).expanduser(),
            name,
            stack,
            fields,
            direction=direction,
            cqi_thresholds=cqi_thresholds,
        )
        warn_of(notes)

    def lookup(self, *snrs: object, **fields: object) -> NoReturn:
        """Refuse, with the remedy: no one SNR decides a controller's choice."""
        raise has_no_tables("lookup")

    def to_frame(self) -> NoReturn:
        """Refuse, with the remedy: a controller has no rows."""
        raise has_no_tables("to_frame")
