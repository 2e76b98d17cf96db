"""The rule of a stress test, and the one channel that counts as planned for it.

A policy names its channel, or several; the user's fields choose among those or replace them.
Thresholds and adaptive policies name none, so the user must.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.optimizer.closed_loop.given_rule import RuleSource, policy_in, refuse_beside_policy
from harqopt.optimizer.closed_loop.given_thresholds import GivenThresholds
from harqopt.optimizer.closed_loop.one_scenario import (
    CHANNEL_FIELDS,
    TIMING_FIELDS,
    OneScenario,
    single_values,
)
from harqopt.optimizer.closed_loop.setup import ReplaySetup
from harqopt.optimizer.closed_loop.simulated_episode import doppler_hz_of
from harqopt.results.policy import AdaptivePolicy, Policy, PolicyScenario
from harqopt.results.policy.lookup.antennas import report_gain_db
from harqopt.results.policy.scenario import Value, fields_text
from harqopt.results.policy.selection import identity, value_in
from harqopt.scenarios.fields import CARRIER_FIELDS, FIELDS, LOOP_FIELDS, MOTION_FIELDS, rivals_of
from harqopt.scenarios.link.options import Choices, FadingKind
from harqopt.scenarios.tables.options import ReadOptions
from harqopt.scenarios.thresholds.settings import displaced_by_fading

# These fields shape the simulated channel, and leave the rule's link as it is.
_OF_CHANNEL = {*CHANNEL_FIELDS, "rx_antennas", "report_average"}
# A stated field on the right gives way to the user's on the left, beside any rivals.
_DISPLACES = {
    "m": {"m_sd", "rice_k_db"},
    "rice_k_db": {"m", "m_sd"},
    "rho": {"rho_sd", "carrier_ghz"},
    "speed_kmh": {"rho_sd"},
    "doppler_hz": {"rho_sd", "carrier_ghz"},
}


@dataclass(frozen=True, eq=False)
class Planned:
    """A rule, and the scenario that its departures start from.

    Attributes:
        channel: the fields that describe the scenario's channel, as users write them.
        snr_db: the mean SNR at one antenna, with any gain.
        notes: on the input, and on how the channel was chosen.
    """

    setup: ReplaySetup
    scenario: PolicyScenario
    channel: Mapping[str, Value]
    snr_db: float
    notes: tuple[Note, ...]

    @classmethod
    def of(
        cls,
        source: RuleSource,
        fields: Mapping[str, object],
        choices: Choices,
        reading: ReadOptions,
        index_column: str | None = None,
        *,
        as_flags: bool = False,
    ) -> Self:
        """Read the rule, and check it with the user's `fields`, which hold no sizes of departures.

        Raises:
            InputError: for a bad rule or field, a relay, a choice of layers, or an open channel.
        """
        given = {name: value for name, value in fields.items() if value is not None}
        values = single_values(given, as_flags=as_flags)
        if "report_snr_db" in values:
            raise InputError("report_snr_db is simulated. Leave it out; snr_db is the mean SNR.")
        policy = policy_in(source)
        if policy is None:
            assert not isinstance(source, AdaptivePolicy)
            thresholds = GivenThresholds.read(
                source, values, choices, reading, index_column=index_column, as_flags=as_flags
            )
            return cls._of_thresholds(thresholds, as_flags)
        refuse_beside_policy(
            rate_set=choices.rate_set, modem=choices.modem, index_column=index_column
        )
        if isinstance(policy, AdaptivePolicy):
            return cls._of_adaptive(policy, values, choices.fading, as_flags)
        return cls._of_policy(policy, values, choices.fading, as_flags)

    @classmethod
    def _of_thresholds(cls, thresholds: GivenThresholds, as_flags: bool) -> Self:
        values = single_values(thresholds.fields, as_flags=as_flags)
        _require_channel(values, thresholds.choices.fading, "Thresholds name no channel")
        loaded = _loaded(values, thresholds.choices, as_flags)
        setup = ReplaySetup.of_thresholds(thresholds, loaded, report_noise_db=None)
        return cls._in(setup, loaded.scenario, values, setup.notes)

    @classmethod
    def _of_adaptive(
        cls, policy: AdaptivePolicy, values: Mapping[str, Value], fading: object, as_flags: bool
    ) -> Self:
        _require_channel(values, fading, "An adaptive policy names no channel")
        of_channel = _channel_among(values, policy.fields, fading)
        setup = ReplaySetup.of(policy, _without(values, of_channel))
        stated = _without(policy.fields, _displaced(of_channel, fading))
        choices = Choices(policy.modem, fading or policy.fading, policy.rate_set)
        planned = cls._under_times(setup, stated | of_channel, choices, (), as_flags)

        # A controller's ranges are those of the reports, which only on a single path show m.
        propagation = planned.scenario.propagation
        gain_db = report_gain_db(propagation)
        outside = policy.outside_ranges(
            snr_db=None if gain_db is None else planned.snr_db + gain_db,
            m=propagation.links[0].m if propagation.is_single_path else None,
            doppler_hz=doppler_hz_of(planned.scenario),
        )
        return replace(planned, notes=(*planned.notes, *outside))

    @classmethod
    def _of_policy(
        cls, policy: Policy, values: Mapping[str, Value], fading: object, as_flags: bool
    ) -> Self:
        of_channel = _channel_among(values, policy.scenarios[0].given, fading)
        # The mean selects no table, since the rule goes by its own estimate of it.
        selecting = {
            name: value
            for name, value in values.items()
            if name not in of_channel or (name in policy.selectors and name != "snr_db")
        }
        setup = ReplaySetup.of(policy, selecting)
        stated, notes = _stated(setup, of_channel, fading)
        notes += _not_built_for(setup, of_channel, fading)
        choices = Choices(policy.modem, fading or policy.fading, policy.rate_set)
        return cls._under_times(setup, stated | of_channel, choices, notes, as_flags)

    @classmethod
    def _under_times(
        cls,
        setup: ReplaySetup,
        values: Mapping[str, Value],
        choices: Choices,
        notes: Sequence[Note],
        as_flags: bool,
    ) -> Self:
        """The plan for a policy, whose own times and defaults need no further notes."""
        times: dict[str, Value] = {"rtt_ms": setup.rtt_ms, "report_age_ms": setup.report_age_ms}
        if processes := setup.scenario.given.get("harq_processes"):
            times["harq_processes"] = processes
        loaded = _loaded({**values, **times}, choices, as_flags)
        warnings = [note for note in loaded.notes if note.warns and note not in setup.notes]
        return cls._in(setup, loaded.scenario, values, (*setup.notes, *notes, *warnings))

    @classmethod
    def _in(
        cls,
        setup: ReplaySetup,
        scenario: PolicyScenario,
        values: Mapping[str, Value],
        notes: Sequence[Note],
    ) -> Self:
        channel = {name: value for name, value in values.items() if name in _OF_CHANNEL}
        snr_db = float(values["snr_db"] or 0) + float(values.get("gain_sd_db") or 0)
        return cls(setup, scenario, channel, snr_db, tuple(notes))


def _require_channel(values: Mapping[str, Value], fading: object, why: str) -> None:
    """Refuse fields that lack the mean SNR, or the motion of a channel that fades."""
    missing = []
    if "snr_db" not in values:
        missing.append("its mean SNR, as in --snr-db 12")
    if fading != FadingKind.NONE and values.keys().isdisjoint({*MOTION_FIELDS, "rho"}):
        missing.append("its motion, as in --speed-kmh 3 --carrier-ghz 3.5 or --doppler-hz 10")
    if missing:
        raise InputError(
            f"{why}, and the departures need one to start from. Give {', and '.join(missing)}."
        )


def _loaded(values: Mapping[str, Value], choices: Choices, as_flags: bool) -> OneScenario:
    """The scenario of a planned channel. Its `given` has the times, whether or not it moves."""
    if "max_layers" in values:
        raise InputError(
            "max_layers: a closed loop chooses the MCS, but not the layers. Use a rule for a fixed "
            "number, with --layers; harqopt verify checks a policy that chooses them."
        )
    times = {name: values[name] for name in TIMING_FIELDS if name in values}
    fields = _without(values, (*times, *LOOP_FIELDS))
    moves = choices.fading != FadingKind.NONE and not MOTION_FIELDS.isdisjoint(values)
    if choices.fading in (FadingKind.CONSTANT_RHO, FadingKind.JAKES):
        # On a flat channel the motion alone decides, whatever the rule was built with.
        choices = replace(choices, fading=FadingKind.JAKES if moves else FadingKind.CONSTANT_RHO)
    if moves:
        # The report's value is never used. The scenario needs one to take its age.
        age = {"report_age_ms": times.get("rtt_ms", 0.0)}
        fields |= age | times | {"report_snr_db": 0.0}
    loaded = OneScenario.of(fields, choices, as_flags=as_flags)
    given = {name: value for name, value in loaded.scenario.given.items() if name in values}
    return replace(loaded, scenario=replace(loaded.scenario, given=given | times))


def _channel_among(
    values: Mapping[str, Value], stated: Collection[str], fading: object
) -> dict[str, Value]:
    """Those of the user's `values` that describe the channel. Another fading may need a band."""
    names = set(_OF_CHANNEL)
    if fading is not None:
        names |= set(CARRIER_FIELDS).difference(stated, TIMING_FIELDS)
    return {name: value for name, value in values.items() if name in names}


