"""The tables that commands write, each declared once, and how to tell one by its headers.

A CSV file has no place for metadata, so its headers are all that says which command wrote it.
`harqopt report` picks a page by these declarations. The readers of site lists and of thresholds use
them to tell an earlier run's columns from the user's own. `result_columns` declares how single
columns are labelled and formatted.

This module imports no numpy.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise

from harqopt.scenarios.link.options import FadingKind
from harqopt.scenarios.result_columns import EXTRAPOLATED as EXTRAPOLATED
from harqopt.scenarios.result_columns import MEETS_LIMITS, REQUIRED_SNR, REQUIRED_SNR_ERROR


@dataclass(frozen=True)
class ResultTable:
    """The table of one command.

    Attributes:
        command: The command that writes it.
        signature: The columns by which it is recognised.
        columns: Further columns that it always has, and that its report needs.
        filled: Likewise, columns of numbers in which the command leaves no cell empty.
    """

    command: str
    signature: tuple[str, ...]
    columns: tuple[str, ...] = ()
    filled: tuple[str, ...] = ()

    def matches(self, headers: Collection[str]) -> bool:
        """Whether the whole signature is among `headers`. `identify` decides if several are."""
        return all(name in headers for name in self.signature)


# `outage` writes the same table as `optimize`.
SWEEP = ResultTable("optimize", signature=("ltat", "outage", "status"))
# Under TDL fading, a row's message names the channel in this sentence, as no column does.
CHANNEL_MESSAGE = "The channel is {}."

# A budget has the columns of a sweep too, which hold at the required SNR.
BUDGET = ResultTable("budget", signature=(REQUIRED_SNR, REQUIRED_SNR_ERROR, *SWEEP.signature))

SEARCH = ResultTable(
    "search",
    signature=("search_point", "search_objective", "search_progress", "status"),
    columns=("rate", "outage_1"),
    filled=("search_point",),
)
# A search for each site keeps no trials, and so has no progress.
SITE_SEARCH = ResultTable(
    "search --sites", signature=("search_varied", "search_objective", *SWEEP.signature)
)

# This column holds a row's plot data in one long cell.
FIT_CURVES = "fit_curves"
FIT_ESTIMATES = (
    *("snr_db", "m", "m_low", "m_high", "rho", "rho_low", "rho_high", "doppler_hz", "rtt_ms"),
    *("fit_window_s", "fit_tail_depth"),
)
FIT = ResultTable(
    "fit",
    signature=(FIT_CURVES, "fit_window_s", "status"),
    columns=(*FIT_ESTIMATES, "message"),
)

# This column holds a stretch of the replay in one long cell.
REPLAY_EXCERPT = "replay_excerpt"
# Where no rule that always sends can keep the target, this column has the least loss there is.
LEAST_OUTAGE = "least_outage"
REPLAY_SCORES = ("outage", "outage_low", "outage_high", "outage_1", "mean_rounds")
REPLAY = ResultTable(
    "replay",
    signature=(REPLAY_EXCERPT, "rule", "ltat"),
    columns=(*REPLAY_SCORES, "replay_axis", "replay_modem"),
    filled=("ltat", "packets", "packets_sent"),
)

# This column words the channel that a stress test's departures start from.
STRESS_CHANNEL = "stress_channel"
STRESS = ResultTable(
    "stress",
    signature=(STRESS_CHANNEL, "departure", "rule"),
    columns=("change", "verdict", LEAST_OUTAGE, "replay_axis", "replay_modem"),
    filled=("ltat", *REPLAY_SCORES, "packets", "outage_target"),
)

# This column holds the scores over the loop's settings in one long cell.
TUNE_CURVES = "tune_curves"
# With --shape, this one holds the chosen thresholds.
TUNE_THRESHOLDS = "loop_thresholds"
# With --stack, this one holds the direction of the loop.
TUNE_DIRECTION = "loop_direction"
_TUNE_NUMBERS = ("loop_target", "ltat", "outage", "outage_1", "mean_rounds")
TUNE = ResultTable(
    "tune",
    signature=(TUNE_CURVES, "loop_target", "default_ltat"),
    columns=("verdict", "default_verdict", "outer_loop", "tune_modem", "tune_channel", "message"),
    filled=(*_TUNE_NUMBERS, *(f"default_{name}" for name in _TUNE_NUMBERS), "packets"),
)

# This column names the kind of SNR that the assessed thresholds are on.
ASSESS_AXIS = "assess_axis"
# With a band or several antennas, this column words the channel of each row's case.
ASSESS_CHANNEL = "assess_channel"
ASSESS_FINDINGS = (
    *("min_snr_db", "rate_index", "meets_limits", "safe_snr_db", "outage", "outage_1"),
    *("ltat", "best_ltat", "status", "message"),
)
ASSESS = ResultTable(
    "assess",
    signature=(ASSESS_AXIS, "meets_limits"),
    columns=(*ASSESS_FINDINGS, "assess_modem"),
)

# These columns hold computed values of the result that a check's limit bounds.
VERIFY_MEASURED = ("recorded", "simulated", "low", "high")
# With a band or several antennas, this column words the channel of each check.
VERIFY_CHANNEL = "verify_channel"
# The table also has a column of SNRs, which is named after the policy's axis.
VERIFY = ResultTable(
    "verify",
    signature=("verdict", "promised", "simulated"),
    columns=("where", "limit", "recorded"),
    filled=("rate_index", "promised", "simulated", "low", "high"),
)

# These columns hold a curve's point at a BLER of 10%, with its 95% limits.
CALIBRATE_THRESHOLDS = ("threshold_db", "threshold_low_db", "threshold_high_db")
# These count the logged packets nearest to a row's SNR. One curve of each index has them.
CALIBRATE_COUNTS = ("logged_packets", "logged_failures", "fitted_failures")
CALIBRATE = ResultTable(
    "calibrate",
    signature=(EXTRAPOLATED, "bler", "logged_packets"),
    columns=(*CALIBRATE_THRESHOLDS, *CALIBRATE_COUNTS, "rate_set", "message"),
    filled=("index", "block_bits", "snr_db", "bler", "bler_low", "bler_high", "loss_db", "floor"),
)

# The signature comes last in the table, behind whatever columns the log had.
LOOKUP = ResultTable("lookup", signature=("rate_index", "rate"))
# These are all the columns that a lookup may add to a log, in their order.
LOOKUP_COLUMNS = (
    *("snr_db_used", "snr_gap_db_used", "block_bits_used", "layers_used"),
    *LOOKUP.signature,
)

# This is the export of a policy on the mean SNR, with a row for each interval.
EXPORT = ResultTable("export", signature=("min_snr_db", "rate_index", "ltat", "outage"))
# An export on either axis has one of these columns, whatever else was removed from it.
_THRESHOLD_COLUMNS = {"min_snr_db", "min_report_snr_db"}

# A rate set has a lookup's signature too, and so has a damaged sweep. A lookup lacks these.
_NOT_OF_A_LOOKUP = {"ltat", "outage", "modulation_order"}


def ends_in_lookup(headers: Sequence[str]) -> bool:
    """Whether the last columns are those that every lookup adds."""
    return tuple(headers[-len(LOOKUP.signature) :]) == LOOKUP.signature


def has_outage_verdicts(headers: Sequence[str]) -> bool:
    """Whether there is a column `meets_limits` where `outage` writes it.

    >>> has_outage_verdicts(["outage_error", "meets_limits", "status"])
    True
    >>> has_outage_verdicts(["meets_limits", "outage_error", "status"])
    False
    """
    return "outage_error" in headers and (MEETS_LIMITS, "status") in pairwise(headers)


def identify(headers: Sequence[str]) -> ResultTable | None:
    """The table that has these headers, or None if no command writes such a table.

    One command's output may be another's input, and its columns then pass through. So several
    signatures may match, and the order of the tests below decides.

    >>> identify(["site", "rate", "ltat", "outage", "status"]).command
    'optimize'
    >>> identify(["ltat", "outage", "status", "rate_index", "rate"]).command
    'lookup'
    >>> identify(["site", "snr_db"]) is None
    True
    """
    names = set(headers)
    has_thresholds = bool(names & _THRESHOLD_COLUMNS)
    has_lookup_and_more = names > set(LOOKUP.signature)
    if has_lookup_and_more and ends_in_lookup(headers) and not has_thresholds:
        return LOOKUP
    for table in (REPLAY, STRESS, ASSESS, VERIFY, BUDGET):
        if table.matches(names):
            return table
    # A sweep passes on the columns of a tuning that it was given, and adds an outage_error.
    if TUNE.matches(names) and "outage_error" not in names:
        return TUNE
    # A sweep may have passed a column of thresholds through, but no export has `mean_rounds`.
    if has_thresholds and "mean_rounds" not in names:
        return EXPORT
    if SWEEP.matches(names):
        return next((table for table in (SEARCH, SITE_SEARCH) if table.matches(names)), SWEEP)
    if FIT.matches(names):
        return FIT
    if CALIBRATE.matches(names):
        return CALIBRATE
    # The user may have moved a lookup's columns, or added more behind them.
    if has_lookup_and_more and not names & _NOT_OF_A_LOOKUP:
        return LOOKUP
    return None


def channel_named_in(messages: str) -> FadingKind | None:
    """The TDL fading that the messages of a sweep or a search name, if they name just one.

    >>> str(channel_named_in("Sampled. The channel is tdl-c.")), channel_named_in("Sampled.")
    ('tdl-c', None)
    """
    named = [kind for kind in FadingKind if CHANNEL_MESSAGE.format(kind) in messages]
    return named[0] if len(named) == 1 else None


def spare_name(name: str, taken: Collection[str]) -> str:
    """A name for the user's own column `name`, which the output needs for one of its own.

    >>> spare_name("status", ["status", "status_input"])
    'status_input_input'
    """
    spare = f"{name}_input"
    while spare in taken:
        spare += "_input"
    return spare
