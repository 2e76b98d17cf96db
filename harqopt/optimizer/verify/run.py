"""Verifying a policy: choose its points, share them out, and tabulate the checks."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Self, TypeAlias, Unpack

import numpy as np

from harqopt._notes import Note, as_lines
from harqopt._progress import progress_bar
from harqopt.analytics.model import Mcs, Modem
from harqopt.errors import HarqoptError, HarqoptWarning, InputError
from harqopt.optimizer.approximate.method import Method
from harqopt.optimizer.channels import model_of
from harqopt.optimizer.parallel.processes import one_blas_thread, run_on_cores
from harqopt.optimizer.parallel.workers import Workers
from harqopt.optimizer.verify.bit_level import mcs_on_link, refuse_other_receiver, with_orders
from harqopt.optimizer.verify.checks import (
    CONFIDENCE,
    Check,
    CheckedAverage,
    CheckedSnr,
    Point,
    Verdict,
    broken_caps,
    points_of,
)
from harqopt.optimizer.verify.classes import with_values_to_check
from harqopt.optimizer.verify.over_reports import checks_over_reports, rows_of
from harqopt.optimizer.verify.plain import average_checks, simulated_checks
from harqopt.optimizer.verify.played import played_checks
from harqopt.optimizer.verify.wording import notes_on, summary
from harqopt.results.assumptions import assumptions, with_routine_notes
from harqopt.results.command_result import record_about
from harqopt.results.policy import AdaptivePolicy, Policy, Promise, table_policy
from harqopt.results.policy.channel_text import channel_text
from harqopt.results.policy.exports.rows import value_column
from harqopt.results.policy.selection import narrow
from harqopt.scenarios import RateSet
from harqopt.scenarios.fields import FIELDS
from harqopt.scenarios.keywords import Fields
from harqopt.scenarios.link.options import ModemKind
from harqopt.scenarios.result_columns import LAYERS_USED
from harqopt.scenarios.result_tables import VERIFY_CHANNEL
from harqopt.scenarios.text.cells import errors_at, parse_value

if TYPE_CHECKING:
    import pandas as pd

# This many packets resolve a target of 1e-3, and take seconds for each table.
PACKETS = 200_000
# A table on average has one check where others have dozens, so each can take this many.
AVERAGE_PACKETS = 2_000_000
# A check on the bit-level link or on a wideband one takes at most this many packets. Few checks
# need over 2,000, but a link that hardly fades needs many.
LINK_PACKETS = 20_000
# Up to this many plain packets are done sooner than worker processes would start.
FEW_PACKETS = 10**8

# A task takes a risk and a generator, and makes the checks of one point.
_Task: TypeAlias = Callable[[float, np.random.Generator], list[Check]]


def verify(
    policy: Policy | str | os.PathLike[str],
    *,
    bit_level: bool = False,
    strict: bool = False,
    packets: float | None = None,
    seed: int = 0,
    jobs: int | None = None,
    progress: bool = False,
    **fields: Unpack[Fields],
) -> pd.DataFrame:
    """Check a policy by simulation, at the edges and the worst point of every interval.

    A policy on average is checked by its averages over all the reports instead. The table of
    a class is checked at the values that it stores and at three drawn by the seed, or at one given.

    Args:
        policy: a `Policy`, or its .json file.
        bit_level: send the packets through the NR LDPC link, in place of the policy's modem.
        strict: raise an error unless there are checks, and each of them is resolved and passes.
        packets: for each check, 200,000 by default, and 2,000,000 for an average. On the bit-level
            link or on a wideband one it is the most, 20,000 by default.
        seed: the same one gives the same result, for any `jobs`.
        jobs: worker processes; by default one per core, if the work is long.
        progress: show a progress bar, in a terminal or a notebook.
        fields: check only the tables that these values select. On the link, `block_bits` sets the
            size of an ideal policy's packets.

    Returns:
        A row for each check. The intervals from `low` to `high` hold all at once with 99.9%.
        `attrs["verdict"]` is the worst of the column `verdict`: "passed", "not resolved" or
        "violation". `attrs["notes"]` is what the command prints with `--verbose`, ending in the
        verdict's sentence. Unless all checks pass, that sentence is also a `HarqoptWarning`.

    Raises:
        InputError: for bad input, before any work.
        HarqoptError: with `strict`, unless the policy was shown to keep its limits.

    >>> import harqopt
    >>> policy = harqopt.build_policy(snr_db=[0, 1], rho=0, outage_target=0.1, rate_set="lte-cqi")
    >>> verify(policy, packets=1e4).attrs["verdict"]
    'passed'
    """
    import pandas as pd

    if not isinstance(policy, Policy | AdaptivePolicy | str | os.PathLike):
        raise InputError(f"policy is a {type(policy).__name__}. Give a Policy, or its .json file.")
    workers = Workers(jobs)
    policy = table_policy(policy, "verify")
    job = Verification.of(policy, fields, packets, seed, bit_level=bit_level)
    with progress_bar("Simulating", progress) as report:
        checks = job.run(workers, report)
    frame, verdict = pd.DataFrame(job.columns(checks)), worst_verdict(checks)
    conclusion = summary(checks, job.packets)
    if strict and not passes(checks, strict=True):
        raise HarqoptError(conclusion)
    frame.attrs = {"verdict": verdict.value, "notes": (*as_lines(job.notes), conclusion)}
    record_about(frame, job.describe())
    if verdict is not Verdict.PASSED:
        warnings.warn(conclusion, HarqoptWarning, stacklevel=2)
    return frame


def worst_verdict(checks: Sequence[Check]) -> Verdict:
    """The verdict of a whole run."""
    return max((check.verdict for check in checks), key=list(Verdict).index, default=Verdict.PASSED)


def passes(checks: Sequence[Check], *, strict: bool) -> bool:
    """Whether a run found no violation, and with `strict` whether it showed that there is none."""
    if strict:
        return bool(checks) and worst_verdict(checks) is Verdict.PASSED
    return worst_verdict(checks) is not Verdict.VIOLATION


@dataclass(frozen=True, eq=False)
class Verification:
    """The points to check, each with its task."""

    policy: Policy
    bit_level: bool
    packets: int
    seed: int
    points: list[Point]
    tasks: list[_Task]
    notes: tuple[Note, ...]

    @classmethod
    def of(
        cls,
        policy: Policy,
        fields: Mapping[str, object],
        packets: float | None,
        seed: int,
        *,
        bit_level: bool,
    ) -> Self:
        """What the arguments ask for. Bad input is refused here, before any work."""
        # `Method` checks the number of packets and the seed.
        method = Method("simulate", packets=packets, seed=seed)
        if bit_level:
            refuse_other_receiver(policy.modem)
        wanted = dict(fields)
        _refuse_axis(policy, wanted)
        # For an ideal code, `block_bits` sizes the packets. Under a real modem it selects tables.
        block_bits = None
        if policy.modem is ModemKind.IDEAL:
            block_bits = _checked_block_bits(wanted.pop("block_bits", None), bit_level=bit_level)
        tables = [
            with_values_to_check(policy.tables[at], wanted, method.seed or 0)
            for at in narrow(policy.tables, wanted)
        ]
        points = [point for table in tables for point in points_of(table, policy.margin_db)]
        count = method.packets
        if packets is None:
            are_all_played = bit_level or (points and all(point.is_wideband for point in points))
            plain = AVERAGE_PACKETS if policy.promise is Promise.AVERAGE else PACKETS
            count = LINK_PACKETS if are_all_played else plain
        max_played = LINK_PACKETS if packets is None else count

        tasks: list[_Task] = []
        rate_set = with_orders(policy.rate_set) if bit_level else policy.rate_set
        sizes: set[int] = set()
        for point in points:
            if bit_level:
                schemes = [mcs_on_link(row, rate_set, block_bits) for row in rows_of(point)]
                sizes.update(int(mcs.block_bits[0]) for mcs in schemes)
                tasks.append(_played_task(point, policy.rate_set, schemes, None, max_played))
            elif point.is_wideband:
                modem = model_of(point.scenario.propagation.setup(), rate_set).modem
                schemes = [row.mcs(rate_set) for row in rows_of(point)]
                tasks.append(_played_task(point, rate_set, schemes, modem, max_played))
            elif isinstance(point, CheckedAverage):
                tasks.append(partial(average_checks, point, rate_set, count))
            else:
                tasks.append(partial(simulated_checks, point, rate_set, count))
        notes = tuple(notes_on(points, rate_set, sizes))
        return cls(policy, bit_level, count, method.seed or 0, points, tasks, notes)

    def run(
        self, workers: Workers, report: Callable[[int, int], None] = lambda done, total: None
    ) -> list[Check]:
        """Every check, in the order of the points. `report` is told how many points are done."""
        # All the checks share the risk equally. A policy without a rate has none.
        count = sum(len(point.limits) + len(point.further_limits) for point in self.points)
        risk = (1 - CONFIDENCE) / max(count, 1)
        streams = self._streams()
        checks_by_point: dict[int, list[Check]] = {}

        def deliver(number: int, checks: list[Check]) -> None:
            checks_by_point[number] = [*checks, *broken_caps(self.points[number])]
            report(len(checks_by_point), len(self.points))

        is_played = self.bit_level or any(point.is_wideband for point in self.points)
        is_long = is_played or self.packets * len(self.points) > FEW_PACKETS
        with one_blas_thread():
            report(0, len(self.points))
            run_on_cores(
                range(len(self.points)),
                lambda number: partial(self.tasks[number], risk, streams[number]),
                deliver,
                workers.cores if is_long or workers.jobs else 1,
            )
        return [check for number in sorted(checks_by_point) for check in checks_by_point[number]]

    def _streams(self) -> list[np.random.Generator]:
        """A generator for each point, so that its result does not depend on who computes it.

        Each point takes four 32-bit integers from the seed's stream. `simulate` seeds itself with
        the same four, so it is given the stream as it stands before them. A point that draws
        anything else gets a generator that is seeded with them.
        """
        rng = np.random.default_rng(self.seed)
        streams = []
        for point in self.points:
            before = deepcopy(rng)
            seeded = np.random.default_rng(rng.integers(2**32, size=4))
            is_ideal = point.scenario.propagation.modem is ModemKind.IDEAL
            is_played = self.bit_level or point.is_wideband
            only_simulates = is_ideal and point.scenario.harq.perfect_feedback and not is_played
            if isinstance(point, CheckedAverage) or point.scenario.propagation.report_noise_db:
                only_simulates = False
            streams.append(before if only_simulates else seeded)
        return streams

    def describe(self) -> dict[str, object]:
        """What a table of the checks records about them."""
        given = self.policy.tables[0].scenarios[0].given
        modem = ModemKind.NR if self.bit_level else self.policy.modem
        sentences = assumptions(modem, self.policy.fading, {*given, self.policy.axis})
        about: dict[str, object] = {
            "assumptions": with_routine_notes(sentences, self.notes),
            "rate_set": self.policy.rate_set.describe(),
            "modem": modem.value,
            "promise": self.policy.promise.value,
            "packets": self.packets,
            "seed": self.seed,
        }
        if self.bit_level:
            about["bit_level"] = True
        return about

    def columns(self, checks: Sequence[Check]) -> dict[str, Any]:
        """A row for each check. The SNR is named as the policy's axis is; an average has none."""
        points = [check.point for check in checks]
        columns: dict[str, Any] = {
            name: value_column([point.scenario.given.get(name) for point in points])
            for name in (*self.policy.selectors, *self.policy.cover, *self.policy.searched_fields)
        }
        if self.policy.promise is Promise.AVERAGE:
            columns["promise"] = [Promise.AVERAGE.value] * len(points)
            columns["where"] = [point.where for point in points]
        else:
            columns |= self._places([point for point in points if isinstance(point, CheckedSnr)])
        columns["limit"] = [check.limit for check in checks]
        columns["promised"] = [check.promised for check in checks]
        columns["recorded"] = [check.recorded for check in checks]
        columns["simulated"] = [check.simulated for check in checks]
        columns["low"] = [check.low for check in checks]
        columns["high"] = [check.high for check in checks]
        columns["verdict"] = [check.verdict.value for check in checks]
        if self.bit_level:
            # A policy's tables may already be told apart by their `block_bits`.
            columns.setdefault("block_bits", [check.block_bits for check in checks])
            columns["packets"] = [check.packets for check in checks]
        if not self.policy.is_single_path:
            columns[VERIFY_CHANNEL] = [channel_text(point.scenario.propagation) for point in points]
        return columns

    def _places(self, points: Sequence[CheckedSnr]) -> dict[str, Any]:
        """The columns that say which row and which SNR each check is of."""
        columns: dict[str, Any] = {"rate_index": [point.interval.rate_index for point in points]}
        if any(point.table.chooses_layers for point in points):
            columns[LAYERS_USED] = [point.interval.layers_in(point.scenario) for point in points]
        columns["where"] = [point.where for point in points]
        columns[self.policy.axis] = [point.snr_db for point in points]
        return columns


