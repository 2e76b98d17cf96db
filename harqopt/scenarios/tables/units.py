"""Units, wherever a user sees them: in a header, in a row of units, or in a cell's format."""

import re

from harqopt.scenarios.fields import Field, Kind
from harqopt.scenarios.text.cells import tidy, unit_key

# No field's header comes near this length, whatever its spaces and units.
LONGEST_HEADER = 80
PERCENT = ("%", "percent", "pct")
LINEAR = ("lin", "linear", "ratio", "w/w")
_NO_UNIT = {"", "-", "--", "1", "#", "count", "0-1", "0..1", "fraction", "none", *LINEAR}
_BRACKETS = re.compile(r"(?P<stem>.+?) ?[(\[](?P<unit>[^()\[\]]*)[)\]]")
_BARE_UNIT = re.compile(
    r"(?P<stem>.+?)(?: in |[ ,/_.-]+|(?=%))"
    r"(?P<unit>%|percent|pct|ppm|db|lin|linear|km/h|bit/s/hz|bps/hz)"
)
_LINEAR_FIRST = re.compile(r"(?P<unit>linear)[ _](?P<stem>.+)")
_UNIT = re.compile(
    r"%|‰|percent|pct|ppm|lin|linear|ratio|w/w|db(?:[mwic]|fs|[uμ]v|-?hz|m?/hz)?|[kmμu]?w|[kmg]?hz"
    r"|[mμun]?s(?:ecs?)?|(?:milli|micro|nano)?seconds?|min|h|[kc]?m|km/?h|kph|mph|m/s|kn|deg|°"
    r"|[kmg]?(?:bps|bits?|bytes?|b(?=/))(?:/s)?(?:/hz|/sym(?:bol)?)?|bpcu|[x×/] ?10+|[x×] ?1024"
)


def split_unit(header: str) -> tuple[str, str]:
    """A header in lower case without its unit, and the unit or nothing.

    >>> split_unit("Speed [m/s]"), split_unit("gainLin"), split_unit("site")
    (('speed', 'm/s'), ('gain', 'lin'), ('site', ''))
    """
    text = tidy(re.sub(r"(?<=\w)(?=Lin(ear)?$)", " ", header[:LONGEST_HEADER]))
    match = _BRACKETS.fullmatch(text) or _BARE_UNIT.fullmatch(text) or _LINEAR_FIRST.fullmatch(text)
    return (match["stem"], match["unit"].strip().removeprefix("in ")) if match else (text, "")


def is_percent(header: str) -> bool:
    return split_unit(header)[1] in PERCENT


def is_unit(text: str) -> bool:
    """Whether `text`, in lower case, is a unit of the trade."""
    return bool(_UNIT.fullmatch(text))


def takes_unit(field: Field, unit: str) -> bool:
    if unit in PERCENT:
        return field.fraction
    if field.unit:
        return unit_key(unit) == unit_key(field.unit)
    wordy = field.kind in (Kind.BOOLEAN, Kind.CHOICE)
    counted = unit.removesuffix("s") + "s" == field.name.rpartition("_")[2]  # block_bits in bit
    return wordy or counted or unit in _NO_UNIT or unit in (field.symbol.lower(), field.name)


def unit_rule(field: Field) -> str:
    return f"{field.name} is in {field.unit}" if field.unit else f"{field.name} has no unit"


def unit_in_cell(cell: object) -> str | None:
    """What a cell in a row of units says: a unit, "" for none, or None if it is no such cell.

    >>> [unit_in_cell(cell) for cell in ("[dB]", "-", "(furlong)", "Quay", 5)]
    ['db', '', 'furlong', None, None]
    """
    if not isinstance(cell, str) or len(cell) > LONGEST_HEADER:
        return None
    text = tidy(cell)
    bare = text.strip("()[] ").removeprefix("in ")
    if not bare.strip("-—:") or (bare in _NO_UNIT - {*LINEAR} and text != "1"):
        return ""
    bracketed = re.fullmatch(r"[(\[][^\d()\[\]]+[)\]]", text)
    return bare if bracketed or is_unit(bare) else None


def unit_in_format(number_format: str) -> str:
    r"""The unit that a workbook's number format prints after a value as it is, or nothing.

    >>> [unit_in_format(code) for code in ('0.0"%"', r"0\ \d\B\m", "0.0%", '0" sites"')]
    ['%', 'dbm', '', '']
    """
    positive = re.match(r'(?:"[^"]*"|\\.|[^;])*', number_format)
    pieces = re.findall(r'"([^"]*)"|\\(.)|\[[^\]]*\]|[_*].', positive[0] if positive else "")
    text = tidy("".join(map("".join, pieces))).strip("()[]+- ")
    return text if is_unit(text) else ""


def scales_to_percent(number_format: str) -> bool:
    """Whether a workbook's number format shows a hundred times the value."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format)
