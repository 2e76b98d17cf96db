"""The calls of a controller, as the C header has them. Both give equal states after every call.

A choice reads the table of the estimated class at the level

    mean + bias - back-off,

where the back-off is the largest debt, plus margins for a cold start and for losses in a row. Each
loss adds a step to its debt, and each packet repays a little less than the target's share of that
step. So N packets lose at most that share of N, plus the debt over the step, as long as the debt is
below its cap and counts every loss. The limits on the first BLER and on the rounds have like debts.

A choice's *ticket* goes with the packet, and tells its feedback what was expected of it.
"""

from harqopt._numba.compiled import compiled
from harqopt.analytics.closed_loop.controller import estimators, tuning
from harqopt.analytics.closed_loop.controller.spec import (
    CQIS,
    DEBT_DB,
    FAILURE_CODES,
    ONE,
    TICKS,
    Constants,
)
from harqopt.analytics.closed_loop.controller.state import (
    State,
    Tables,
    divided,
    is_earlier,
    ticks_between,
    times,
    within,
)
from harqopt.analytics.closed_loop.controller.tuning import (
    ACK,
    EXPECTED_BITS,
    IS_CHOICE,
    IS_IN_CELL,
    IS_LOWEST_RATE,
    TEACHES_BIAS,
)


@compiled(inline=True)
def report(
    constants: Constants, tables: Tables, state: State, time_us: int, snr_tenths_db: int
) -> None:
    """Take a report that was measured at `time_us`. One older than the latest is ignored."""
    if state.samples and is_earlier(time_us, state.report_us):
        return
    tenths = within(snr_tenths_db, tuning.MIN_REPORT_TENTHS, tuning.MAX_REPORT_TENTHS)
    state.report, state.report_us = divided(tenths * ONE, 10), time_us
    if not state.samples:
        estimators.start(state)
        return
    gap = ticks_between(state.sample_us, time_us, constants.step_us)
    if gap >= tuning.MIN_SAMPLE_TICKS:
        estimators.add_sample(constants, tables, state, gap)


@compiled(inline=True)
def report_cqi(constants: Constants, tables: Tables, state: State, time_us: int, cqi: int) -> None:
    report(constants, tables, state, time_us, tables.cqi_tenths_db[within(cqi, 0, CQIS - 1)])


