"""The result columns, each declared once: readers, tables, workbooks and plots go by this.

This module imports no numpy.
"""

import math
import re
from dataclasses import dataclass

from harqopt.scenarios.fields import FIELDS

# This column has the layers that were chosen under `max_layers`, and 0 where nothing is sent.
LAYERS_USED = "layers_used"
# `outage` adds this column before `status`, if it is given a limit. Other commands and users have
# columns of this name too, so `result_tables.has_outage_verdicts` tells them apart.
MEETS_LIMITS = "meets_limits"
# This column is true on a BLER curve for whose MCS or size a log had too few packets.
EXTRAPOLATED = "extrapolated"
# This one says that a curve is known well enough all the same, from the measured ones around it.
TRUSTED = "trusted"
# Where the rows of a policy's export give searched fields, this column names them.
SEARCHED_FIELDS = "searched_fields"
# A budget has the SNR from which on the demand is met. The true one lies at most the error below
# it. The margin is snr_db less the required SNR, and is there only if snr_db is given.
REQUIRED_SNR = "required_snr_db"
REQUIRED_SNR_ERROR = "required_snr_error_db"
SNR_MARGIN = "snr_margin_db"
BUDGET_COLUMNS = (REQUIRED_SNR, REQUIRED_SNR_ERROR, SNR_MARGIN)
# A search for each site says in this column whether the site's best point carries its demand.
MEETS_DEMAND = "meets_demand"
# With this ending, a column is that of the site's best point when its relay is off.
WITHOUT_RELAY = "_without_relay"


@dataclass(frozen=True)
class ResultColumn:
    """A column that commands add to a table, or a family of them.

    Attributes:
        pattern: its name, as a regular expression.
        label: for an axis of a plot.
        printed: the format of its numbers on a terminal. Without one they are shown in full.
        sheet: the format of its numbers in a workbook.
        blank: what it holds before a result arrives.
    """

    pattern: str
    label: str = ""
    printed: str | None = None
    sheet: str | None = None
    blank: float = math.nan


def _probability(pattern: str, label: str = "") -> ResultColumn:
    return ResultColumn(pattern, label, ".3e", "0.000E+00")


def _mean(pattern: str, label: str) -> ResultColumn:
    return ResultColumn(pattern, label, ".4f", "0.0000")


# `rate` is a field too, and is shown in full: people copy it, and a rounded one may break a limit.
RESULT_COLUMNS = (
    ResultColumn(REQUIRED_SNR, "Required SNR (dB)", ".3f", "0.000"),
    ResultColumn(REQUIRED_SNR_ERROR, "Error of the required SNR (dB)", ".3f", "0.000"),
    ResultColumn(SNR_MARGIN, "SNR margin (dB)", ".3f", "0.000"),
    ResultColumn("rate_index", blank=-1),
    ResultColumn(LAYERS_USED, "Layers", blank=0),
    _mean("ltat", "Throughput (bit/s/Hz)"),
    ResultColumn("throughput_mbps", "Throughput (Mbit/s)", ".4g", "0.000"),
    _probability("outage", "Residual BLER"),
    _probability("outage_([0-9]{1,2}|error|low|high|(lower|upper)_(bound|asymptote))|exact_outage"),
    _mean("mean_rounds", "Mean rounds per packet"),
    _mean("mean_power", "Mean power (linear; 1 at snr_db)"),
    ResultColumn(
        "energy_efficiency", "Energy efficiency (bit/s/Hz per unit SNR)", ".4g", "0.000E+00"
    ),
    ResultColumn("binding", blank=False),
    _mean(f"ltat{WITHOUT_RELAY}", "Throughput without the relay (bit/s/Hz)"),
    ResultColumn(
        f"throughput_mbps{WITHOUT_RELAY}", "Throughput without the relay (Mbit/s)", ".4g", "0.000"
    ),
    _probability(f"outage{WITHOUT_RELAY}"),
    ResultColumn(f"(mean_rounds|mean_power|energy_efficiency){WITHOUT_RELAY}", printed=".4g"),
    ResultColumn(f"{MEETS_DEMAND}({WITHOUT_RELAY})?", blank=False),
    ResultColumn("search_varied"),
    ResultColumn("status|message"),
    ResultColumn("diversity_order|relay_takeover_[0-9]{1,2}", printed=".4g"),
    ResultColumn("(rho|gain_sr_db|gain_rd_db|snr_gap_db)_used", printed=".4g"),
    ResultColumn(f"({'|'.join(FIELDS)}|degree)_used"),
)
# This matches the name of any result column.
RESULT_COLUMN = re.compile("|".join(column.pattern for column in RESULT_COLUMNS))
_UNDECLARED = ResultColumn("")


def result_column(name: str) -> ResultColumn:
    """The declaration of a column; for any other name, one without a label or a format.

    >>> result_column("outage_2").printed, result_column("outage_target").printed
    ('.3e', None)
    """
    for column in RESULT_COLUMNS:
        if re.fullmatch(column.pattern, name):
            return column
    return _UNDECLARED


def metric_names(most_rounds: int) -> list[str]:
    """The columns that follow from a rate and its outage, for up to `most_rounds` rounds."""
    by_round = [f"outage_{k}" for k in range(1, most_rounds + 1)]
    after = ["outage_error", "mean_rounds", "mean_power", "energy_efficiency"]
    return ["ltat", "outage", *by_round, *after]


def detail_names(most_rounds: int) -> list[str]:
    """The columns that `outage --details` adds.

    >>> detail_names(2)[-3:]
    ['outage_upper_asymptote', 'relay_takeover_1', 'relay_takeover_2']
    """
    bounds = ["outage_lower_bound", "outage_upper_bound"]
    asymptotes = ["outage_lower_asymptote", "outage_upper_asymptote"]
    takeovers = [f"relay_takeover_{k}" for k in range(1, most_rounds + 1)]
    return ["diversity_order", *bounds, *asymptotes, *takeovers]
