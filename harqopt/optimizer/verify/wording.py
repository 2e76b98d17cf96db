"""What a verification assumed, and its verdict, in words."""

from collections.abc import Iterator, Sequence

from harqopt._notes import Note
from harqopt._text import counted
from harqopt.analytics.fading.jakes import has_jakes_form
from harqopt.optimizer.limits import TINY
from harqopt.optimizer.verify.checks import (
    CONFIDENCE,
    LOSSES_TO_RESOLVE,
    Check,
    CheckedAverage,
    Point,
    Verdict,
)
from harqopt.results.policy import Promise, Propagation
from harqopt.results.policy.scenario import fields_text
from harqopt.results.policy.table import choice_text
from harqopt.scenarios import RateSet
from harqopt.scenarios.link.options import ModemKind


def notes_on(points: Sequence[Point], rate_set: RateSet, sizes: set[int]) -> Iterator[Note]:
    """What is simulated, and what is not checked.

    `sizes` are those of the packets on the bit-level link. A plain simulation has none.
    """
    yield from _notes_on_the_promise(points)
    yield from _notes_on_motion(points)
    models = [point.scenario.propagation for point in points]
    if any(point.is_wideband for point in points):
        yield Note.assumption(
            "Wideband channels are drawn from their taps, more of them where packets may fail. "
            "Each packet meets every subcarrier and layer."
        )
    if sizes:
        yield from _notes_on_the_link(models, rate_set, sizes)
    elif models and models[0].modem is ModemKind.NR:
        yield Note.advice("Packets are decoded by the nr model. --bit-level checks that model too.")
    elif models and models[0].modem is ModemKind.SRSRAN:
        yield Note.caveat(
            "Packets are decoded by the srsran model, so that model itself is not checked."
        )


def _notes_on_the_promise(points: Sequence[Point]) -> Iterator[Note]:
    """Which promise is checked, unless it is the usual one, and how the reports are drawn."""
    if any(point.scenario.propagation.report_noise_db for point in points):
        yield Note.assumption("Reports have the Gaussian error of the policy's report_noise_db.")
    if not any(isinstance(point, CheckedAverage) for point in points):
        return
    yield Note.reading(f"The policy's promise is average. {Promise.AVERAGE.text}")
    unmet = [point.table.averages.unmet_text for point in points if point.table.averages]
    if text := next(filter(None, unmet), None):
        yield Note.violation(text, warns=True)


def _notes_on_motion(points: Sequence[Point]) -> Iterator[Note]:
    """Notes on the links for which a constant ρ stands in for a speed."""
    can_be_drawn = [
        has_jakes_form(link.m * point.scenario.propagation.rx_antennas)
        for point in points
        for link in point.scenario.propagation.links
        if point.scenario.approximate and link.doppler_delay is not None
    ]
    if any(can_be_drawn):
        yield Note.assumption(
            "Links whose rho comes from a speed are simulated with the true Jakes correlation."
        )
    if not all(can_be_drawn):
        yield Note.caveat(
            "Jakes fading needs 2m to be an integer. Moving links with another m are simulated "
            "with the policy's constant rho, so that approximation itself is not checked."
        )


def _notes_on_the_link(
    models: list[Propagation], rate_set: RateSet, sizes: set[int]
) -> Iterator[Note]:
    # The set has one entry if all packets have the same size.
    bits = " to ".join(f"{size:,}" for size in sorted({min(sizes), max(sizes)}))
    link = f"Packets of {bits} bits go through the NR LDPC link"
    modem = models[0].modem
    has_gap = any(model.snr_gap_db for model in models)
    if modem is ModemKind.IDEAL:
        if models[0].band:
            yield Note.assumption(f"{link}; each fills the policy's PRBs.")
        else:
            yield Note.assumption(f"{link}; --block-bits sets their size.")
        if rate_set.calibrated or has_gap:
            yield Note.unused(
                "The link has its own distance from capacity, so the policy's snr_gap_db and "
                "awgn_snr_db are not applied to it."
            )
    elif has_gap:
        yield Note.assumption(f"{link}, less the policy's snr_gap_db.")
    else:
        yield Note.assumption(f"{link}.")
    if modem is ModemKind.CURVES:
        yield Note.caveat("That link is not your modem: the policy's BLER curves play no part.")
    yield Note.assumption(
        "The intervals take the link to have no error floor far above its waterfall."
    )