def _played_task(
    point: Point, rate_set: RateSet, schemes: list[Mcs], modem: Modem | None, packets: int
) -> _Task:
    """The task of a point whose packets are costly. Without a `modem` they go through the link."""
    if isinstance(point, CheckedAverage) or point.scenario.propagation.report_noise_db:
        return partial(checks_over_reports, point, rate_set, schemes, modem, packets)
    return partial(played_checks, point, schemes[0], modem, packets)


def _refuse_axis(policy: Policy, wanted: Mapping[str, object]) -> None:
    if policy.axis in wanted:
        message = f"{policy.axis} is this policy's axis, and all of it is checked. Leave it out."
        if "snr_db" in policy.selectors:
            message += " snr_db, the mean SNR, selects a table."
        raise InputError(message)
    if "report_snr_db" in wanted:
        raise InputError("report_snr_db: this policy is on the mean SNR. Leave it out.")


def _checked_block_bits(block_bits: object, *, bit_level: bool) -> int | None:
    """The size that was asked for an ideal policy's packets."""
    if block_bits is None:
        return None
    if not bit_level:
        raise InputError(
            "block_bits: the packets of an ideal code have no size. Add --bit-level, or leave "
            "it out."
        )
    with errors_at("block_bits"):
        return int(parse_value(FIELDS["block_bits"], block_bits)[0])
