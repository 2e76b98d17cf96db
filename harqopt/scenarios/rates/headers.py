"""Which column of a rate set is which, by its words, and what to say of those that are not read.

`user_table` calls `find_columns`. A field goes first to a column with its own name, then to one
with an alias, and last to one with another wording. Two columns that may each hold a field are
rivals, and their values decide between them.
"""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from harqopt._arrays import FloatArray
from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.scenarios.fields import FIELDS, MAX_INDEX, Field, Kind, WorkOrder
from harqopt.scenarios.rates.printed import CODE_RATES, spelt_out
from harqopt.scenarios.tables.header_parser import header_key, parse_header
from harqopt.scenarios.tables.headers import Vocabulary
from harqopt.scenarios.tables.roles import KeyPattern, role_of
from harqopt.scenarios.tables.table import Table, is_text
from harqopt.scenarios.text.problems import MAX_REPORTED, Problems, listed, quoted, shown

# Printed tables round the spectral efficiency, some to two decimals.
RATE_TOLERANCE = 0.01
# Satellite tables list rates net of framing, which takes up to this share.
MAX_OVERHEAD = 0.2
# A rate over its code rate may lie this far above a whole modulation order, as both are rounded.
_ORDER_TOLERANCE = 10 * RATE_TOLERANCE
# Such a quotient must somewhere exceed this, or the two columns may just be the same rates.
_MIN_HIGHEST_ORDER = 1.5
# A header of at most this many letters, such as mod or r, may well mean something else.
_MAX_VAGUE_LETTERS = 3
# Up to this modulation order, rates of at most 1 bit/s/Hz are plausible.
_QPSK_ORDER = 2

_FIELDS = [
    Field(
        "index",
        "the number that a scheduler knows a rate by",
        WorkOrder.LIMIT,
        least=0,
        most=MAX_INDEX,
        kind=Kind.INTEGER,
    ),
    replace(FIELDS["rate"], most=1000, meaning="the bits per channel use"),
    Field(
        "modulation_order",
        "the bits per symbol, so 4 for 16QAM",
        WorkOrder.LIMIT,
        least=1,
        most=15,
        symbol="Qm",
    ),
    Field(
        "code_rate",
        "a fraction; for 3GPP's 120/1024, call it code_rate_x1024",
        WorkOrder.LIMIT,
        least=1e-6,
        most=1,
        symbol="R",
        fraction=True,
    ),
    Field("code_rate_x1024", "1024 times the code rate", WorkOrder.LIMIT, least=1, most=1024),
    Field(
        "awgn_snr_db",
        "the SNR that decodes the rate without fading",
        WorkOrder.LIMIT,
        least=-60,
        most=300,
        unit="dB",
    ),
]
RATE_COLUMNS = Vocabulary(
    {field.name: field for field in _FIELDS},
    aliases={
        **dict.fromkeys(("mcs", "mcsindex", "mcsindeximcs", "imcs", "cqi", "cqiindex"), "index"),
        **dict.fromkeys(("spectralefficiency", "efficiency"), "rate"),
        **dict.fromkeys(("modulation", "modulationorderqm", "qm"), "modulation_order"),
        **dict.fromkeys(
            ("targetcoderaterx1024", "targetcoderatex1024", "coderate1024"), "code_rate_x1024"
        ),
        "rateindex": "index",
    },
    hints=dict.fromkeys(("snr", "snrdb", "awgn", "awgndb", "requiredsnrdb"), "awgn_snr_db"),
)
# These patterns for a `header_key` are further names. They count only if a field has no other.
_CODING = r"(target|ldpc|inner|channel)?((fec)?(code|coding|fec)rate|fec|coding|cr|r)r?"
_WORDINGS = {
    "index": r"(mcs|cqi|modcod)(ind(ex)?|idx|id|no|nr|num(ber)?|level|value)|idx|modcod",
    "rate": r"(spectral|spectrum|spec|bandwidth)eff(iciency)?(se)?|se",
    "modulation_order": r"mod(ulation)?(order|scheme|type|format)?(qm)?|constellation"
    r"|(coded)?bits(per)?symbol",
    "code_rate_x1024": rf"{_CODING}(x|times)?1024",
    "code_rate": _CODING,
}
_OTHER_NAMES = {
    name: KeyPattern(pattern, units_of=RATE_COLUMNS.fields[name])
    for name, pattern in _WORDINGS.items()
}
# This key names a distance from capacity, which is not the SNR that decodes a rate.
_A_GAP = re.compile(r"(si?nr|shannon|capacity)?gap(to(capacity|shannon))?(db)?(used)?")
# These parts of a key suggest an SNR, per bit or per symbol.
_PER_BIT = re.compile("ebn[0o]")
_PER_SYMBOL = re.compile("si?nr|cnr|esn[0o]|thresh")


