"""The values of a class at which its table is built, and those at which it is checked.

A speed, a carrier, a round trip or a report's age acts only through Jakes' correlations

    c_j = J0(2π f_D t_j),

where t_j runs over the multiples of the round trip and, on reports, those plus the report's age.
They oscillate, so no even grid is fine enough for every class. The values to check are instead
chosen so that at any value of the class, each c_j is close to what it is at one of them. J0 is
cheap, so that choice is made on a grid that resolves its fastest oscillation.
"""

import math

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.errors import InputError
from harqopt.results.policy import PolicyScenario
from harqopt.results.policy.classes.scenarios import at_value
from harqopt.results.policy.safe_sides import Side, safe_side
from harqopt.results.policy.terms.value_class import ValueClass, comparable
from harqopt.scenarios import mobility, numerology
from harqopt.scenarios.limits import LIMITS

# A class is checked in this many equal steps. More would find a narrower peak, and each costs about
# as much as a table of one scenario.
EVEN_STEPS = 8
# A class of positive values is also checked at each such multiple of its lower edge, since most
# fields act through their logarithm.
MAX_RATIO = 1.5
# A class from 0 is checked in the same way from this share of its upper edge.
LEAST_SHARE = 0.02
# A class of up to this many whole numbers is checked at each. That is all but the packet's size.
MAX_ENUMERATED = 32
# At any value, each arccos(c_j) is within this angle of that at a checked value, and so is c_j
# itself. A smaller angle takes more values, and leaves less to the search around the peaks.
MAX_ANGLE = 0.1
# The correlations are computed at this step of the fastest phase, in radians. An angle moves by at
# most 0.71 of it, which is small beside `MAX_ANGLE`.
PHASE_STEP = 0.02
# Beyond this phase |J0| is below 0.02, so a coarser step can miss little.
MAX_PHASE = 1600.0
# A chosen value has the fewest digits that keep it within this share of the distance to the next.
ROUNDING_SHARE = 0.05


def is_proved(scenario: PolicyScenario, value_class: ValueClass, *, searched: bool = False) -> bool:
    """Whether a rate that is safe at the edges is proved to be safe between them.

    The arguments of `safe_sides` say nothing of a `searched` row's own fields and further limits.
    """
    if searched:
        return value_class.field in (*LIMITS, "max_layers")
    low, high = _at_edges(scenario, value_class)
    field = value_class.field
    return Side.ABOVE in safe_side(low, field) or Side.BELOW in safe_side(high, field)


def first_values(scenario: PolicyScenario, value_class: ValueClass) -> list[float]:
    """The edges, and the values between them that the physics make likely to be the worst.

    Those are where the rounds are most alike, and where a report says least of the first round.
    """
    if value_class.field == "max_layers":
        # One table cannot cover several values of it, and that of the fewest layers serves all.
        return [value_class.low]
    values = {value_class.low, value_class.high}
    motion = _Motion(scenario, value_class)
    if motion.changes and not is_proved(scenario, value_class):
        values.update(motion.likely_worst())
    return sorted(values)


def checked_values(
    scenario: PolicyScenario, value_class: ValueClass, *, searched: bool = False
) -> list[float]:
    """The values, ascending, at which a table must be checked before any peak is searched for."""
    values = set(first_values(scenario, value_class))
    if is_proved(scenario, value_class, searched=searched):
        return sorted(values)
    if (all_values := every_value(scenario, value_class)) is not None:
        return all_values
    low, high = value_class.low, value_class.high
    spread = np.linspace(low, high, EVEN_STEPS + 1).tolist()
    step = (high - low) / EVEN_STEPS
    values.update(rounded_within(value_class, value, step) for value in spread)
    if low >= 0:
        # The multiples serve only as far as they lie closer together than the equal steps.
        value = (low or LEAST_SHARE * high / MAX_RATIO) * MAX_RATIO
        while value * (1 - 1 / MAX_RATIO) < step:
            values.add(rounded_within(value_class, value, value / MAX_RATIO))
            value *= MAX_RATIO
    if value_class.field.split("_")[0] == "m" and scenario.propagation.fading.follows_jakes:
        # Jakes fading rounds m down to a multiple of 0.5, so these are all that it tells apart.
        values.update(half / 2 for half in range(math.ceil(2 * low), math.floor(2 * high) + 1))
    motion = _Motion(scenario, value_class)
    if motion.changes:
        values = motion.with_distinct_correlations(values)
    return sorted(values)


def every_value(scenario: PolicyScenario, value_class: ValueClass) -> list[float] | None:
    """All the values of a class that has few; None if it has many."""
    field, low, high = value_class.field, value_class.low, value_class.high
    if field in ("scs_khz", "bandwidth_mhz"):
        return sorted(
            {low, high, *(one for one in _nr_values(scenario, field) if low < one < high)}
        )
    if value_class.is_whole and high - low < MAX_ENUMERATED:
        return [float(value) for value in range(int(low), int(high) + 1)]
    return None


def _nr_values(scenario: PolicyScenario, field: str) -> list[float]:
    """The spacings or the bandwidths that NR has beside the scenario's other one."""
    scs_khz, bandwidth_mhz = scenario.given.get("scs_khz"), scenario.given.get("bandwidth_mhz")
    if field == "bandwidth_mhz":
        return [float(mhz) for scs, mhz in numerology.PRBS if scs == scs_khz]
    if bandwidth_mhz is None:
        return [float(scs) for scs in numerology.SPACINGS_KHZ]
    return [float(scs) for scs, mhz in numerology.PRBS if mhz == bandwidth_mhz]


