"""From flags, a study or a site list to the rows of `tune`, each with its simulated scenarios."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.optimizer.closed_loop.simulated_episode import conditions_of, denser_packets_factor
from harqopt.optimizer.policy.plan import MAX_SCENARIOS
from harqopt.optimizer.tune.episodes import Simulation
from harqopt.optimizer.tune.planned_rows import PlannedRows, loop_times
from harqopt.optimizer.tune.request import Request
from harqopt.results.policy.exports.rows import value_column
from harqopt.results.policy.from_batch import policy_scenarios
from harqopt.results.policy.round_trips import round_trip_warnings
from harqopt.results.policy.scenario import PolicyScenario, Value, value_text
from harqopt.results.policy.selection import identity
from harqopt.scenarios import Scenarios, load_scenarios
from harqopt.scenarios.fields import FIELDS, LOOP_FIELDS, MOTION_FIELDS
from harqopt.scenarios.grids import find_field
from harqopt.scenarios.link.options import Choices, FadingKind
from harqopt.scenarios.rates.load import RATE_SETS

# By default a result rests on about this many losses at the lowest limit on a BLER. Their margin of
# about a tenth then costs 1 to 2% of the throughput.
_LOSSES = 1200
# It has at least this many packets, for slow fading and shadowing; and at most that many, for time.
_MIN_PACKETS = 400_000
_MAX_PACKETS = 20_000_000
# A scenario loads as one on reports with any value of these. The simulation makes its own reports.
_ANY_REPORT = {"report_snr_db": 0.0}
_ANY_AGE = {"report_age_ms": 8.0}
# These fields time the loop, and other commands take them only beside a motion.
_NEEDING_MOTION = ("report_age_ms", "report_noise_db", "rtt_ms", "harq_processes")
# Other commands refuse these in a row without a motion.
_OF_REPORTS = ("report_snr_db", "report_age_ms", "report_noise_db")


def simulated_rows(request: Request, defaults: Mapping[str, object]) -> PlannedRows:
    """A row for each scenario, or for each combination of the fields that are not covered.

    `defaults` are fields that apply unless the input gives them.
    """
    scenarios, made_up = _load(request, defaults)
    rate_set = scenarios.link_options.rate_set
    if rate_set is None:
        raise InputError(f"A loop needs --rate-set: a file, or one of {', '.join(RATE_SETS)}.")
    if len(scenarios) > MAX_SCENARIOS:
        raise InputError(
            f"The input has {len(scenarios):,} scenarios, and tune takes {MAX_SCENARIOS:,}, which "
            "are a day's work for a core. Give fewer values."
        )
    names = [name for name in scenarios.fields if name not in made_up]
    cover = _covered(request.cover, names)
    batch = scenarios.batch()
    if "report_snr_db" in made_up:
        # A report ages by the motion, so a site with rho has none.
        report_db = np.where(batch.moving, batch.value("report_snr_db"), np.nan)
        batch = batch.replace(report_snr_db=report_db)

    # Equal scenarios are simulated once, and equal rows are tuned once.
    groups: dict[object, dict[object, Simulation]] = {}
    keys = []
    for row, scenario in enumerate(policy_scenarios(batch, names)):
        rtt_ms, report_age_ms = loop_times(scenario.given, _place_of_rtt(scenarios, row))
        keys.append(identity(_without(scenario.given, cover)))
        groups.setdefault(keys[-1], {})[identity(scenario.given)] = Simulation(
            scenario=scenario,
            rate_set=rate_set,
            snr_db=float(batch.link_snr_db[row, 0]),
            rtt_ms=rtt_ms,
            report_age_ms=report_age_ms,
            packets=round(request.packets or _default_packets(scenario, rtt_ms)),
            seed=request.seed,
        )

    sources = [tuple(group.values()) for group in groups.values()]
    fields = [_without(group[0].scenario.given, cover) for group in sources]
    if cover:
        labels = _cover_labels(fields, sources, cover)
        case_of_row = np.arange(len(groups))
    else:
        labels = _without(scenarios.columns(), _headers_of(made_up, scenarios))
        position = {key: at for at, key in enumerate(groups)}
        case_of_row = np.array([position[key] for key in keys])
    # Without a motion, the scenarios were checked without their round trips.
    of_round_trips = round_trip_warnings(one.scenario for group in sources for one in group)
    notes = dict.fromkeys([*scenarios.notes, *of_round_trips])
    return PlannedRows(
        rate_set=rate_set,
        sources=sources,
        fields=fields,
        case_of_row=case_of_row,
        labels=labels,
        notes=(*notes, *_notes(request, sources, "report_age_ms" in made_up)),
        paths=scenarios.link_options.paths,
        fingerprint=f"{scenarios.fingerprint} {cover} {request.packets} {made_up}",
    )


def _load(request: Request, defaults: Mapping[str, object]) -> tuple[Scenarios, list[str]]:
    """The scenarios, and those of their fields that were made up to load them."""

    def load(
        fields: Mapping[str, object], choices: Choices = request.choices, **options: Any
    ) -> Scenarios:
        return load_scenarios(
            request.source,
            fields,
            options=request.reading,
            choices=choices,
            as_flags=request.as_flags,
            run_options={"cover": request.cover},
            loop_fields=LOOP_FIELDS,
            **options,
        )

    named = load({**request.fields, **_ANY_REPORT}, complete=False)
    fields = {**_without(defaults, named.fields), **request.fields}
    given = {*named.fields, *fields}
    made_up = {} if "report_age_ms" in given else _ANY_AGE
    has_motion = not given.isdisjoint(MOTION_FIELDS)
    if has_motion and named.link_options.fading is not FadingKind.NONE:
        is_chosen = request.study_choices().fading is not None
        if is_chosen and named.link_options.fading is FadingKind.CONSTANT_RHO:
            raise InputError(
                "--fading constant-rho: a loop plays a speed or a Doppler shift through time, with "
                "Jakes' correlation. Give --fading jakes, or give --rho in place of the motion."
            )
        made_up = made_up | _ANY_REPORT
        if not named.link_options.fading.is_tdl and _has_sites_without_motion(named, fields):
            jakes = replace(request.choices, fading=FadingKind.JAKES.value)
            return load(fields | made_up, jakes, standalone=_OF_REPORTS), list(made_up)
        return load(fields | made_up), list(made_up)
    return load(fields | made_up, standalone=_NEEDING_MOTION), list(made_up)


def _has_sites_without_motion(scenarios: Scenarios, fields: Collection[str]) -> bool:
    """Whether some rows of a site list have no motion, and the other `fields` give them none."""
    if scenarios.sites is None or not MOTION_FIELDS.isdisjoint(fields):
        return False
    columns = [values for name, values in scenarios.sites.values.items() if name in MOTION_FIELDS]
    return bool(np.isnan(columns).all(axis=0).any())


def _covered(cover: str | Sequence[str], given: Sequence[str]) -> tuple[str, ...]:
    """The fields to cover, from their names or from one text with commas."""
    listed = cover.split(",") if isinstance(cover, str) else cover
    names = [find_field(str(name).strip(), "cover: ").name for name in listed]
    for name in names:
        if name not in given:
            raise InputError(
                f"cover: no values of {name} are given. List those that the setting must be safe "
                f"for, in the input or with {FIELDS[name].flag}."
            )
    return tuple(name for name in given if name in names)


def _place_of_rtt(scenarios: Scenarios, row: int) -> str:
    if scenarios.sites and "rtt_ms" in scenarios.sites.values:
        return scenarios.sites.place(int(scenarios.site_of(np.array(row))), "rtt_ms")
    return "rtt_ms"


def _default_packets(scenario: PolicyScenario, rtt_ms: float) -> float:
    limits = scenario.limits
    lowest = min(limits.get(name, math.inf) for name in ("outage_target", "first_outage_target"))
    denser = denser_packets_factor(conditions_of(scenario), rtt_ms)
    return min(max(denser * _LOSSES / lowest, _MIN_PACKETS), _MAX_PACKETS)


def _without(named: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    return {name: value for name, value in named.items() if name not in names}


def _headers_of(names: list[str], scenarios: Scenarios) -> list[str]:
    headers = scenarios.sites.headers if scenarios.sites else {}
    return [headers.get(name, name) for name in names]


def _cover_labels(
    fields: list[dict[str, Value]], sources: list[tuple[Simulation, ...]], cover: tuple[str, ...]
) -> dict[str, Any]:
    """The fields that each cover has one value of, and the values that it covers, in words."""
    labels = {name: value_column([of_row[name] for of_row in fields]) for name in fields[0]}
    texts = []
    for group in sources:
        parts = []
        for name in cover:
            values = dict.fromkeys(value_text(source.scenario.given[name]) for source in group)
            parts.append(f"{name} = {','.join(values)}")
        texts.append("; ".join(parts))
    return labels | {"cover": np.array(texts)}


def _notes(request: Request, sources: list[tuple[Simulation, ...]], lacks_age: bool) -> list[Note]:
    """The distinct notes of all the simulations, each of which is tried here before any work."""
    notes = dict.fromkeys(note for group in sources for source in group for note in source.notes())
    if lacks_age:
        text = "Reports are one round old. For another age, give --report-age-ms."
        notes[Note.advice(text)] = None
    if "report_snr_db" in request.fields:
        notes[Note.unused("report_snr_db has no effect: the reports are simulated.")] = None
    return list(notes)