def field_named_by(header: str) -> str | None:
    """The field of a rate set that `header` names, in its usual words or in others."""
    field = RATE_COLUMNS.field_of(header)
    return field.name if field else role_of(header, _OTHER_NAMES)


def is_vague(header: str) -> bool:
    """Whether `header` is so short that it may well mean something else than its field."""
    return len(header_key(header)) <= _MAX_VAGUE_LETTERS and not RATE_COLUMNS.recognises(header)


def is_known(header: str) -> bool:
    """Whether `header` names a field of a rate set, in its usual words or in others."""
    return field_named_by(header) is not None


def _is_alias(header: str) -> bool:
    parsed = parse_header(header)
    return parsed.key in RATE_COLUMNS.aliases or parsed.stem_key in RATE_COLUMNS.aliases


def find_columns(table: Table) -> tuple[dict[str, str], list[Note]]:
    """The header of each field of a rate set, and notes that name every other column.

    Raises:
        InputError: for a near miss, two columns for one field, or a missing column.
    """
    # `usual`, `worded` and `rivals` give the name of a field by the header of its column. A usual
    # header is a field's name or alias, and a worded one matches `_WORDINGS`.
    usual: dict[str, str] = {}
    worded: dict[str, str] = {}
    for header in table.not_kept():
        if field := RATE_COLUMNS.field_of(header):
            usual[header] = field.name
        elif name := role_of(header, _OTHER_NAMES):
            worded[header] = name
    # A column under a field's own name goes before one under an alias.
    under_own_name = {name for header, name in usual.items() if not _is_alias(header)}
    rivals = {h: name for h, name in usual.items() if _is_alias(h) and name in under_own_name}

    passed_over = [*table.kept(), *rivals, *worded]
    headers = RATE_COLUMNS.match(table.headers, table.name, passed_over, set(worded.values()))
    for header, name in worded.items():
        if name in headers:
            rivals[header] = name
        elif _parsed_or_none(table, header, name) is not None or _is_needed(name, header, headers):
            headers[name] = header
    if "index" not in headers or not _gives_rates(headers):
        raise InputError(
            f"{table.name}: a rate set needs the column index, and either rate or modulation_order "
            f"with code_rate (or code_rate_x1024). The columns are {listed(table.headers)}."
        )

    # `_choose_between` and `_rate_as_code_rate` may change `headers`.
    notes: list[Note] = []
    for header, name in rivals.items():
        notes += _choose_between(table, headers, name, header)
    notes += _rate_as_code_rate(table, headers)
    notes += _notes_on_unread(table, headers)
    return headers, notes


def _gives_rates(headers: dict[str, str]) -> bool:
    return "rate" in headers or _is_coded(headers)


def _is_coded(headers: dict[str, str]) -> bool:
    """Whether there are columns for both a modulation order and a code rate."""
    return "modulation_order" in headers and bool(headers.keys() & CODE_RATES)


def _is_needed(name: str, header: str, headers: dict[str, str]) -> bool:
    """Whether a column with bad cells must be read all the same, so that they are reported."""
    if is_vague(header):
        return False
    return name == "index" or not _gives_rates(headers)


def _parsed_or_none(table: Table, header: str, name: str) -> FloatArray | None:
    """The column `header` as the field `name`, unless a cell does not fit it."""
    problems = Problems()
    try:
        spelt = spelt_out(table, {name: header})
        values = spelt.parse({header: RATE_COLUMNS.fields[name]}, problems)[header]
    except InputError:
        return None
    return None if problems.rows or np.isnan(values).all() else values


