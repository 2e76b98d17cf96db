"""What the user asks of `tune`, from the command line or from Python."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING

from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.results.policy.exports.settings.files import check_settings_output
from harqopt.results.writers.tables import check_table_output
from harqopt.scenarios.link.options import Choices
from harqopt.scenarios.study import Study, study_in
from harqopt.scenarios.tables.dicts import TableSource
from harqopt.scenarios.tables.files import same_file
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.text.problems import quoted

if TYPE_CHECKING:
    from harqopt.scenarios import Source

# Fewer packets than this would be mostly the loop's start. More than that would take hours.
_MIN_PACKETS = 10_000
_MAX_PACKETS = 1_000_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    """The arguments of `harqopt.tune`. With `as_flags`, messages name fields by their flags."""

    source: Source
    fields: Mapping[str, object]
    choices: Choices
    reading: ReadOptions
    trace: TableSource | None
    cover: str | Sequence[str]
    stack: str | None
    direction: str | None
    outer_loop: str | None
    loop_target: object
    loop_step_db: object
    loop_bound_db: object
    thresholds: TableSource | None
    cqi_thresholds: TableSource | None
    cqi_period_ms: object
    index_column: str | None
    shape: bool
    save_thresholds: Path | None
    save_settings: Path | None
    time_column: str | None
    time_unit: str | None
    step_ms: object
    snr_unit: str | None
    by: str | Sequence[str] | None
    report_column: str | None
    packets: float | None
    seed: int
    as_flags: bool = False

    def check(self) -> None:
        """Refuse the options that are wrong whatever the input holds."""
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise InputError(f"--seed: {quoted(self.seed)} is not a whole number from 0 up.")
        packets = self.packets
        if packets is not None and not (
            isinstance(packets, Real)
            and math.isfinite(packets)
            and _MIN_PACKETS <= packets <= _MAX_PACKETS
        ):
            raise InputError(
                f"--packets: {quoted(packets)} is not a number from {_MIN_PACKETS:,} to "
                f"{_MAX_PACKETS:,}. Leave it out for as many as the limits need."
            )
        if self.trace is not None and self.cover and not self.by:
            raise InputError(
                "--cover lists simulated scenarios, and --trace takes their place. Drop one; or, "
                "for one setting that serves all terminals, give --by rnti --cover rnti."
            )
        for option in ("direction", "cqi_thresholds", "cqi_period_ms"):
            if self.stack is None and getattr(self, option) is not None:
                raise InputError(
                    f"--{option.replace('_', '-')} is for a real stack's loop. Add --stack srsran "
                    "or --stack oai."
                )
        if self.save_thresholds is not None:
            check_table_output(self.save_thresholds)
        if self.save_settings is not None:
            check_settings_output(self.save_settings, self.stack)
        self.refuse_overwriting(
            {
                "input": self.source,
                "trace": self.trace,
                "thresholds": self.thresholds,
                "CQI thresholds": self.cqi_thresholds,
            }
        )

    def refuse_overwriting(self, inputs: Mapping[str, object]) -> None:
        """Keep the saved files from taking the place of any of the `inputs`, by role."""
        saved = {
            "--save-thresholds": self.save_thresholds,
            "-o" if self.as_flags else "save_settings": self.save_settings,
        }
        for (option, path), (role, given) in product(saved.items(), inputs.items()):
            if path and isinstance(given, str | os.PathLike) and same_file(str(given), path):
                raise InputError(
                    f"{option}: {path} is also the {role.replace('_', ' ')}, which would be lost. "
                    "Choose another file."
                )

    def study(self) -> Study | None:
        """The input, if it is a study."""
        return study_in(self.source, self.reading.encoding)

    def study_choices(self) -> Choices:
        """The modem, the fading and the rate set: those given, or else those of a study."""
        study = self.study()
        return self.choices.over(study.choices, study.folder) if study else self.choices

    def unused(self) -> Iterator[Note]:
        """Notes on the options that have no effect beside the others."""
        if self.trace is None:
            for name in ("time_column", "time_unit", "step_ms", "snr_unit", "by", "report_column"):
                if getattr(self, name) is not None:
                    yield Note.unused(f"--{name.replace('_', '-')} has no effect without --trace.")
        elif self.packets is not None:
            yield Note.unused("--packets has no effect: a packet starts at each of the samples.")
        if self.thresholds is None and self.index_column is not None:
            yield Note.unused("--index-column has no effect without --thresholds.")
