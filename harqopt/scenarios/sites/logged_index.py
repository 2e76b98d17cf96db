"""The column of a log that says what was sent, such as `MCS`, as the `rate_index` of `outage`.

A site list may hold such a column for reasons of its own. So `site_columns` asks for it only where
a rate is to be evaluated, and nothing else gives one.
"""

from collections.abc import Collection

from harqopt.errors import InputError
from harqopt.scenarios.rates.load import RATE_SETS
from harqopt.scenarios.rates.rate_set import RateSet
from harqopt.scenarios.tables.header_parser import parse_header
from harqopt.scenarios.tables.roles import Terms
from harqopt.scenarios.text.problems import listed

_NUMBERINGS = {"mcs", "imcs", "cqi", "modcod"}
_QUALIFIERS = {"index", "idx", "i", "ul", "dl", "pusch", "pdsch", "nr", "lte", "tx", "used", "sent"}
_LOGGED_INDEX = Terms(required=[_NUMBERINGS], allowed=_NUMBERINGS | _QUALIFIERS)


def logged_index_header(name: str, headers: Collection[str], rates: RateSet | None) -> str | None:
    """The one of `headers` that holds indices of `rates`, if any. `name` is that of their table.

    Raises:
        InputError: if there are logged indices but no rate set, several such columns, or only CQIs
            beside a set of MCSs or the other way round.

    >>> from harqopt.scenarios import load_rate_set
    >>> logged_index_header("log.csv", ["CQI", "MCS", "max MCS"], load_rate_set("nr-mcs-64qam"))
    'MCS'
    """
    logged = [header for header in headers if _LOGGED_INDEX.accepts(parse_header(header))]
    if not logged:
        return None
    if rates is None:
        raise InputError(
            f"{name}: rate is missing. To evaluate the indices in {listed(logged)}, add their "
            "--rate-set, such as nr-mcs-64qam. Or give a column or a flag, such as --rate 2."
        )
    fitting = [header for header in logged if _is_of_its_kind(header, rates)]
    if not fitting:
        raise InputError(
            f"{name}: rate_index is missing, and {listed(logged)} holds no indices of "
            f"{rates.name}. Give the --rate-set that it belongs to, or give --rate-index."
        )
    if len(fitting) > 1:
        raise InputError(
            f"{name}: {listed(fitting)} may each be the rate_index. Call one so, or pass the "
            "others through with --keep."
        )
    return fitting[0]


def _is_of_its_kind(header: str, rates: RateSet) -> bool:
    """A bundled set is one of CQIs or is not. A user's set may be either."""
    is_cqi = "cqi" in parse_header(header).terms
    return rates.name not in RATE_SETS or is_cqi == ("cqi" in rates.name)