def _choose_between(table: Table, headers: dict[str, str], name: str, rival: str) -> Iterator[Note]:
    """Choose between the column that `headers` has for the field `name`, and a rival.

    The choice is written into `headers`. If both columns fit the field and differ, it comes with a
    warning.
    """
    first = headers.get(name, rival)
    first_values = _parsed_or_none(table, first, name)
    rival_values = _parsed_or_none(table, rival, name)
    if rival_values is None:
        return
    if first_values is None:
        # A column called rate may hold fractions such as 3/4, which are code rates.
        if name == "rate" and _parsed_or_none(table, first, "code_rate") is not None:
            headers[name] = rival
        return

    in_both = ~np.isnan(first_values + rival_values)
    rtol = 0.0 if name == "index" else RATE_TOLERANCE
    if np.allclose(first_values[in_both], rival_values[in_both], rtol=rtol, atol=RATE_TOLERANCE):
        return
    if name == "index" and len(np.unique(rival_values)) < len(rival_values):
        # A column with repeats holds no indices.
        return

    why = ""
    if name == "index" and header_key(first) == "index" and _counts_rows(first_values):
        headers[name] = rival
        why = f", as {quoted(first)} only counts the rows"
    elif name == "rate" and _are_code_rates(first_values[in_both], rival_values[in_both]):
        headers[name] = rival
        why = f", as {quoted(first)} holds code rates"
    yield Note.suspect(
        f"{table.name}: {quoted(first)} and {quoted(rival)} could each be the {name}, and differ. "
        f"{quoted(headers[name])} is read{why}. Remove or rename the one that is not meant.",
        warns=True,
    )


def _counts_rows(values: FloatArray) -> bool:
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _are_code_rates(values: FloatArray, rates: FloatArray) -> bool:
    """Whether each of `rates` is its entry in `values` times a modulation order, less framing."""
    if (values > 1).any():
        return False
    bits = rates / values
    order = np.ceil(bits - _ORDER_TOLERANCE)
    return bool((order * (1 - MAX_OVERHEAD) <= bits).all() and bits.max() > _MIN_HIGHEST_ORDER)


def _rate_as_code_rate(table: Table, headers: dict[str, str]) -> Iterator[Note]:
    """Beside a modulation, a column called rate often holds the code rate.

    One with fractions such as 3/4 becomes the code rate in `headers`. One with decimals up to 1
    stays the rate, with a warning if some modulation is above QPSK.
    """
    if not headers.keys() >= {"rate", "modulation_order"} or _is_coded(headers):
        return
    header = headers["rate"]
    bits = _parsed_or_none(table, headers["modulation_order"], "modulation_order")
    if (
        header_key(header) != "rate"
        or bits is None
        or _parsed_or_none(table, header, "code_rate") is None
    ):
        return
    place = f"{table.name}, column {shown(header)}"
    if is_text(table.cells[header]) and _parsed_or_none(table, header, "rate") is None:
        headers["code_rate"] = headers.pop("rate")
        yield Note.guess(f"{place}: these fractions are read as code rates.")
    elif np.nanmax(bits) > _QPSK_ORDER:
        yield Note.suspect(
            f"{place}: read as bit/s/Hz, but no rate is above 1. If these are code rates, "
            "call the column code_rate.",
            warns=True,
        )


def _may_hold_snrs(table: Table, header: str) -> bool:
    key = header_key(header)
    is_in_db = table.unit_of(header) == "db" or key.endswith("db")
    return is_in_db or bool(_PER_BIT.search(key) or _PER_SYMBOL.search(key))


def _notes_on_unread(table: Table, headers: dict[str, str]) -> Iterator[Note]:
    """Notes that name every column that is not read. Those on gaps and SNRs are warnings."""
    unread = [header for header in table.not_kept() if header not in headers.values()]
    for header in [header for header in unread if _A_GAP.fullmatch(header_key(header))]:
        unread.remove(header)
        remedy = "give awgn_snr_db, which is 10·log10(2^rate − 1) plus the gap"
        if "awgn_snr_db" in headers:
            remedy = f"include it in {quoted(headers['awgn_snr_db'])}"
        yield Note.unused(
            f"{table.name}: the column {quoted(header)} is not read. For one gap on all "
            f"rates, give --snr-gap-db. For each rate's own under the ideal code, {remedy}.",
            warns=True,
        )
    if "awgn_snr_db" not in headers:
        for header in [header for header in unread if _may_hold_snrs(table, header)]:
            unread.remove(header)
            is_per_bit = _PER_BIT.search(header_key(header))
            remedy = "add 10·log10(rate) to it and call it" if is_per_bit else "call it"
            yield Note.unused(
                f"{table.name}: the column {quoted(header)} is not read. If it tells "
                f"where your modem decodes each rate without fading, {remedy} awgn_snr_db.",
                warns=True,
            )
    for start in range(0, len(unread), MAX_REPORTED):
        in_this_note = unread[start : start + MAX_REPORTED]
        yield Note.unused(f"{table.name}: these columns are not read: {listed(in_this_note)}.")
