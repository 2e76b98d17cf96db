"""Building a controller: lay out its design, and share its parts out among the cores.

`harqopt policy --adaptive` and `build_policy(adaptive=True)` both make a `ControllerJob` from the
user's input and run it. Each task makes the tables of one Nakagami order.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Self

from harqopt._notes import Note
from harqopt.analytics.closed_loop.controller.design import MAX_CANDIDATES, Design
from harqopt.analytics.closed_loop.controller.tables import OrderTables
from harqopt.errors import InputError
from harqopt.optimizer.channels import channel_of
from harqopt.optimizer.packet_link import link_of, modem_doubts
from harqopt.optimizer.parallel.processes import one_blas_thread, run_on_cores
from harqopt.optimizer.parallel.workers import Workers
from harqopt.optimizer.policy.adaptive.plan import plan_controller, refuse_table_options
from harqopt.optimizer.policy.adaptive.remarks import remarks
from harqopt.optimizer.policy.adaptive.scenario import scenario_of
from harqopt.results.policy import AdaptivePolicy
from harqopt.results.policy.adaptive.link import AdaptiveLink
from harqopt.results.policy.cqi import cqi_snr_db
from harqopt.scenarios import ReadOptions, Source, load_scenarios
from harqopt.scenarios.fields import LOOP_FIELDS
from harqopt.scenarios.limits import MEASURED_LIMITS
from harqopt.scenarios.link.options import Choices, ModemKind

# Up to this many rows of tables are made sooner than worker processes would start.
FEW_ROWS = 400


@dataclass(frozen=True, eq=False)
class ControllerJob:
    """A controller to build.

    Attributes:
        first_power_db: the power offset of the first round.
        notes: on the input.
        paths: the user's files of rates and of curves, by their options.
    """

    link: AdaptiveLink
    design: Design
    first_power_db: float
    notes: tuple[Note, ...]
    paths: Mapping[str, Path]

    @classmethod
    def of(
        cls,
        source: Source,
        fields: Mapping[str, object],
        reading: ReadOptions,
        choices: Choices,
        table_options: Mapping[str, object],
        *,
        as_flags: bool = False,
    ) -> Self:
        """Read and check the input, and lay the tables out. Nothing is computed yet.

        `table_options` are those that only tables take, and must have their defaults.
        """
        refuse_table_options(table_options, as_flags=as_flags)
        # The fields of a closed loop are read so that the plan can say why it refuses them.
        given = load_scenarios(
            source,
            fields,
            options=reading,
            choices=choices,
            as_flags=as_flags,
            complete=False,
            loop_fields=LOOP_FIELDS,
        )
        link, notes = plan_controller(given, choices.fading)
        scenario = scenario_of(link)
        packet_link = link_of([scenario], link.rate_set)
        if faults := list(_faults(link, len(packet_link.allowed))):
            raise InputError("\n".join(faults))
        if link.modem is ModemKind.SRSRAN:
            # A controller learns a loss in dB from its ACKs, but no back-off removes a floor.
            notes += modem_doubts(packet_link, channel_of(scenario.propagation.setup(0.0)))
        design = Design.of(
            packet_link, link.limits, scenario.harq, link.rtt_ms, link.report_age_ms, link.ranges
        )
        first_power_db = scenario.propagation.source_power_db[0]
        return cls(link, design, first_power_db, tuple(notes), given.link_options.paths)

    def __len__(self) -> int:
        """The number of parts."""
        return self.design.parts

    @property
    def is_long(self) -> bool:
        """Whether it is worth worker processes and a checkpoint."""
        return len(self) > 1 and len(self) * self.design.job.classes.rows > FEW_ROWS

    def run(
        self,
        workers: Workers,
        report: Callable[[int, int], None] = lambda done, total: None,
        finished: Mapping[int, OrderTables] | None = None,
        keep: Callable[[int, OrderTables], None] = lambda number, part: None,
    ) -> AdaptivePolicy:
        """Make the parts that are not `finished`, and tell `keep` and `report` of each."""
        parts = dict(finished or {})
        unbuilt = [number for number in range(len(self)) if number not in parts]

        def task_of(number: int) -> Callable[[], OrderTables]:
            return partial(self.design.job.tables, number)

        def deliver(number: int, part: OrderTables) -> None:
            keep(number, part)
            parts[number] = part
            report(len(parts), len(self))

        with one_blas_thread(), workers.cluster() as run_on_cluster:
            report(len(parts), len(self))
            if run_on_cluster:
                run_on_cluster(unbuilt, task_of, deliver)
            else:
                cores = workers.cores if self.is_long or workers.jobs else 1
                run_on_cores(unbuilt, task_of, deliver, jobs=cores)
            return self._policy_of([parts[number] for number in range(len(self))])

    def _policy_of(self, parts: list[OrderTables]) -> AdaptivePolicy:
        cqis_db = cqi_snr_db(self.design.job.link, self.link.rate_set, self.first_power_db)
        policy = AdaptivePolicy(**vars(self.link), spec=self.design.spec(parts, cqis_db.tolist()))
        return replace(policy, remarks=tuple(remarks(policy, self.design.job.classes, parts)))


def _faults(link: AdaptiveLink, candidates: int) -> Iterator[str]:
    """What a table could serve, and a controller cannot."""
    if link.limits.keys().isdisjoint(MEASURED_LIMITS):
        yield (
            "A target of 1 limits nothing, and a controller steers by its limits. Give an "
            "outage_target below 1, such as --outage-target 1e-3."
        )
    if candidates > MAX_CANDIDATES:
        yield (
            f"{link.rate_set.name} has {candidates:,} rates that are allowed, and a controller "
            f"holds {MAX_CANDIDATES}. Leave some out, or give max_rate or max_rate_index."
        )