@compiled(inline=True)
def _while_cold(state: State, value: int) -> int:
    """What is left of a value that fades after a cold start."""
    return int(value * tuning.COLD_PACKETS // (tuning.COLD_PACKETS + state.packets))


@compiled(inline=True)
def back_off(constants: Constants, state: State) -> int:
    other_debt = max(state.first_nack_debt, state.repeat_debt)
    debt = max(state.loss_debt + constants.first_debt, other_debt)
    debt += max(max(state.loss_debt, other_debt) - tuning.STEEP_DEBT, 0)
    cold = _while_cold(state, tuning.COLD_MARGIN)
    return int(debt // (DEBT_DB // ONE) + cold + tuning.LOSS_MARGIN * state.losses_in_a_row)


@compiled(inline=True)
def choose(constants: Constants, tables: Tables, state: State, time_us: int) -> tuple[int, int]:
    """The position among the candidates for a first round at `time_us`, and its ticket."""
    if not state.samples:
        return constants.lowest, IS_CHOICE | IS_LOWEST_RATE
    speed = state.speed
    if state.is_unresolved:
        speed = min(speed + tuning.FREE_CREDIT + state.credit // DEBT_DB, constants.speeds - 1)
    ticket = IS_CHOICE
    edge = tables.cell_edges[state.order * constants.speeds + speed]
    if state.mean + state.bias >= edge - tuning.BEYOND_EDGE:
        ticket |= IS_IN_CELL

    row, from_report = _row(constants, tables, state, speed, time_us)
    backed_off = back_off(constants, state)
    level_db = estimators.local_mean(state) + from_report + state.bias - backed_off
    above_lowest = level_db - constants.lowest_level
    if above_lowest < 0 or state.losses_in_a_row >= tuning.OUTAGE_LOSSES:
        return constants.lowest, ticket | IS_LOWEST_RATE
    level = min(above_lowest // constants.level_step, constants.levels - 1)
    at = 2 * ((state.order * constants.rows + row) * constants.levels + level)
    candidate, code = int(tables.entries[at]), int(tables.entries[at + 1])

    if candidate == constants.lowest:
        ticket |= IS_LOWEST_RATE
    if state.losses_in_a_row < tuning.UNSURE_LOSSES:
        # The entry expects its failures at its own level, and the channel is better than that.
        fall = times(backed_off, tuning.FAILURES_PER_DB)
        expected = constants.rounds * code * code * ONE // (FAILURE_CODES * FAILURE_CODES)
        ticket |= TEACHES_BIAS | expected * ONE // (ONE + fall + times(fall, fall) // 2)
    return candidate, ticket


@compiled(inline=True)
def _row(
    constants: Constants, tables: Tables, state: State, speed: int, time_us: int
) -> tuple[int, int]:
    """The row for the latest report, and what its distance from that row adds to the level."""
    ageing = max(state.ageing, tables.ageings[speed] if state.is_unresolved else 1)
    age = ticks_between(state.report_us, time_us, constants.step_us)
    decorrelation = state.noise + ageing * age * age // (TICKS * TICKS)
    freshest = int(tables.freshest[speed])
    kind = freshest if state.pairs >= tuning.MIN_PAIRS else constants.decorrelations
    while kind < constants.decorrelations and decorrelation > tables.decorrelation_edges[kind]:
        kind += 1
    first_row = tables.first_rows[speed] + (kind - freshest) * constants.reports
    if kind == constants.decorrelations:
        return first_row, 0

    deviation = estimators.denoised(state, state.report - estimators.local_mean(state))
    centres = state.order * constants.reports
    nearest = 0
    for row in range(1, constants.reports):
        both = tables.row_centres[centres + row - 1] + tables.row_centres[centres + row]
        nearest += 2 * deviation > both
    slopes = (state.order * constants.decorrelations + kind) * constants.reports
    distance = deviation - tables.row_centres[centres + nearest]
    return first_row + nearest, times(distance, tables.row_slopes[slopes + nearest])


@compiled(inline=True)
def sent(constants: Constants, tables: Tables, ticket: int, chosen_index: int, index: int) -> int:
    """The ticket of a packet that was sent with `index`. Another rate teaches the bias nothing.

    A choice of the lowest rate stays one, since backing off could not have lowered what was sent.
    """
    if index == chosen_index or not ticket & IS_CHOICE:
        return ticket
    ticket &= IS_CHOICE | IS_IN_CELL | IS_LOWEST_RATE
    return ticket | IS_LOWEST_RATE if index == tables.indices[constants.lowest] else ticket


@compiled(inline=True)
def feedback(constants: Constants, state: State, ticket: int, round_: int, ack: int) -> None:
    """Take the answer to a round, counted from 1. A round beyond the last is ignored."""
    if not ticket & IS_CHOICE or not 1 <= round_ <= constants.rounds:
        return
    if ticket & TEACHES_BIAS and state.losses_in_a_row < tuning.OUTAGE_LOSSES:
        surplus = 0 if ack == ACK else -ONE
        if round_ == 1:
            expected = ticket & EXPECTED_BITS
            leak = times(min(expected, tuning.LEAKING_FAILURES), tuning.LEAK_PER_DB)
            surplus += expected - times(state.bias, leak)
        step = tuning.BIAS_STEP + _while_cold(state, tuning.COLD_BIAS_STEP)
        bias = state.bias + times(surplus, step)
        state.bias = within(bias, tuning.MIN_BIAS, tuning.MAX_BIAS)
    elif ticket & IS_LOWEST_RATE and round_ == 1 and ack == ACK and state.bias < 0:
        # Below the lowest level nothing is expected, and yet the bias must find its way back.
        state.bias += tuning.BIAS_STEP

    if ack == ACK:
        _end_packet(constants, state)
        state.losses_in_a_row = 0
        return
    if _is_charged(state, ticket, state.loss_debt):
        state.loss_debt += constants.unheard_loss_step
    if round_ == 1 and _is_charged(state, ticket, state.first_nack_debt):
        state.first_nack_debt += constants.first_step
    if round_ == constants.rounds:
        drop(constants, state, ticket)
    elif _is_charged(state, ticket, state.repeat_debt):
        state.repeat_debt += constants.repeat_step


@compiled(inline=True)
def drop(constants: Constants, state: State, ticket: int) -> None:
    """Take the loss of a packet."""
    if not ticket & IS_CHOICE:
        return
    if _is_charged(state, ticket, state.loss_debt):
        state.loss_debt += constants.loss_step
        state.credit = max(state.credit - tuning.CREDIT_PER_LOSS, 0)
    else:
        state.excused = min(state.excused + constants.loss_step, tuning.MAX_EXCUSED)
    _end_packet(constants, state)
    state.losses_in_a_row = min(state.losses_in_a_row + 1, tuning.OUTAGE_LOSSES)


@compiled(inline=True)
def _is_charged(state: State, ticket: int, debt: int) -> bool:
    """Whether a failure adds to a debt: only if backing off might avoid its like.

    Packets above the lowest rate count in an outage too. Where many are under way at once, an
    ordinary fade loses long runs of them.
    """
    if not ticket & IS_IN_CELL:
        return False
    if ticket & IS_LOWEST_RATE:
        is_outage = state.losses_in_a_row >= tuning.OUTAGE_LOSSES
        return not is_outage and debt < tuning.LOWEST_RATE_DEBT
    return debt < tuning.MAX_DEBT


@compiled(inline=True)
def _end_packet(constants: Constants, state: State) -> None:
    state.packets = min(state.packets + 1, tuning.MAX_COUNT)
    for_excused = min(constants.loss_repaid // 2, state.excused)
    state.excused -= for_excused
    repaid = constants.loss_repaid - for_excused
    if state.loss_debt > tuning.STEEP_DEBT:
        repaid -= repaid // tuning.STEEP_PARTS
    state.loss_debt = max(state.loss_debt - repaid, -constants.first_debt)
    state.first_nack_debt = max(state.first_nack_debt - constants.first_repaid, 0)
    state.repeat_debt = max(state.repeat_debt - constants.repeat_repaid, 0)
    if state.is_unresolved:
        state.credit = min(state.credit + constants.credit_step, tuning.MAX_CREDIT)