def _displaced(given: Collection[str], fading: object) -> set[str]:
    """The fields not to take from a policy, if the user has those `given` and this fading."""
    displaced = set(given) | displaced_by_fading(fading)
    for name in given:
        displaced |= rivals_of(name) | _DISPLACES.get(name, set())
    if fading == FadingKind.NONE:
        displaced |= {name for name, field in FIELDS.items() if field.of_fading or field.law}
        displaced.add("carrier_ghz")
    return displaced


def _without(values: Mapping[str, Value], names: Collection[str]) -> dict[str, Value]:
    """The `values` that are not None, but for those of these `names`."""
    return {
        name: value for name, value in values.items() if value is not None and name not in names
    }


def _stated(
    setup: ReplaySetup, given: Mapping[str, Value], fading: object
) -> tuple[dict[str, Value], list[Note]]:
    """The fields of the policy's middle scenario that the user leaves open, and a note on those."""
    displaced = _displaced(given, fading)
    if setup.axis == "snr_db":
        # Such a table goes by the mean with its gain.
        displaced.add("gain_sd_db")

    stated, varying = _middle_of([_without(one.given, displaced) for one in setup.scenarios])
    if setup.axis == "snr_db" and "snr_db" not in given:
        lowest_db, highest_db = setup.tables[0].span_db
        stated["snr_db"] = round((lowest_db + highest_db) / 2, 1)
        if lowest_db < highest_db:
            varying.append("snr_db")
    chosen = {name: stated[name] for name in varying if name in _OF_CHANNEL}
    if not chosen:
        return stated, []
    text = (
        f"The policy serves several channels, and the middle one is taken as planned: "
        f"{fields_text(chosen)}. For another, give those fields."
    )
    return stated, [Note.guess(text)]


