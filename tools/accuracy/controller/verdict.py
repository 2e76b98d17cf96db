"""The figures that the controller must reach, and the audit's tables."""

from collections.abc import Iterator, Sequence
from statistics import median

import pandas as pd

from tools.accuracy.controller.contest import Contest
from tools.accuracy.controller.scoring import Score

# On steady channels the controller carries these shares of the best rule that keeps the limits.
MIN_MEDIAN_SHARE = 0.97
MIN_SHARE = 0.88
# Elsewhere it carries this share of the tuned loop.
MIN_SHARE_OF_LOOP = 0.9


def share_of_best(contest: Contest) -> float | None:
    """The controller's throughput over the best rival's; None if no rival keeps the limits."""
    return _share(contest, _best_rival(contest))


def steady_faults(name: str, contests: Sequence[Contest]) -> Iterator[str]:
    for contest in contests:
        yield from _limit_faults(contest)
        share = share_of_best(contest)
        if share is not None and share < MIN_SHARE:
            yield f"{share:.1%} of the best rule: {contest.case}"
    shares = _shares_of_best(contests)
    if shares and median(shares) < MIN_MEDIAN_SHARE:
        yield f"{median(shares):.1%} of the best rule in the median of the {name} cases"


def field_faults(contests: Sequence[Contest]) -> Iterator[str]:
    """Short connections with sparse reports must keep the limits, whatever they carry."""
    for contest in contests:
        yield from _limit_faults(contest)
        conditions, rivals = contest.case.conditions, contest.rivals
        if conditions.connection_packets:
            share = _share(contest, rivals.default_loop)
            if share <= 1 and not conditions.report_period_ms:
                yield f"{share:.1%} of the default loop: {contest.case}"
        elif rivals.tuned_loop:
            share = _share(contest, rivals.tuned_loop)
            if share < MIN_SHARE_OF_LOOP:
                yield f"{share:.1%} of the tuned loop: {contest.case}"


def _limit_faults(contest: Contest) -> Iterator[str]:
    """The controller is held to the limits as its rivals are: by what it scored."""
    load = contest.controller.load(contest.limits)
    if load > 1 and _best_rival(contest):
        yield f"{load:.2f} times a limit: {contest.case}"


def summary(name: str, contests: Sequence[Contest]) -> str:
    """A row for each case, and the shares of the best rule."""
    table = pd.DataFrame(map(_row, contests), dtype=object).set_index("case").rename_axis(None)
    lines = [f"The {name} cases", table.to_string()]
    rules = {
        "The controller": [contest.controller for contest in contests],
        "The tuned loop": [contest.rivals.tuned_loop for contest in contests],
        "The default loop": [contest.rivals.default_loop for contest in contests],
    }
    for rule, scores in rules.items():
        pairs = zip(contests, scores, strict=True)
        lines.append(f"{rule} {_standing([pair for pair in pairs if _best_rival(pair[0])])}.")
    for contest in contests:
        if not _best_rival(contest):
            least = contest.rivals.lowest_mcs.outage
            lines.append(
                f"No rule keeps the limits, and the least loss is {least:.1e}: {contest.case}"
            )
    return "\n".join(lines)


def _standing(scored: Sequence[tuple[Contest, Score | None]]) -> str:
    shares = [score.ltat / _best_rival(contest).ltat for contest, score in scored if score]
    kept = sum(bool(score and score.load(contest.limits) <= 1) for contest, score in scored)
    text = f"keeps the limits on {kept} of {len(scored)}"
    if shares:
        text += f", with {median(shares):.1%} of the best rule in the median"
        text += f" and {min(shares):.1%} at least"
    return text


def _row(contest: Contest) -> dict[str, str]:
    """A load is the largest ratio of a score to its limit."""
    own, rivals = contest.controller, contest.rivals

    def share_of(rival: Score | None) -> str:
        return "-" if rival is None else f"{_share(contest, rival):.3f}"

    return {
        "case": contest.case.name,
        "ltat": f"{own.ltat:.3f}",
        "load": f"{own.load(contest.limits):.2f}",
        "outage_1": f"{own.outage_1:.3f}",
        "rounds": f"{own.mean_rounds:.2f}",
        "of table": share_of(rivals.table),
        "of tuned": share_of(rivals.tuned_loop),
        "of default": share_of(rivals.default_loop),
        "its load": f"{rivals.default_loop.load(contest.limits):.2f}",
    }


def _best_rival(contest: Contest) -> Score | None:
    return max(filter(None, (contest.rivals.tuned_loop, contest.rivals.table)), default=None)


def _share(contest: Contest, rival: Score | None) -> float | None:
    return None if rival is None else contest.controller.ltat / rival.ltat


def _shares_of_best(contests: Sequence[Contest]) -> list[float]:
    return [share for share in map(share_of_best, contests) if share is not None]
