"""What a row of `tune` says beside its numbers: where they are unsure, and what holds it back."""

from collections.abc import Iterator

from harqopt._notes import Note
from harqopt.analytics.closed_loop.rules.oai_loop import PERIOD_MS
from harqopt.analytics.closed_loop.rules.outer_loop import OuterLoop
from harqopt.optimizer.tune.job import Tuned
from harqopt.optimizer.tune.plan import TuningPlan
from harqopt.optimizer.tune.stacks.oai import Oai
from harqopt.optimizer.tune.stacks.srsran import Srsran
from harqopt.results.loop_verdict import LoopVerdict, out_of_reach_text
from harqopt.scenarios.limits import MEASURED_LIMITS

# The choice should be within this share of the best, and its LTAT within as much of the truth.
PROMISED_ERROR = 0.03
# On thresholds spread wider than this, a bound of 20 dB makes up for less than 7 dB of mean SNR.
_WIDE_SPREAD = 3.0
# A loop whose mean offset is beyond this share of its bound is mostly held by that.
_NEAR_BOUND = 0.9
# Within this factor of the highest rate, or of the lowest MCS's first BLER, no offset adds much.
_NEAR_END = 1.03
# If second rounds succeed, a loop that counts them settles at the first BLER p / (1 − p) for its
# target p. Above this target, that is over a sixth more.
_HIGH_SRSRAN_TARGET = 0.15
# A loop that climbs for more than this share of the time loses clearly less than once it settles.
_MAX_CLIMBING_SHARE = 0.1


def remarks_on(tuned: Tuned, plan: TuningPlan) -> Iterator[Note]:
    """The notes on one row, the gravest first."""
    measured, best = tuned.measured, tuned.best
    more_packets = "more --packets" if plan.request.trace is None else "a longer trace"
    verdict = measured.verdicts[best]
    if verdict is LoopVerdict.BROKEN:
        yield Note.violation(_broken_text(tuned), warns=True)
    elif verdict is LoopVerdict.NOT_RESOLVED:
        yield Note.caveat(
            f"Not resolved: {measured.packets[best]:,.0f} packets are too few to show that a "
            "setting keeps the limits. The one given is about the safest, and loses up to "
            f"{measured.outage_high[best]:.3g}. Give {more_packets}, or looser limits.",
            warns=True,
        )
    elif (forgone := _forgone_share(tuned)) > PROMISED_ERROR:
        yield Note.caveat(
            f"A setting with {forgone:.1%} more throughput seems to keep the limits too, but "
            f"{measured.packets[best]:,.0f} packets do not show it. To tell, give {more_packets}.",
            warns=True,
        )
    if measured.ltat_error[best] > PROMISED_ERROR * measured.ltat[best]:
        yield Note.caveat(
            f"The throughput is known only to {measured.ltat_error[best]:.2g} bit/s/Hz. "
            f"Give {more_packets}.",
            warns=True,
        )
    is_high = tuned.settings[best].target > _HIGH_SRSRAN_TARGET
    is_stand_in = plan.stack == "srsran" and isinstance(plan.loop, OuterLoop)
    if is_stand_in and is_high and measured.mean_rounds[best] > 1:
        yield _on_srsrans_own_loop(tuned)
    shape = tuned.settings[best].shape
    if shape and (spread := max(shape.spread_below, shape.spread_above)) > _WIDE_SPREAD:
        yield Note.caveat(
            f"The tuned thresholds lie up to {spread:.2g} times as far apart as the old ones, so "
            "the loop can hardly follow another mean SNR. Tune on all that the cell has, as with "
            "--cover snr_db, or check them with harqopt stress --with-loop.",
            warns=True,
        )
    if (share := _climbing_share(tuned, plan)) > _MAX_CLIMBING_SHARE:
        yield Note.caveat(
            f"The loop spends at least {min(share, 1):.0%} of the time climbing from its start, so "
            f"a longer connection may lose more. Give {more_packets}.",
            warns=True,
        )
    yield from _held_back(tuned, plan)


