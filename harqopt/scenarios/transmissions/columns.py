"""The columns of a log of transmissions, and the names that they go by.

The names are those of srsRAN, OAI, Amarisoft and ns-3, and those that people give in a spreadsheet.
"""

from harqopt.scenarios.tables.header_parser import parse_header
from harqopt.scenarios.tables.roles import KeyPattern, Role, columns_named, find_column
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.traces.measurements import SAMPLE_NAMES, SNR_NAMES


def _names(pattern: str) -> KeyPattern:
    """The headers that match `pattern`, also after the name of a direction or a channel."""
    return KeyPattern(f"(ul|dl|pusch|pdsch)?({pattern})")


def _role(what: str, flag: str | None, *names: KeyPattern, if_missing: str = "") -> Role:
    remedy = f"Name one by {flag}." if flag else "Pass all but one through with --keep."
    return Role(names, if_missing, f"{{found_quoted}} may each hold {what}. {remedy}")


SINR = Role(
    names=[SNR_NAMES, SAMPLE_NAMES, _names("si?nr")],
    if_missing="there is no column SINR (dB). Name it by --snr-column; the columns are {columns}.",
    if_ambiguous="{found_quoted} may each hold the SINR. Name one by --snr-column.",
)

# Under these names, true and 1 mean that the packet was decoded.
_CRC_PASSED = _names("(tb)?crc(ok|pass(ed)?)?")
_ACKNOWLEDGED = _names("(harq|is)?(ack|acked|success|decoded)")
# Under these they may mean either. FAPI's CRC status, for one, is 0 for a decoded packet.
_OTHER_OUTCOME = _names(
    "(tb)?crc(status|result|err(or)?|fail(ed|ure)?|ko|nok)|(harq)?(nack|acknack|feedback)|corrupt"
)
OUTCOME = _role(
    "the CRC",
    "--crc-column",
    _CRC_PASSED,
    _OTHER_OUTCOME,
    _ACKNOWLEDGED,
    if_missing=(
        "there is no column CRC, which says of each transmission whether it was decoded. Name it "
        "by --crc-column, or by --nack-column if 1 is a failure; the columns are {columns}. "
        "srsRAN logs it with phy_level: info. Averages, such as a console's metrics, cannot serve."
    ),
)
MCS = _role("the MCS", "--mcs-column", _names("i?mcs(ind(ex)?|idx|used)?|rateindex|modcod"))
PRBS = _role(
    "the PRBs", "--prbs-column", _names("(n|nb|nof|num|number(of)?)?p?rbs?|p?rb(size|count)")
)
SYMBOLS = _role("the OFDM symbols", None, _names("(n|nof|nrof|num)?symb(ols?)?"))
DATA_RES = _role("the resource elements of a PRB", None, KeyPattern("datares"))
MODULATION = _role("the modulation", None, _names("mod(ulation)?(order)?|qm|qammodorder"))
TBS = _role("the TBS", None, _names("(tbs|tbsize|tblen|transportblocksize)(bits?|bytes?)?"))
BLOCK_BITS = _role("the size with the CRC", None, KeyPattern("blockbits"))
LAYERS = _role("the layers", None, _names("(n|nof|nrof|num)?layers|nl|rank"))

RV = _role("the RV", None, _names("rv(id|idx|index)?|redundancyversion"))
# These count from 0, whereas a round may count from 0 or from 1.
RETRANSMISSIONS = _names("(is|n|nof|num|harq)?(re?tx|retransmission)s?(count)?")
ROUND = _role(
    "the round", "--round-column", _names("(harq)?round|attempt|tx(count|number)"), RETRANSMISSIONS
)
NEW_DATA = _role(
    "the sign of new data",
    "--new-data-column",
    _names("(is)?(new|first)(data|tx|transmission)"),
    _names("ndi|newdataindicator"),
)
PROCESS = _role("the HARQ process", None, _names("harq(p?id|proc(ess)?(id|number)?)?|hid|pid"))

_BESIDE_SINR = (
    *(OUTCOME, MCS, PRBS, SYMBOLS, DATA_RES, MODULATION, TBS, BLOCK_BITS, LAYERS),
    *(RV, ROUND, NEW_DATA, PROCESS),
)


def describes_a_transmission(header: str) -> bool:
    """Whether `header` is a name of any role here but the SINR.

    >>> [describes_a_transmission(header) for header in ("UL MCS", "h_id", "rbSize", "iter")]
    [True, True, True, False]
    """
    return any(role.recognises(header) for role in _BESIDE_SINR)


def one_means_decoded(header: str) -> bool:
    """Whether the name of a column of outcomes says that true and 1 are decoded packets.

    >>> [one_means_decoded(header) for header in ("CRC", "tb_crc_ok", "crc_error", "crc_status")]
    [True, True, False, False]
    """
    parsed = parse_header(header)
    return _CRC_PASSED.accepts(parsed) or _ACKNOWLEDGED.accepts(parsed)


def find_optional(table: Table, role: Role, name: str | None = None) -> str | None:
    """As `find_column`, but None if there is no such column or all its cells are empty."""
    if name is None and not any(columns_named(table, names) for names in role.names):
        return None
    header = find_column(table, role, name)
    return header if name is not None or table.cells[header].null_count < len(table) else None