def rounded_within(value_class: ValueClass, value: float, step: float) -> float:
    """A short number of the class near `value`, whose neighbours are about `step` away.

    >>> rounded_within(ValueClass("speed_kmh", 3.0, 30.0, False), 23.4567, step=2.0)
    23.5
    """
    decimals = 0 if value_class.is_whole else math.ceil(-math.log10(2 * ROUNDING_SHARE * step))
    return comparable(min(max(round(value, decimals), value_class.low), value_class.high))


def max_step(scenario: PolicyScenario, value_class: ValueClass) -> float:
    """A quarter of the distance between two peaks of the fastest correlation, or else inf."""
    motion = _Motion(scenario, value_class)
    return math.pi / 4 / motion.fastest if motion.changes else math.inf


def _at_edges(scenario: PolicyScenario, value_class: ValueClass) -> list[PolicyScenario]:
    return [at_value(scenario, value_class.field, x) for x in (value_class.low, value_class.high)]


class _Motion:
    """Jakes' correlations across a class. Each phase 2π f_D t_j is linear in the class's value.

    The phases are those between the rounds, and then those from the report to each round.
    """

    def __init__(self, scenario: PolicyScenario, value_class: ValueClass) -> None:
        self._class = value_class
        self._width = value_class.high - value_class.low
        self._rounds = scenario.propagation.rounds
        self._on_reports = scenario.propagation.on_reports
        self._at_low, self._at_high = map(self._phases_in, _at_edges(scenario, value_class))
        # The number of rounds changes how many phases there are, and none of their values.
        self.changes = not value_class.is_whole and bool((self._at_low != self._at_high).any())

    def _phases_in(self, scenario: PolicyScenario) -> FloatArray:
        model = scenario.propagation
        round_trip = max(link.doppler_delay or 0.0 for link in model.links)
        cycles = round_trip * np.arange(1, self._rounds)
        if model.report_delay is not None:
            cycles = np.r_[cycles, model.report_delay + round_trip * np.arange(self._rounds)]
        return np.asarray(2 * np.pi * cycles)

    @property
    def fastest(self) -> float:
        """The most that a phase moves for each unit of the value."""
        return float(np.abs(self._at_high - self._at_low).max() / self._width)

    def _phases(self, values: FloatArray) -> FloatArray:
        """The phases (values, lags)."""
        share = (values[:, None] - self._class.low) / self._width
        return np.asarray(self._at_low + share * (self._at_high - self._at_low))

    def _grid(self) -> FloatArray:
        """Values that resolve each phase up to `MAX_PHASE`."""
        shares = [np.array([0.0, 1.0])]
        covered = 0.0
        # The fastest phases need the finest steps, and reach `MAX_PHASE` first.
        for lag in np.argsort(self._at_low - self._at_high):
            low, rise = self._at_low[lag], self._at_high[lag] - self._at_low[lag]
            if rise > 0:
                end = min((MAX_PHASE - low) / rise, 1.0)
                shares.append(np.arange(covered, end, PHASE_STEP / rise))
                covered = max(covered, end)
        return np.asarray(self._class.low + self._width * np.unique(np.concatenate(shares)))

    def _rounded(self, value: float) -> float:
        step = min(PHASE_STEP / ROUNDING_SHARE / self.fastest, self._width / EVEN_STEPS)
        return rounded_within(self._class, value, step)

    def likely_worst(self) -> list[float]:
        """Where the rounds are most alike, and where the report is least like the first round."""
        from scipy.special import j0

        values = self._grid()
        worst = []
        if self._rounds > 1 and self._at_low[0] != self._at_high[0]:
            # The correlations repeat their pattern in each cycle of the round trip, and fade.
            cycles = self._phases(values)[:, 0] / (2 * np.pi)
            early = cycles <= cycles[0] + 1
            rho = mobility.equivalent_rho(cycles[early], np.full(early.sum(), self._rounds))
            worst.append(values[rho.argmax()])
        if self._on_reports:
            worst.append(values[np.abs(j0(self._phases(values)[:, self._rounds - 1])).argmin()])
        inner = (value for value in worst if values[0] < value < values[-1])
        return [self._rounded(float(value)) for value in inner]

    def with_distinct_correlations(self, values: set[float]) -> set[float]:
        """`values`, and further ones until every value has its correlations near one of theirs."""
        from scipy.special import j0

        grid = self._grid()
        angles = np.arccos(j0(self._phases(grid)))

        def distance_from(value: float) -> FloatArray:
            own = np.arccos(j0(self._phases(np.array([value]))))
            return np.asarray(np.abs(angles - own).max(axis=1))

        chosen = set(values)
        distance = np.min([distance_from(value) for value in chosen], axis=0)
        while distance.max() > MAX_ANGLE:
            farthest = self._rounded(float(grid[distance.argmax()]))
            if farthest in chosen:
                raise InputError(
                    f"classes: the correlations change too fast with {self._class.field} in the "
                    f"class {self._class.text} to be told apart. Check the units of the motion."
                )
            chosen.add(farthest)
            distance = np.minimum(distance, distance_from(farthest))
        return chosen
