"""What the reports say of the channel: its mean, how deep it fades, how fast, and their noise.

The variance of the reports gives the Nakagami order. The change between two samples, as a share of
that variance, gives their decorrelation l. At short times l = noise + ageing · time², so the
changes over one gap and over two tell the noise from the speed.
"""

from harqopt._numba.compiled import compiled
from harqopt.analytics.closed_loop.controller import tuning
from harqopt.analytics.closed_loop.controller.spec import (
    ONE,
    SHARE_STEPS,
    TICKS,
    Constants,
)
from harqopt.analytics.closed_loop.controller.state import (
    State,
    Tables,
    averaged,
    divided,
    times,
    within,
)


@compiled(inline=True)
def start(state: State) -> None:
    """Take the latest report as the first sample."""
    state.samples = state.mean_samples = 1
    state.mean = state.sample = state.report
    state.sample_us = state.report_us
    state.drift_power = tuning.FIRST_DRIFT_POWER


@compiled(inline=True)
def add_sample(constants: Constants, tables: Tables, state: State, gap: int) -> None:
    """Take the latest report as a sample, `gap` ticks after the last one.

    In an outage the estimates rest, so that they are still right when it ends.
    """
    state.samples += 1
    if state.samples > tuning.MAX_COUNT:
        state.samples -= tuning.SAMPLES_PER_CLASS
    if state.losses_in_a_row < tuning.OUTAGE_LOSSES:
        _track_mean(tables, state, gap)
        _track_change(state, gap)
    state.earlier_sample, state.earlier_gap = state.sample, gap
    state.sample, state.sample_us = state.report, state.report_us
    if state.samples % tuning.SAMPLES_PER_CLASS == 0:
        _classify(constants, tables, state)


@compiled(inline=True)
def _track_mean(tables: Tables, state: State, gap: int) -> None:
    window = tables.mean_windows[state.speed] // (2 if gap >= tuning.SPARSE_TICKS else 1)
    state.mean_samples = min(state.mean_samples + 1, window)
    deviation = within(state.report - state.mean, -tuning.MAX_FALL, tuning.MAX_RISE)
    state.mean += divided(deviation, state.mean_samples)
    count = min(state.samples - 1, tuning.VARIANCE_WINDOW)
    state.variance = averaged(state.variance, times(deviation, deviation), count)

    drift = within(state.report - state.mean, -tuning.MAX_DRIFT, tuning.MAX_DRIFT)
    state.drift = averaged(state.drift, drift, tuning.DRIFT_WINDOW)
    if times(state.drift, state.drift) > tuning.JUMP_RATIO * state.drift_power + ONE:
        if state.drift < 0 and state.loss_debt < tuning.JUMP_DEBT:
            state.loss_debt += tuning.JUMP_DEBT
        state.mean += state.drift
        state.drift, state.mean_samples = 0, tuning.DRIFT_WINDOW
        state.packets = 0
    power = times(state.drift, state.drift)
    state.drift_power = averaged(state.drift_power, power, count + tuning.DRIFT_PRIOR_SAMPLES)


