"""A policy as JSON, the one format that holds all of it and can be loaded again.

policy.schema.json describes the format, and `reading` loads it. Exports and reports take what they
say about a policy from `describe` too, so that all of them agree.
"""

import json
from typing import Any

from harqopt.results.assumptions import assumptions
from harqopt.results.policy.channel_text import channel_texts
from harqopt.results.policy.outdated import outdated_warning
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.searched.scenarios import stand_in_keys
from harqopt.results.policy.table import Interval, PolicyTable
from harqopt.results.policy.terms.promise import Averages
from harqopt.results.policy.terms.row_search import described_fields

FORMAT = "harqopt-policy"
# The version rises when a key is added, or changes its meaning.
FORMAT_VERSION = 3
# These are the keys of a stored interval, as they are spelt in a policy on the mean SNR.
_INTERVAL_KEYS = (
    "min_snr_db",
    "rate_index",
    "rate",
    "ltat",
    "outage",
    "worst_snr_db",
    "outage_1",
    "block_bits",
    "allowance_db",
    "layers",
    "share",
    "fields",
    "mean_power",
)

# Every file says which SNR it is looked up by, since the promise holds for no other.
SNR_MEANING = (
    "The mean SNR received on the direct link, in dB: averaged over the fading, at a power offset "
    "of 0 dB, before any gap to capacity is taken off. It is the input's snr_db plus gain_sd_db, "
    "and the relay's gains are recorded relative to the direct link."
)
REPORT_MEANING = (
    "The last report of the direct link's instantaneous SNR, in dB, and not its mean: as measured "
    "report_age_ms before the first round, at a power offset of 0 dB, before any gap is taken off."
)
MEANINGS = {"snr_db": SNR_MEANING, "report_snr_db": REPORT_MEANING}
# With a band or several antennas, one of these sentences is added to the meaning.
_AT_ONE_ANTENNA = (
    "It is that of one resource element at one receive antenna, from all layers together, and not "
    "the SINR after combining or equalising."
)
_AFTER_THE_EQUALISER = (
    "It is the SINR of a layer after the antennas are combined and equalised, averaged over the "
    "band and the layers as report_average says."
)
APPROXIMATE = (
    "Approximate: a constant rho stands in for the Jakes correlation of a moving terminal, so the "
    "true outage may differ. Check it with harqopt verify."
)


def describe(policy: PolicyRecord, *, intervals: bool = True) -> dict[str, Any]:
    """All that a policy records. Formats that hold the intervals as rows leave them out here."""
    fields = [policy.axis, *policy.tables[0].scenarios[0].given]
    assumed = list(assumptions(policy.modem, policy.fading, fields))
    if outdated := outdated_warning(policy):
        assumed.insert(0, outdated)
    if policy.approximate:
        assumed.append(APPROXIMATE)
    searched = {"search": policy.search.describe()} if policy.search else {}
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "harqopt_version": policy.version,
        "axis": policy.axis,
        "snr": snr_meaning(policy),
        "promise": policy.promise.value,
        "modem": policy.modem.value,
        "fading": policy.fading.value,
        "assumptions": assumed,
        "margin_db": policy.margin_db,
        "monotone": policy.monotone,
        "cover": list(policy.cover),
        **searched,
        "rate_set": policy.rate_set.describe(orders=True),
        "tables": [_describe_table(policy, table, intervals) for table in policy.tables],
    }


def snr_meaning(policy: PolicyRecord) -> str:
    """Which SNR the policy is looked up by, in words."""
    meaning = MEANINGS[policy.axis]
    if policy.is_single_path:
        return meaning
    return f"{meaning} {_AFTER_THE_EQUALISER if policy.on_reports else _AT_ONE_ANTENNA}"


