"""What a controller was built for and what it promises, in words.

The terminal, the JSON, the header and the page all take these sentences, so that they agree. Every
figure in them comes from the controller's own constants.
"""

from collections.abc import Iterator

from harqopt._notes import Note
from harqopt._text import counted
from harqopt.analytics.closed_loop.controller import tuning
from harqopt.analytics.closed_loop.controller.spec import DEBT_DB, ONE, STATE_MEMBERS
from harqopt.results.assumptions import modem_assumption
from harqopt.results.policy.adaptive.link import range_text
from harqopt.results.policy.adaptive.record import AdaptiveRecord
from harqopt.results.policy.cqi import CqiTable
from harqopt.scenarios.limits import LIMITS

# Each member of a terminal's state is a 64-bit integer.
STATE_BYTES = 8 * len(STATE_MEMBERS)
# The promise is worked out for this debt as an example. Most channels stay below it.
_EXAMPLE_DEBT_DB = 2
# At this target and below, a connection ends before its losses could correct the tables.
_UNSTEERED_TARGET = 1e-5
_RANGE_WORDS = {
    "snr_db": "a mean report of {} dB",
    "m": "m of {}",
    "doppler_hz": "a Doppler shift of {} Hz",
}


def summary(policy: AdaptiveRecord) -> Iterator[str]:
    """What was built, in a few lines."""
    indices = policy.spec.arrays.indices
    yield (
        f"A controller for {policy.rate_set.name}, index {indices.min()} to {indices.max()}, under "
        f"the modem {policy.modem}: up to {counted(policy.rounds, 'round')}, {policy.rtt_ms:g} ms "
        f"apart, on reports from {policy.report_age_ms:g} ms old."
    )
    yield f"Limits: {limits_text(policy)}."
    yield f"Channels: {channels_text(policy)}."
    yield f"Size: {size_text(policy)}."


def limits_text(policy: AdaptiveRecord) -> str:
    limits = policy.limits.items()
    return ", ".join(f"{LIMITS[name].label} at most {value:g}" for name, value in limits)


def channels_text(policy: AdaptiveRecord) -> str:
    """The channels that it is for, as a phrase."""
    spans = policy.narrowed.items()
    parts = [_RANGE_WORDS[name].format(range_text(*span)) for name, span in spans]
    if not parts:
        return "any, as it learns the mean, the fading and the speed from the reports"
    return f"only those with {', '.join(parts)}"


def size_text(policy: AdaptiveRecord) -> str:
    kilobytes = policy.spec.table_bytes / 1000
    return f"{kilobytes:.3g} kB of tables, and {STATE_BYTES} bytes for each terminal"


def promises(policy: AdaptiveRecord) -> Iterator[str]:
    """What it promises, what it does from a cold start, and where it promises nothing."""
    if "outage_target" in policy.limits:
        yield _promise_on_losses(policy)
    yield from _promises_on_other_limits(policy)
    yield (
        "Not counted: failures at the lowest MCS before any report, after "
        f"{tuning.OUTAGE_LOSSES} losses in a row, or once the debt is "
        f"{tuning.LOWEST_RATE_DEBT / DEBT_DB:g} dB; any while it estimates the mean to be over "
        f"{tuning.BEYOND_EDGE / ONE:g} dB below where the lowest MCS keeps the limits; and any "
        f"once the debt is {tuning.MAX_DEBT / DEBT_DB:g} dB."
    )
    cold_db = tuning.COLD_MARGIN / ONE + policy.spec.constants.first_debt / DEBT_DB
    yield (
        f"Cold start: it assumes deep fading, and backs off by {cold_db:.2g} dB at first. Over "
        "short connections the limits rest on its tables, and are not proved."
    )
    cases = ["for single packets", "where no rule that always sends can keep the limits"]
    if policy.narrowed:
        cases.append("on channels outside its ranges")
    yield f"No promise: {'; '.join(cases)}."


def _promise_on_losses(policy: AdaptiveRecord) -> str:
    """The bound that follows from summing the debt's updates, and the packets that it takes.

    With L losses in N packets the debt is at least L step - N repaid. So

        L ≤ N repaid / step + debt / step,

    which is within N target from N = debt / (step target - repaid) on.
    """
    constants, target = policy.spec.constants, policy.limits["outage_target"]
    step = constants.loss_step
    debt = _EXAMPLE_DEBT_DB * DEBT_DB
    text = (
        f"Promise: each loss backs a terminal off by {step / DEBT_DB:.2g} dB, a debt that packets "
        f"repay. So of its N packets at most {constants.loss_repaid / step:.3g} N are lost, plus "
        f"{DEBT_DB / step:.3g} for each dB of debt."
    )
    spare = step * target - constants.loss_repaid
    if spare > 0:
        packets = float(f"{debt / spare:.2g}")
        text += (
            f" At a debt of {_EXAMPLE_DEBT_DB} dB, that assures the target from about "
            f"{packets:,.0f} packets on."
        )
    if policy.number("nack_error"):
        text += " Packets whose NACK is taken for an ACK count by their expected number."
    return text


def _promises_on_other_limits(policy: AdaptiveRecord) -> Iterator[str]:
    constants = policy.spec.constants
    debts = {
        "first_outage_target": ("first NACK", constants.first_step, constants.first_repaid),
        "max_mean_rounds": ("retransmission", constants.repeat_step, constants.repeat_repaid),
    }
    for name, (failure, step, repaid) in debts.items():
        if name in policy.limits and step:
            yield (
                f"Promise: each {failure} backs a terminal off by {step / DEBT_DB:.2g} dB, a debt "
                f"that packets repay. So its N packets have at most {repaid / step:.3g} N "
                f"{failure}s, plus {DEBT_DB / step:.3g} for each dB of debt."
            )


def warnings(policy: AdaptiveRecord) -> Iterator[Note]:
    """A warning if the target is too low for the promise to be of use."""
    target = policy.limits.get("outage_target", 1.0)
    if target <= _UNSTEERED_TARGET:
        yield Note.caveat(
            f"at a target of {target:g}, losses are too rare to steer by. The target then rests on "
            "the tables and on the first back-off, so an unknown channel or receiver can break it.",
            warns=True,
        )


def snr_meaning(policy: AdaptiveRecord) -> str:
    """Which SNR the controller takes."""
    meaning = (
        "Each report of the instantaneous SNR, never an average over time, with the time at which "
        "it was measured: at a power offset of 0 dB, before any gap is taken off."
    )
    if policy.fading.is_tdl or policy.number("rx_antennas") > 1:
        return f"{meaning} It is the SINR of a layer, after the equaliser."
    return meaning


def assumptions(policy: AdaptiveRecord) -> Iterator[str]:
    """What its tables rest on, and what it expects of the scheduler."""
    yield modem_assumption(policy.modem)
    yield (
        "Its tables are for flat Nakagami fading with the Jakes correlation. Reports choose among "
        "them, and the ACKs correct the choice on any other channel or receiver."
    )
    yield (
        f"The scheduler sends up to {counted(policy.rounds, 'round')}, tells it the answer to "
        "each, and has its own outer loop turned off."
    )
    yield CqiTable.of(policy.rate_set).meaning
