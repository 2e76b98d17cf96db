"""From a trace and the fields of its link to the rows of `tune --trace`."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from harqopt._arrow import to_arrow
from harqopt._notes import Note, warnings_last
from harqopt._text import counted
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
from harqopt.scenarios.tables.header_parser import header_key
from harqopt.scenarios.text.problems import listed, quoted
from harqopt.scenarios.traces.links import column_names
from harqopt.scenarios.traces.trace import Trace, read_trace

# Of the conditions of a loop, only this one can be added to a trace.
_NOISE = "report_noise_db"
# A study may give a range of these, which describe the channel that the trace replaces.
_OF_CHANNEL = {*CHANNEL_FIELDS, "report_snr_db"}


class _Link(NamedTuple):
    """One link of a trace: its values in the columns of `--by`, its packets, and notes on them."""

    label: tuple[object, ...]
    recording: Recording
    notes: list[Note]


def trace_row(
    request: Request,
    defaults: Mapping[str, object],
    report: Callable[[int, int], None],
) -> PlannedRows:
    """The row of a trace, or of each link. `defaults` are fields that the input may replace.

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
        by=request.by,
        report_column=request.report_column,
        on_columns=partial(contradicting_columns, link_options=link_options, subject="this run"),
        is_noted=names_an_option,
        on_progress=report,
    )
    is_covered = _covers_links(request, trace)
    link = link_of([scenario], rate_set)

    def recorded(samples: Trace) -> _Link:
        # The search for faults comes first, so that its arrays never stand beside the episode's.
        fault_notes = logging_faults(samples)
        episode, timing_notes = episode_of(
            samples,
            link,
            scenario.harq,
            np.random.default_rng(request.seed),
            rtt_ms=rtt_ms,
            report_age_ms=report_age_ms,
            report_noise_db=noise_db,
        )
        return _Link(samples.labels[0], Recording(scenario, episode), [*timing_notes, *fault_notes])

    links, notes_on_links = _playable_links(trace, recorded)
    notes = [*loaded.notes, *warnings_last(trace.notes), *notes_on_links]
    if replaced:
        notes.append(Note.unused(f"The trace takes the place of {', '.join(replaced)}."))
    notes += _notes_on_the_trace(trace, scenario)

    given = {**scenario.given, "report_age_ms": report_age_ms}
    if noise_db:
        given[_NOISE] = noise_db
    recordings = [one.recording for one in links]
    sources = [recordings] if is_covered else [[recording] for recording in recordings]
    labels = {} if is_covered else _link_columns(trace, links, given)
    labels |= {name: value_column([value] * len(sources)) for name, value in given.items()}

    digest = hashlib.sha256(json.dumps([given, link_options.describe()]).encode())
    if trace.by:
        digest.update(json.dumps([is_covered, len(links)]).encode())
    for episode in (recording.recorded for recording in recordings):
        for array in (episode.time_s, episode.snr_db, episode.report_time_s, episode.report_db):
            digest.update(np.ascontiguousarray(array).data)
    return PlannedRows(
        rate_set=rate_set,
        sources=sources,
        fields=[given] * len(sources),
        case_of_row=np.arange(len(sources)),
        labels=labels,
        notes=tuple(notes),
        paths=loaded.paths,
        fingerprint=digest.hexdigest(),
    )


def _covers_links(request: Request, trace: Trace) -> bool:
    """Whether one setting must serve all links of the trace.

    Raises:
        InputError: if `--cover` names other columns than `--by`, or each link would have thresholds
            of its own.
    """
    remedy = f"For one setting that serves them all, give --cover {quoted(','.join(trace.by))}."
    if not request.cover:
        if len(trace.labels) > 1 and (request.shape or request.save_thresholds):
            flag = "--shape" if request.shape else "--save-thresholds"
            raise InputError(f"{flag}: a stack has one set of thresholds for all links. {remedy}")
        return False
    covered = ",".join(column_names(request.cover))
    named = {header_key(name) for name in covered.split(",")}
    if named != set(map(header_key, ",".join(trace.by).split(","))):
        raise InputError(f"--cover: {quoted(covered)} is not what tells the links apart. {remedy}")
    return True


def _playable_links(
    trace: Trace, recorded: Callable[[Trace], _Link]
) -> tuple[list[_Link], list[Note]]:
    """The links of a trace, and notes on them. One that cannot be played gets a warning.

    Raises:
        InputError: if none can be played.
    """
    links, refusals = [], []
    for samples in trace.groups():
        if not len(samples):
            refusals.append(f"{samples.name}: no row has both a time and an SNR.")
            continue
        try:
            links.append(recorded(samples))
        except InputError as error:
            refusals.append(str(error))
    if not links:
        raise InputError(refusals[0])
    # The links mostly share their timing, so only the warnings of the later ones are said.
    notes = links[0].notes + [note for link in links[1:] for note in link.notes if note.warns]
    if refusals:
        left_out = f"{counted(len(refusals), 'link')} of {len(trace.labels):,}"
        notes.append(Note.unused(f"Left out {left_out}. The first: {refusals[0]}", warns=True))
    return links, notes


def _link_columns(
    trace: Trace, links: Sequence[_Link], given: Mapping[str, Value]
) -> dict[str, object]:
    """The columns of `--by`, with a cell for each link."""
    columns: dict[str, object] = {}
    for position, header in enumerate(trace.by):
        if header in given:
            raise InputError(
                f"--by: the result has a column {quoted(header)} of its own. Rename it."
            )
        columns[header] = to_arrow([link.label[position] for link in links])
    return columns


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
        yield Note.advice("Reports are one round old. For another age, give --report-age-ms.")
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
