"""What a receiver or its log has done to a trace, in sentences that name the rows.

`fit` describes the fading, so it leaves odd samples out. `replay` shows what a link would do with
the log, as `lookup` does, so it plays them.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from harqopt._arrays import FloatArray
from harqopt._text import counted
from harqopt.analytics.traces.estimators.influence import sample_dominating_m, sample_dominating_rho
from harqopt.analytics.traces.estimators.odd_samples import Oddity, OddRun, odd_runs
from harqopt.analytics.traces.estimators.samples import resolution_of
from harqopt.scenarios.traces.trace import Trace

# A message gives the rows of at most this many runs of one kind.
_MAX_NAMED = 5
# More dropouts than this are part of the channel, unless they are rare. A fit without them would
# miss the losses that they cause at a usual target.
_FEW_DROPOUTS = 3
# Dropouts are rare if they take less than this share of the samples.
_RARE_DROPOUTS = 1e-3
# A receiver clips if its lowest or highest SNR has more than this share of the samples, and over
# twice as many as the next value.
_CLIPPED_SHARE = 0.02
# A log holds old values if this share of them repeat, and yet its changes are large.
_HELD_SHARE = 0.3
# Changes are large if most exceed this many steps of the rounding. Rounding alone also repeats
# values, but then they change by single steps.
_JUMP_STEPS = 1.5
# SNRs that show no rounding count as rounded to this step.
_MIN_STEP_DB = 0.02
# Clipping and holding each need this many changes. Fewer may be the steps of a steady SNR.
_MIN_CHANGES = 5

_FINDINGS = {
    Oddity.SPIKE: "The SNR leaps far above its neighbours",
    Oddity.DROPOUT: "The SNR drops far below its neighbours, more abruptly than a fade,",
    Oddity.STUCK: "The SNR is stuck at one value",
    Oddity.STEP: "The level steps far more abruptly than it fades",
}
_ADVICE_IN_FIT = {
    Oddity.SPIKE: "If that is no measurement, empty the cells.",
    Oddity.DROPOUT: (
        "If that is no measurement, empty the cells. If it is, the link loses rounds that the fit "
        "does not show: replay the policy on this trace."
    ),
    Oddity.STUCK: (
        "If the receiver stalled, empty the cells. If the terminal stood still, the fit does not "
        "hold there."
    ),
    Oddity.STEP: (
        "The local mean cannot follow that, which lowers m. Empty the cells that are no "
        "measurement, or fit the parts apart, with --by."
    ),
}
_EFFECT_IN_REPLAY = {
    Oddity.SPIKE: "lifts reports and trailing means",
    Oddity.DROPOUT: "costs packets",
    Oddity.STUCK: "adds packets that meet no fading",
    Oddity.STEP: "misleads the rules for a while",
}


def screened_for_fit(trace: Trace) -> tuple[Trace, list[str]]:
    """A trace of one group without its spikes, dropouts and stuck values; and warnings of them.

    Steps in the level, and dropouts that are common, get a warning and stay in the trace.
    """
    is_kept = np.ones(len(trace), dtype=bool)
    warnings = []
    for kind, runs in _odd_runs_by_kind(trace).items():
        samples = sum(len(run) for run in runs)
        is_common = len(runs) > _FEW_DROPOUTS and samples > _RARE_DROPOUTS * len(trace)
        if kind is Oddity.STEP:
            advice = _ADVICE_IN_FIT[kind]
        elif kind is Oddity.DROPOUT and is_common:
            advice = (
                "That is too common to leave out, and lowers m and rho. If it is no "
                "measurement, empty the cells."
            )
        else:
            for run in runs:
                is_kept[run.start : run.stop] = False
            advice = f"Left out {counted(samples, 'sample')}. {_ADVICE_IN_FIT[kind]}"
        warnings.append(f"{_finding(trace, runs)} {advice}")
    screened = trace if is_kept.all() else trace.only(is_kept)
    return screened, warnings


def dominant_rows(trace: Trace, gain: FloatArray) -> Iterator[str]:
    """Warnings of single samples that dominate a fit. `gain` is the trace over its local mean."""
    names_by_sample: dict[int, list[str]] = {}
    for name, sample in (("m", sample_dominating_m(gain)), ("rho", sample_dominating_rho(gain))):
        if sample is not None:
            names_by_sample.setdefault(sample, []).append(name)
    for sample, names in names_by_sample.items():
        yield (
            f"The SNR in row {trace.row_of(sample)} ({trace.snr_db[sample]:.3g} dB) alone decides "
            f"much of {' and '.join(names)}. Empty the cell if it is no measurement, or else "
            "record for longer."
        )


def distortions_of_fit(snr_db: FloatArray) -> list[str]:
    """Warnings of a receiver that clips, and of a log that repeats its measurements."""
    warnings = [f"{finding} That makes m too high." for finding in _clipping(snr_db).values()]
    if finding := _holding(snr_db):
        warnings.append(f"{finding}, which distorts rho. Keep one row for each measurement.")
    return warnings


def warnings_of_replay(trace: Trace) -> Iterator[str]:
    """Warnings of all that may decide a replay, and is no fading."""
    for kind, runs in _odd_runs_by_kind(trace).items():
        yield (
            f"{_finding(trace, runs)} That is replayed as logged, and {_EFFECT_IN_REPLAY[kind]}. "
            "Empty the cells that are no measurement, and replay again."
        )
    if finding := _clipping(trace.snr_db).get("lowest"):
        yield f"{finding} Deeper fades, and their losses, go unseen: log a wider range."
    if finding := _holding(trace.snr_db):
        yield (
            f"{finding}, so reports look fresher than they are, and rounds more alike. Keep one "
            "row for each measurement."
        )


def _odd_runs_by_kind(trace: Trace) -> dict[Oddity, list[OddRun]]:
    by_kind: dict[Oddity, list[OddRun]] = {}
    for run in odd_runs(trace.time_s, trace.snr_db, trace.stretch_bounds):
        by_kind.setdefault(run.kind, []).append(run)
    return by_kind


def _finding(trace: Trace, runs: Sequence[OddRun]) -> str:
    """A sentence on some runs of one kind, with the rows of the first few."""
    places = ", ".join(_place(trace, run) for run in runs[:_MAX_NAMED])
    if len(runs) > _MAX_NAMED:
        places += f" and {counted(len(runs) - _MAX_NAMED, 'more place')}"
    return f"{_FINDINGS[runs[0].kind]} in {places}."


def _place(trace: Trace, run: OddRun) -> str:
    """The rows of a run, with the size of its step or with its most extreme value."""
    first, last = trace.row_of(run.start), trace.row_of(run.stop - 1)
    rows = f"row {first}" if len(run) == 1 else f"rows {first} to {last}"
    values_db = trace.snr_db[run.start : run.stop]
    if run.kind is Oddity.STEP:
        return f"{rows} ({values_db[-1] - values_db[0]:+.3g} dB)"
    extreme_db = values_db.max() if run.kind is Oddity.SPIKE else values_db.min()
    return f"{rows} ({extreme_db:.3g} dB)"


def _holding(snr_db: FloatArray) -> str:
    """The start of a sentence, if most measurements are logged several times."""
    changes = snr_db[1:] != snr_db[:-1]
    change_count = np.count_nonzero(changes)
    held = 1 - change_count / max(len(changes), 1)
    if held <= _HELD_SHARE or change_count < _MIN_CHANGES:
        return ""
    step_db = max(resolution_of(snr_db), _MIN_STEP_DB)
    if np.median(np.abs(np.diff(snr_db)[changes])) <= _JUMP_STEPS * step_db:
        return ""
    return f"{held:.0%} of the SNRs repeat the one before: the log is quicker than the measurement"


def _clipping(snr_db: FloatArray) -> dict[str, str]:
    """A sentence for the "lowest" and the "highest" SNR, where the samples pile up there."""
    findings = {}
    for name, extreme in (("lowest", np.min), ("highest", np.max)):
        is_extreme = snr_db == extreme(snr_db)
        count = np.count_nonzero(is_extreme)
        if count <= _CLIPPED_SHARE * len(snr_db):
            continue
        if np.count_nonzero(np.diff(is_extreme)) < _MIN_CHANGES:
            continue
        count_of_next_value = np.count_nonzero(snr_db == extreme(snr_db[~is_extreme]))
        if count > 2 * count_of_next_value:
            findings[name] = (
                f"The receiver seems to clip: {count / len(snr_db):.0%} of the samples have its "
                f"{name} SNR, {extreme(snr_db):.3g} dB."
            )
    return findings
