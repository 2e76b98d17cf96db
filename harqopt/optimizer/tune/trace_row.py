"""From a trace and the fields of its link to the one row of `tune --trace`."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from harqopt._notes import Note, warnings_last
from harqopt.errors import InputError
from harqopt.optimizer.closed_loop.one_scenario import CHANNEL_FIELDS, OneScenario, single_values
from harqopt.optimizer.closed_loop.trace_episode import episode_of, logging_faults
from harqopt.optimizer.packet_link import link_of
from harqopt.optimizer.tune.episodes import Recording
from harqopt.optimizer.tune.planned_rows import PlannedRows, loop_times
from harqopt.optimizer.tune.request import Request
from harqopt.results.policy import PolicyScenario
from harqopt.results.policy.exports.rows import value_column
from harqopt.results.policy.scenario import Value, plain_value
from harqopt.scenarios.fields import LOOP_FIELDS
from harqopt.scenarios.grids import parse_axes
from harqopt.scenarios.link.options import FadingKind, LinkOptions
from harqopt.scenarios.sites.option_columns import contradicting_columns, names_an_option
from harqopt.scenarios.text.problems import listed
from harqopt.scenarios.traces.trace import Trace, read_trace

# Of the conditions of a loop, only this one can be added to a trace.
_NOISE = "report_noise_db"
# A study may give a range of these, which describe the channel that the trace replaces.
_OF_CHANNEL = {*CHANNEL_FIELDS, "report_snr_db"}


def trace_row(
    request: Request,
    defaults: Mapping[str, object],
    report: Callable[[int, int], None],
) -> PlannedRows:
    """The row of a trace. `defaults` are fields that apply unless the input gives them.

    `report` is called with the bytes of the trace that have been read, and their total.
    """
    assert request.trace is not None
    fields, replaced = _fields(request, defaults)
    noise_db = float(fields.pop(_NOISE, None) or 0)
    loaded = OneScenario.beside_trace(fields, request.study_choices(), as_flags=request.as_flags)
    scenario, rate_set = loaded.scenario, loaded.rate_set
    _refuse_unplayable(scenario)
    rtt_ms, report_age_ms = loop_times(scenario.given, "rtt_ms")

    link_options = LinkOptions(scenario.propagation.modem, FadingKind.CONSTANT_RHO, rate_set)
    trace = read_trace(
        request.trace,
        request.reading,
        time_column=request.time_column,
        time_unit=request.time_unit,
        step_ms=request.step_ms,
        snr_unit=request.snr_unit,
        has_by=False,
        report_column=request.report_column,
        on_columns=partial(contradicting_columns, link_options=link_options, subject="this run"),
        is_noted=names_an_option,
        on_progress=report,
    )
    episode, timing_notes = episode_of(
        trace,
        link_of([scenario], rate_set),
        scenario.harq,
        np.random.default_rng(request.seed),
        rtt_ms=rtt_ms,
        report_age_ms=report_age_ms,
        report_noise_db=noise_db,
    )
    notes = [*loaded.notes, *warnings_last(trace.notes), *timing_notes, *logging_faults(trace)]
    if replaced:
        notes.append(Note.unused(f"The trace takes the place of {', '.join(replaced)}."))
    notes += _notes_on_the_trace(trace, scenario)

    given = {**scenario.given, "report_age_ms": report_age_ms}
    if noise_db:
        given[_NOISE] = noise_db
    digest = hashlib.sha256(json.dumps([given, link_options.describe()]).encode())
    for array in (episode.time_s, episode.snr_db, episode.report_time_s, episode.report_db):
        digest.update(np.ascontiguousarray(array).data)
    return PlannedRows(
        rate_set=rate_set,
        sources=[[Recording(scenario, episode)]],
        fields=[given],
        case_of_row=np.zeros(1, dtype=np.int64),
        labels={name: value_column([value]) for name, value in given.items()},
        notes=tuple(notes),
        paths=loaded.paths,
        fingerprint=digest.hexdigest(),
    )


def _fields(request: Request, defaults: Mapping[str, object]) -> tuple[dict[str, Value], list[str]]:
    """The one value of each field of the link, and the names of those that the trace replaces."""
    study = request.study()
    if study is None and request.source is not None:
        raise InputError(
            "--trace takes the place of the input's scenarios. Give the link and its limits as "
            "flags, or as a study (.toml)."
        )
    axes = parse_axes(request.fields, as_flags=request.as_flags)
    if study:
        axes = dict(study.grid(axes).axes)
    simulated = [name for name in LOOP_FIELDS if name in axes and name != _NOISE]
    if simulated:
        raise InputError(
            f"{listed(simulated)}: a trace has its own channel and packet times, and nothing is "
            "simulated on top of it. Leave that out, or --trace."
        )
    of_link = {name: value for name, value in defaults.items() if name not in axes}
    for name, axis in axes.items():
        of_link[name] = [plain_value(axis.field, value) for value in axis.values]
    kept = {name: value for name, value in of_link.items() if name not in _OF_CHANNEL}
    replaced = [name for name in axes if name in _OF_CHANNEL]
    return single_values(kept, as_flags=request.as_flags), replaced


def _refuse_unplayable(scenario: PolicyScenario) -> None:
    if scenario.propagation.relay:
        raise InputError("relay: a trace holds the direct link alone. Leave the relay out.")
    if scenario.propagation.max_layers is not None:
        raise InputError("max_layers: a loop chooses the MCS, but not the layers. Give --layers.")


def _notes_on_the_trace(trace: Trace, scenario: PolicyScenario) -> Iterator[Note]:
    if trace.unread:
        yield Note.unused(
            f"{trace.name}: tune does not read {listed(trace.unread)}. If one holds the reports, "
            "name it with --report-column."
        )
    if "report_age_ms" not in scenario.given:
        yield Note.assumption("Reports are one round old. For another age, give --report-age-ms.")
    yield Note.assumption(
        "The SNRs are taken as instantaneous, and as those after the equaliser, on every "
        "subcarrier and layer. Averages hide losses; harqopt fit can tell."
    )
    if scenario.propagation.layers > 1:
        yield Note.caveat(
            "A trace has one SNR a sample, so each round is played as flat. That misses how the "
            "layers differ, and mostly understates the loss.",
            warns=True,
        )