def _climbing_share(tuned: Tuned, plan: TuningPlan) -> float:
    """The least share of an episode that a stack's loop needs to rise to where it mostly is."""
    length = min(source.length for source in tuned.case.sources)
    measured, best = tuned.measured, tuned.best
    if isinstance(plan.loop, Srsran):
        return float(measured.offset_db[best] / tuned.settings[best].rise_db / length.packets)
    if isinstance(plan.loop, Oai):
        # The loop takes a period for each MCS, and the rate that it sends is at least the LTAT.
        formats = tuned.case.link.formats
        steps = sum(one.rate * one.layers < measured.ltat[best] for one in formats)
        return float(steps * PERIOD_MS / 1e3 / length.seconds)
    return 0.0


def _on_srsrans_own_loop(tuned: Tuned) -> Note:
    """The warning that srsRAN holds the share of NACKs among all rounds at its target."""
    measured, best = tuned.measured, tuned.best
    text = (
        "srsRAN's own loop counts the ACKs of later rounds too. At a target this high it settles "
        "at another first BLER than the loop that was played, mostly a higher one, and may break "
        "the limits."
    )
    if len(tuned.case.sources) == 1:
        # Each packet that is not lost ends in one ACK, and all other rounds are NACKs.
        share = 1 - (1 - measured.outage[best]) / measured.mean_rounds[best]
        text += f" Here {share:.1%} of all rounds fail, so start from that target in the stack."
    return Note.caveat(f"{text} Check the residual BLER there.", warns=True)


def _broken_text(tuned: Tuned) -> str:
    measured, limits = tuned.measured, tuned.case.search.limits
    too_high = {}
    for name, limit in MEASURED_LIMITS.items():
        score = getattr(measured, limit.column)[tuned.best]
        if name in limits and score > limits[name]:
            too_high[name] = f"{limit.column} = {score:.3g} against {limits[name]:g}"

    # The lowest MCS comes last. Over a cover, its loss is that of the worst scenario.
    target = limits.get("outage_target", 1)
    is_one_target = len({each.scenario.limits["outage_target"] for each in tuned.case.sources}) == 1
    if is_one_target and measured.outage_low[-1] > target:
        text = out_of_reach_text(target, measured.outage[-1])
        too_high.pop("outage_target", None)
        if too_high:
            text += f" The setting given also has {' and '.join(too_high.values())}."
        return text
    return (
        f"No setting of this loop keeps the limits. The one given is about the safest, and has "
        f"{' and '.join(too_high.values())}. The least loss is {measured.outage[-1]:.3g}, with the "
        "lowest MCS for every packet."
    )


def _forgone_share(tuned: Tuned) -> float:
    """How much more LTAT the best setting has whose scores, without a margin, keep the limits."""
    finalists = tuned.measured.part(0, tuned.default)
    most = finalists.ltat[finalists.excess <= 1].max(initial=0)
    chosen = tuned.measured.ltat[tuned.best]
    return float(most / chosen - 1) if chosen else 0.0


def _has_room(tuned: Tuned) -> bool:
    """Whether the MCS could follow a larger offset: it is not nearly always at that end."""
    measured, best = tuned.measured, tuned.best
    if measured.offset_db[best] < 0:
        return bool(measured.outage_1[best] > _NEAR_END * measured.outage_1[-1])
    link = tuned.case.link
    most = max(link.formats[one].rate * link.formats[one].layers for one in link.allowed.tolist())
    return bool(_NEAR_END * measured.ltat[best] < most)


def _held_back(tuned: Tuned, plan: TuningPlan) -> Iterator[Note]:
    """Notes on a choice that lies at a bound of the stack's."""
    if tuned.settings[tuned.best].target == tuned.case.search.accepted.max_target:
        yield Note.finding(f"The target is the highest that is tried for {plan.stack}'s loop.")
    loop = plan.loop
    if isinstance(loop, OuterLoop):
        bound, text, remedy = loop.bound_db, f"{loop.bound_db:g} dB", "--loop-bound-db, or --shape,"
    elif isinstance(loop, Srsran):
        bound, text, remedy = loop.bound, loop.bound_text, "--loop-bound-db"
    else:
        return
    if abs(tuned.measured.offset_db[tuned.best]) > _NEAR_BOUND * bound and _has_room(tuned):
        yield Note.finding(
            f"The offset stays near its bound of {text}, so the loop may miss its own target. A "
            f"wider {remedy} may do better."
        )