@compiled(inline=True)
def _change(earlier: int, later: int) -> int:
    return min(times(later - earlier, later - earlier) // 2, tuning.MAX_CHANGE)


@compiled(inline=True)
def _is_usual(state: State, gap: int) -> bool:
    return bool(state.usual_gap <= 2 * gap and gap <= 2 * state.usual_gap)


@compiled(inline=True)
def _track_change(state: State, gap: int) -> None:
    """Average the change over the usual gap. Pauses in the traffic are left out."""
    if state.samples == 2 or (state.pairs < tuning.MIN_PAIRS and 2 * gap < state.usual_gap):
        state.usual_gap, state.pairs = gap, 0
    reach = state.usual_gap // tuning.GAP_WINDOW
    state.usual_gap = within(gap, state.usual_gap - reach, state.usual_gap + reach)
    if not _is_usual(state, gap):
        return

    state.pairs = min(state.pairs + 1, tuning.CHANGE_WINDOW)
    change = _change(state.sample, state.report)
    state.change = averaged(state.change, change, state.pairs)
    recent_pairs = min(state.pairs, tuning.RECENT_WINDOW)
    state.recent_change = averaged(state.recent_change, change, recent_pairs)
    state.gap_square = averaged(state.gap_square, gap * gap, state.pairs)
    if _is_usual(state, state.earlier_gap):
        change = _change(state.earlier_sample, state.report)
        state.double_change = averaged(state.double_change, change, max(state.pairs - 1, 1))

    was_fast = state.change > times(state.variance, tuning.FAST_SHARE)
    has_stopped = state.recent_change < times(state.change, tuning.STOPPED_SHARE)
    if was_fast and has_stopped and state.pairs > 2 * tuning.RESTART_PAIRS:
        state.double_change = state.double_change * state.recent_change // state.change
        state.change, state.pairs = state.recent_change, tuning.RESTART_PAIRS


@compiled(inline=True)
def _order_of(constants: Constants, tables: Tables, variance: int) -> int:
    order = 0
    while order < constants.orders - 1 and variance < tables.variance_edges[order]:
        order += 1
    return order


@compiled(inline=True)
def _decorrelation(tables: Tables, order: int, change: int, variance: int) -> int:
    place = min(change * ONE // variance, ONE - 1) * SHARE_STEPS
    at = order * (SHARE_STEPS + 1) + place // ONE
    below, above = tables.decorrelation_of[at], tables.decorrelation_of[at + 1]
    return int(below + times(above - below, place % ONE))


@compiled(inline=True)
def _per_step(state: State, decorrelation: int) -> int:
    """The ageing that gives a decorrelation, less the noise, over the usual gap."""
    aged = within(decorrelation - state.noise, 0, tuning.MAX_DECORRELATION)
    return int(aged * TICKS * TICKS // max(state.gap_square, 1))


@compiled(inline=True)
def _classify(constants: Constants, tables: Tables, state: State) -> None:
    # Any variance beyond that of the deepest fading is slow, and would hide the change.
    seen = within(state.variance, tuning.MIN_VARIANCE, tables.variances[0])
    # Few samples span few fades. So the order and the speed take a variance that leans toward the
    # deepest fading, and the ageing takes the one that was seen. Each errs on its safe side.
    variance = seen
    if state.samples < tuning.VARIANCE_WINDOW:
        leaning = seen * state.samples + tables.variances[0] * tuning.PRIOR_SAMPLES
        variance = max(leaning // (state.samples + tuning.PRIOR_SAMPLES), tuning.MIN_VARIANCE)
    order = _order_of(constants, tables, variance)

    change = min(state.change, tuning.RECENT_RATIO * state.recent_change)
    double_change = state.double_change * change // max(state.change, 1)
    single = _decorrelation(tables, order, change, variance)
    double = _decorrelation(tables, order, double_change, variance)
    state.noise = 0
    if double < tuning.RESOLVED_DECORRELATION:
        noise = min(max(4 * single - double, 0) // 3, min(single, tuning.MAX_NOISE))
        # Few pairs cannot tell noise from chance.
        trust = state.pairs * ONE // (state.pairs + tuning.PRIOR_SAMPLES)
        trust = times(trust, trust)
        state.noise = times(noise, times(trust, trust))

    state.is_unresolved = single > tuning.RESOLVED_DECORRELATION
    state.ageing = _per_step(
        state, _decorrelation(tables, order, state.change, min(seen, variance))
    )
    least_ageing = _per_step(state, single)
    state.speed = 0
    while state.speed < constants.speeds - 1 and least_ageing > tables.ageing_edges[state.speed]:
        state.speed += 1
    state.order = _order_of(constants, tables, denoised(state, denoised(state, variance)))

    state.shadowing_share = 0
    of_fading = times(variance, tables.fading_drifts[state.speed])
    if state.samples >= tuning.SHADOWING_SAMPLES and state.drift_power > of_fading:
        state.shadowing_share = (state.drift_power - of_fading) * ONE // state.drift_power


@compiled(inline=True)
def local_mean(state: State) -> int:
    """The mean at present, which follows shadowing sooner than `state.mean` does."""
    return int(state.mean + times(state.drift, state.shadowing_share))


@compiled(inline=True)
def denoised(state: State, deviation: int) -> int:
    """A report's distance from the mean, less the share that noise has in it."""
    return divided(deviation * ONE, ONE + times(state.noise, tuning.NOISE_SHRINKAGE))
