"""The options that `replay` and `stress` share, and the rules that follow from them."""

import math
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Self

from harqopt._notes import Note
from harqopt.analytics.closed_loop.controller.rule import Controller
from harqopt.analytics.closed_loop.engine import Rule
from harqopt.analytics.closed_loop.rules.outer_loop import OuterLoop
from harqopt.errors import InputError
from harqopt.optimizer.closed_loop.policy_rule import PolicyRule
from harqopt.optimizer.closed_loop.setup import ReplaySetup
from harqopt.results.loop_rules import OUTER_LOOP, POLICY, WITH_LOOP, RuleKind
from harqopt.results.policy import AdaptivePolicy
from harqopt.scenarios.fields import Field, WorkOrder
from harqopt.scenarios.text.cells import parse_option
from harqopt.scenarios.text.problems import quoted

_WINDOW = Field(
    "window_s", "the span of the trailing mean", WorkOrder.LIMIT, 0, 1e9, exclusive=True, unit="s"
)


@dataclass(frozen=True)
class PlayOptions:
    """How the user's rule is played, and beside which loop.

    Attributes:
        window_s: the span of the trailing mean, if the user gives one.
        always_sends: whether a table sends the lowest MCS where it has no rate.
        with_loop: whether the table is also played with the loop on top.
    """

    loop: OuterLoop
    window_s: float | None
    seed: int
    always_sends: bool
    with_loop: bool

    @classmethod
    def of(
        cls, loop: OuterLoop, window_s: object, seed: object, *, always_sends: bool, with_loop: bool
    ) -> Self:
        """Check the options as the user gave them.

        Raises:
            InputError: for a bad window or seed.
        """
        if not isinstance(seed, Integral) or int(seed) < 0:
            raise InputError(f"--seed: {quoted(seed)} is not a whole number from 0 up.")
        window = None if window_s is None else parse_option(_WINDOW, window_s)
        return cls(loop, window, int(seed), bool(always_sends), bool(with_loop))

    def rules(self, setup: ReplaySetup, report_gain_db: float | None = None) -> dict[str, Rule]:
        """The rules by the names of their rows, with the user's first. See `PolicyRule`."""
        if isinstance(setup.policy, AdaptivePolicy):
            return {POLICY: Controller(setup.policy.spec), OUTER_LOOP: self.loop}
        table = PolicyRule(setup, self._window_s(setup), self.always_sends, None, report_gain_db)
        rules: dict[str, Rule] = {POLICY: table}
        if self.with_loop:
            rules[WITH_LOOP] = replace(table, always_sends=True, loop=self.loop)
        return rules | {OUTER_LOOP: self.loop}

    def checked_for(self, setup: ReplaySetup) -> list[Note]:
        """Notes on the options that have no effect on this rule.

        Raises:
            InputError: if a loop is to run on top of a controller.
        """
        is_adaptive = setup.kind is RuleKind.ADAPTIVE
        if is_adaptive and self.with_loop:
            raise InputError(
                "--with-loop: an adaptive policy takes the place of the outer loop, and two would "
                "work against each other. Leave it out."
            )
        if self.window_s is None or setup.needs_mean:
            return []
        why = "this table goes by the report alone"
        if is_adaptive:
            why = "a controller keeps its own mean"
        return [Note.unused(f"--window-s has no effect: {why}.")]

    def columns(self, setup: ReplaySetup) -> dict[str, object]:
        """The settings that every row of a result table repeats."""
        columns: dict[str, object] = {
            "rtt_ms": setup.rtt_ms,
            "report_age_ms": setup.report_age_ms,
            "replay_axis": setup.axis,
            "replay_window_s": self._window_s(setup) if setup.needs_mean else math.nan,
            "replay_modem": setup.policy.modem.value,
            "replay_loop": str(self.loop),
        }
        if setup.kind is not RuleKind.POLICY:
            columns["replay_rule"] = setup.kind.value
        if self.always_sends and setup.tables:
            columns["replay_always_send"] = True
        return columns

    def _window_s(self, setup: ReplaySetup) -> float:
        return setup.default_window_s if self.window_s is None else self.window_s