def _describe_table(policy: PolicyRecord, table: PolicyTable, intervals: bool) -> dict[str, Any]:
    value_class = {"class": table.value_class.describe()} if table.value_class else {}
    described: dict[str, Any] = {
        "fields": table.plain_fields,
        **value_class,
        "status": table.status.value,
        "span_db": list(table.span_db),
        "scenarios": [scenario.describe() for scenario in table.scenarios],
    }
    if not policy.is_single_path:
        described["channel"] = channel_texts(table.scenarios)
    if policy.monotone:
        described["unused_indices"] = table.unused(policy.rate_set.index)
    if table.doubts:
        described["doubts"] = list(table.doubts)
    if given_up := table.given_up:
        loss = {"ltat": given_up.ltat, "best_ltat": given_up.best_ltat}
        if given_up.snr_db is not None:
            loss["snr_db"] = given_up.snr_db
        described["given_up"] = loss
    if table.gain:
        described["gain"] = table.gain.describe()
    if table.averages:
        described["averages"] = _describe_averages(table.averages)
    if intervals:
        described["intervals"] = [_describe_interval(row, policy.axis) for row in table.intervals]
    else:
        # Only a file that is loaded again needs the stand-ins. A reader would take them for facts.
        for key in stand_in_keys(table):
            for scenario in described["scenarios"]:
                scenario.pop(key, None)
    return described


def _describe_averages(averages: Averages) -> dict[str, Any]:
    described: dict[str, Any] = {
        "ltat": averages.ltat,
        "outage": averages.outage,
        "outage_1": averages.outage_1,
        "mean_rounds": averages.mean_rounds,
        "unmet": list(averages.unmet),
    }
    if averages.least_outage is not None:
        described["least_outage"] = averages.least_outage
    return described


def interval_keys(axis: str) -> dict[str, str]:
    """For each key of an interval on the mean SNR, its spelling in a policy on `axis`.

    >>> interval_keys("report_snr_db")["min_snr_db"]
    'min_report_snr_db'
    """
    return {key: key.replace("snr_db", axis) for key in _INTERVAL_KEYS}


def interval_values(interval: Interval) -> dict[str, Any]:
    """An interval's values by their stored keys, as they are spelt on the mean SNR.

    The keys are part of the format, so they are written out rather than taken from the attributes.
    Those of a real modem, the layers, the share and those of a search are left out where they have
    no value.
    """
    values: dict[str, Any] = {
        "min_snr_db": interval.min_snr_db,
        "rate_index": interval.rate_index,
        "rate": interval.rate,
        "ltat": interval.ltat,
        "outage": interval.outage,
        "worst_snr_db": interval.worst_snr_db,
        "outage_1": interval.outage_1,
    }
    if interval.block_bits is not None:
        values["block_bits"] = interval.block_bits
    if interval.allowance_db is not None:
        values["allowance_db"] = interval.allowance_db
    if interval.layers is not None:
        values["layers"] = interval.layers
    if interval.share is not None:
        values["share"] = interval.share
    if interval.fields:
        values["fields"] = described_fields(interval.fields)
    if interval.mean_power is not None:
        values["mean_power"] = interval.mean_power
    return values


def _describe_interval(interval: Interval, axis: str) -> dict[str, Any]:
    keys = interval_keys(axis)
    return {keys[key]: value for key, value in interval_values(interval).items()}


def stored_intervals(table: dict[str, Any], axis: str) -> list[dict[str, Any]]:
    """The intervals of a stored table on `axis`, with their keys spelt as on the mean SNR."""
    spellings = interval_keys(axis)
    intervals = []
    for row in table["intervals"]:
        intervals.append({key: row[stored] for key, stored in spellings.items() if stored in row})
    return intervals


def json_text(policy: PolicyRecord) -> str:
    """The file's content, with one interval to a line so that two versions diff well."""
    return laid_out(describe(policy))


def laid_out(document: dict[str, Any]) -> str:
    """A document as JSON, in which an object or an array of plain values takes one line."""
    return _layout(document, "") + "\n"


def _layout(value: Any, indent: str) -> str:
    """`value` as JSON, whose later lines start at `indent`."""
    if not _needs_several_lines(value):
        return json.dumps(value, allow_nan=False)
    inner = indent + "  "
    if isinstance(value, list):
        opening, closing = "[", "]"
        items = [_layout(item, inner) for item in value]
    else:
        opening, closing = "{", "}"
        items = [f"{json.dumps(key)}: {_layout(item, inner)}" for key, item in value.items()]
    body = ",\n".join(inner + item for item in items)
    return f"{opening}\n{body}\n{indent}{closing}"


def _needs_several_lines(value: Any) -> bool:
    """Whether `value` holds objects or arrays, or is an array with text in it."""
    if isinstance(value, dict):
        # An interval takes one line, even with the fields of a search in it.
        if "rate_index" in value and "ltat" in value:
            return False
        return any(isinstance(item, dict | list) for item in value.values())
    if isinstance(value, list):
        return any(isinstance(item, dict | list | str) for item in value)
    return False
