"""What a verification assumed, and its verdict, in words."""

import math
from collections.abc import Iterator, Sequence

from harqopt._notes import Note
from harqopt._text import counted
from harqopt.analytics.fading.jakes import has_jakes_form
from harqopt.optimizer.verify.checks import (
    CONFIDENCE,
    LOSSES_TO_RESOLVE,
    Check,
    CheckedSnr,
    Verdict,
)
from harqopt.scenarios import RateSet
from harqopt.scenarios.radio import ModemKind


def notes_on(points: Sequence[CheckedSnr], rate_set: RateSet, sizes: set[int]) -> Iterator[Note]:
    """`sizes` are those of the packets on the bit-level link; none in a plain simulation."""
    models = [point.scenario.propagation for point in points]
    drawn = {
        has_jakes_form(link.m)
        for point in points
        for link in point.scenario.propagation.links
        if point.scenario.approximate and link.doppler_delay is not None
    }
    if True in drawn:
        yield Note.assumption(
            "Links whose rho comes from a speed are simulated with the true Jakes correlation."
        )
    if False in drawn:
        yield Note.caveat(
            "Jakes fading needs 2m to be an integer. Moving links with another m are simulated "
            "with the policy's constant rho, so that approximation itself is not checked."
        )
    if not models:
        return
    modem = models[0].modem
    if not sizes:
        if modem is ModemKind.NR:
            yield Note.assumption(
                "Packets are decoded by the nr model. --bit-level checks that model too."
            )
        return
    bits = " to ".join(f"{size:,}" for size in sorted({min(sizes), max(sizes)}))
    link = f"Packets of {bits} bits go through the NR LDPC link"
    if modem is ModemKind.IDEAL:
        yield Note.assumption(f"{link}; --block-bits sets their size.")
        if rate_set.calibrated or any(model.snr_gap_db for model in models):
            yield Note.assumption(
                "The link has its own distance from capacity, so the policy's snr_gap_db and "
                "awgn_snr_db are not applied to it."
            )
    else:
        loss = ", less the policy's snr_gap_db" * any(model.snr_gap_db for model in models)
        yield Note.assumption(f"{link}{loss}.")
        if modem is not ModemKind.NR:
            yield Note.caveat("That link is not your modem: the policy's BLER curves play no part.")
    yield Note.assumption(
        "The intervals take the link to have no error floor far above its waterfall."
    )


def summary(checks: Sequence[Check], packets: int) -> str:
    """The verdict in a line. `packets` is the most that a check could take."""
    if not checks:
        return "Nothing to check: the policy has no rate at any SNR."
    bit_level = any(check.block_bits for check in checks)
    effort = f"{counted(packets, 'packet')} each"
    if bit_level:
        played = sum(check.packets or 0 for check in checks)
        effort = f"{counted(played, 'packet')} on the bit-level link"
    among = f"{counted(len(checks), 'check')} ({effort})"
    if broken := [check for check in checks if check.verdict is Verdict.VIOLATION]:
        first = max(broken, key=lambda check: check.low / max(check.promised, 1e-300))
        over_limit = first.low > first.promised
        what = (
            f"{first.limit} {first.promised:g}"
            if over_limit
            else f"the recorded {first.recorded:.3g}"
        )
        model = first.point.scenario.propagation
        where = f"{'a report of ' * model.on_reports}{first.point.snr_db:g} dB"
        optimistic = first.block_bits and model.modem is ModemKind.IDEAL
        return (
            f"Verdict: violation in {len(broken):,} of {among}. Index "
            f"{first.point.interval.rate_index} at {where} gives "
            f"{first.simulated:.3g} (at least {first.low:.3g}), above {what}."
            + (" Build the policy with --modem nr." if optimistic else "")
        )
    if unsettled := [check for check in checks if check.verdict is Verdict.NOT_RESOLVED]:
        least = min(check.allowance for check in unsettled)
        needed = max(LOSSES_TO_RESOLVE / least, 2 * packets) if least else math.inf
        advice = f"{max(10 * packets, 1000)}" if bit_level else f"{needed:.0e}"
        remedy = f" Try --packets {advice}." if least else ""
        return f"Verdict: not resolved in {len(unsettled):,} of {among}: too few packets.{remedy}"
    return f"Verdict: passed all {among}, at a joint confidence of {CONFIDENCE:.1%}."
