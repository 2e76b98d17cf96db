"""The two SNRs of a link with a band or several antennas, and what is said to keep them apart.

A mean SNR is that at one antenna, from all layers together. A report is the SINR of a layer after
the equaliser. So a trailing mean of reports is not a mean SNR, as it is on a single path. Lookups
and replays ask here how the two are related, and for their notes on it.
"""

import math
import re
from collections.abc import Iterable, Iterator

from harqopt._notes import Note
from harqopt._text import counted
from harqopt.results.policy.channel_text import channel_texts
from harqopt.results.policy.record import PolicyRecord
from harqopt.results.policy.scenario import Propagation
from harqopt.results.policy.table import PolicyTable
from harqopt.scenarios.tables.header_parser import header_key

# This says in a few words which SNR each axis is. `document.snr_meaning` says it in full.
SNR_KINDS = {
    "snr_db": "the mean SNR at one receive antenna, from all layers together",
    "report_snr_db": "the reported SINR of a layer, after the equaliser",
}
# Anywhere in a header's key, these words suggest an SINR after the equaliser.
_EQUALISED_PATTERN = "sinr|report|posteq|equali[sz]ed|combined"
# Anywhere in a header's key, these words suggest an SNR before it, whatever else the key says.
_UNEQUALISED_PATTERN = "antenna|preeq"


def report_gain_db(propagation: Propagation) -> float | None:
    """By how much the mean power of the reports exceeds the mean SNR; None if that is no constant.

    One layer's SINR is the sum of the SNRs at the n antennas, so its mean is n times theirs under
    any correlation. Interference between layers, and any average but the linear one, break that.
    """
    if max(propagation.ranks) > 1:
        return None
    if propagation.averages_its_report and propagation.report_average != "linear":
        return None
    return 10 * math.log10(propagation.rx_antennas)


def on_the_channel(policy: PolicyRecord, tables: Iterable[PolicyTable]) -> Iterator[Note]:
    """A note on the channel of the `tables` in use and on their SNR, but for a single path."""
    scenarios = [scenario for table in tables for scenario in table.scenarios]
    if all(scenario.propagation.is_single_path for scenario in scenarios):
        return
    first, *others = channel_texts(scenarios)
    more = f" (and {counted(len(others), 'other channel')})" if others else ""
    yield Note.assumption(
        f"The rates are for {first}{more}. Each SNR is taken as {SNR_KINDS[policy.axis]}."
    )


def on_the_name(policy: PolicyRecord, name: str, place: str) -> Iterator[Note]:
    """A warning if SNRs that are called `name` seem to be from the wrong side of the equaliser."""
    antennas = max(scenario.propagation.rx_antennas for scenario in policy.scenarios)
    if antennas == 1:
        return
    key = header_key(name)
    is_unequalised = re.search(_UNEQUALISED_PATTERN, key)
    takes = f"but this policy takes {SNR_KINDS[policy.axis]}"
    if policy.on_reports and is_unequalised:
        yield Note.suspect(
            f"{place}: this seems to be the SNR at an antenna, {takes}. Look up that SINR, or "
            "rename these values if they are it.",
            warns=True,
        )
    elif not policy.on_reports and not is_unequalised and re.search(_EQUALISED_PATTERN, key):
        yield Note.suspect(
            f"{place}: this seems to be the SINR after the equaliser, {takes}. With {antennas} "
            f"antennas that SINR is up to {10 * math.log10(antennas):.1f} dB higher, and the rates "
            "for it can break the limits. Build a policy on reports, or call the values snr_db if "
            "they are per antenna.",
            warns=True,
        )