def _middle_of(
    scenarios: Sequence[dict[str, Value]],
) -> tuple[dict[str, Value], list[str]]:
    """The fields whose values lie nearest the middle of each one's values, and those that vary."""
    levels = {}
    for name in dict.fromkeys(name for fields in scenarios for name in fields):
        values = {fields[name] for fields in scenarios if name in fields}
        keys = {value: identity({name: value}) for value in values}
        levels[name] = sorted(values, key=keys.__getitem__)

    def distance(fields: dict[str, Value]) -> int:
        return sum(
            abs(levels[name].index(value) - (len(levels[name]) - 1) // 2)
            for name, value in fields.items()
        )

    middle = min(scenarios, key=distance)
    return dict(middle), [name for name in middle if len(levels[name]) > 1]


def _not_built_for(
    setup: ReplaySetup, given: Mapping[str, Value], fading: object
) -> Iterator[Note]:
    """A warning if the user's channel lies outside all those of the policy."""
    foreign: dict[str, object] = {}
    for name, value in given.items():
        built_for: list[dict[str, object]]
        if name == setup.axis:
            built_for = [{name: end} for end in setup.tables[0].span_db]
        else:
            built_for = [{name: value_in(scenario, FIELDS[name])} for scenario in setup.scenarios]
        keys = [identity(fields) for fields in built_for]
        if not min(keys) <= identity({name: value}) <= max(keys):
            foreign[name] = value
    if fading is not None and fading != setup.policy.fading:
        foreign["fading"] = fading
    if foreign:
        yield Note.caveat(
            f"The policy was not built for {fields_text(foreign)}, so even the row as-planned "
            "departs from its channel.",
            warns=True,
        )