def summary(checks: Sequence[Check], packets: int) -> str:
    """The verdict in a line. `packets` is the most that a check could take."""
    if not checks:
        return "Nothing to check: the policy has no rate at any SNR."
    bit_level = any(check.block_bits for check in checks)
    played = sum(check.packets or 0 for check in checks)
    if bit_level:
        effort = f"{counted(played, 'packet')} on the bit-level link"
    elif all(check.point.is_wideband for check in checks):
        effort = f"{counted(played, 'packet')} on weighted channels"
    elif played:
        effort = f"up to {counted(packets, 'packet')} each"
    else:
        effort = f"{counted(packets, 'packet')} each"
    all_checks = f"{counted(len(checks), 'check')} ({effort})"

    violations = [check for check in checks if check.verdict is Verdict.VIOLATION]
    if violations:
        return f"Verdict: violation in {len(violations):,} of {all_checks}. {_worst_of(violations)}"
    unresolved = [check for check in checks if check.verdict is Verdict.NOT_RESOLVED]
    if unresolved:
        verdict = f"Verdict: not resolved in {len(unresolved):,} of {all_checks}: too few packets."
        if len(unresolved) == len(checks):
            verdict += " This run showed nothing about whether the policy keeps its limits."
        headroom = min(check.headroom for check in unresolved)
        if not headroom:
            # No number of packets resolves a limit of no loss at all, or of one round.
            return verdict
        if all(check.packets is not None for check in unresolved):
            return f"{verdict} Try --packets {max(10 * packets, 1000)}."
        return f"{verdict} Try --packets {max(LOSSES_TO_RESOLVE / headroom, 2 * packets):.0e}."
    return f"Verdict: passed all {all_checks}, at a joint confidence of {CONFIDENCE:.1%}."


def _subject(point: Point) -> str:
    """What a check is of, as the start of a sentence."""
    if isinstance(point, CheckedAverage):
        bias = f" with reports off by {point.bias_db:+g} dB" if point.bias_db else ""
        return f"On average{bias}, the table"
    where = f"{point.snr_db:g} dB"
    if point.scenario.propagation.on_reports:
        where = f"a report of {where}"
    choice = choice_text(point.interval.rate_index, point.interval.layers)
    if point.interval.fields:
        choice += f" with {fields_text(point.interval.fields)}"
    return f"{choice.capitalize()} at {where}"


def _sure_excess(check: Check) -> float:
    """The factor by which a check surely misses its limit."""
    if check.is_floor:
        return check.promised / max(check.high, TINY)
    return check.low / max(check.promised, TINY)


def _worst_of(violations: Sequence[Check]) -> str:
    """The violation that is surely furthest beyond its limit, and any remedy."""
    worst = max(violations, key=_sure_excess)
    if worst.is_floor:
        missed = f"(at most {worst.high:.3g}), below {worst.limit} {worst.promised:g}"
    elif worst.low > worst.promised:
        missed = f"(at least {worst.low:.3g}), above {worst.limit} {worst.promised:g}"
    else:
        missed = f"(at least {worst.low:.3g}), above the recorded {worst.recorded:.3g}"
    model = worst.point.scenario.propagation
    text = f"{_subject(worst.point)} gives {worst.simulated:.3g} {missed}."
    if worst.block_bits and model.modem is ModemKind.IDEAL:
        text += " Build the policy with --modem nr."
    return text
