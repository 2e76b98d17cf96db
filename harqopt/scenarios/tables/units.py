"""Units, wherever a user sees them: in a header, in a row of units, or in a cell's format.

This module finds a unit in text, and tells whether a field takes it. It converts nothing: `headers`
and `Table.parse` refuse a column in another unit. All units here are in lower case.
"""

import re

from harqopt.scenarios.fields import Field, Kind
from harqopt.scenarios.text.cells import tidy, unit_key

# No field's header comes near this length, whatever its spaces and units.
LONGEST_HEADER = 80
PERCENT = ("%", "percent", "pct")
LINEAR = ("lin", "linear", "ratio", "w/w")
# These are the ways to say that a value has no unit.
_DIMENSIONLESS = {"", "-", "--", "1", "#", "count", "0-1", "0..1", "fraction", "none"}
# In a row of units, these cells say nothing. A 1 is left out, since it is more likely to be data.
_PLACEHOLDERS = _DIMENSIONLESS - {"1"}
# A header in lower case with this pattern says that its values are in tenths of a dB.
TENTHS = re.compile(r"[x×*] ?10(?!\d)|(?<!\d)10 ?[x×*]|0[.,]1 ?_?db|1/10|db/10|tenth|deci ?-?db")

# A header may give its unit in brackets, bare at its end, or as a leading "linear".
_BRACKETS = re.compile(r"(?P<stem>.+?) ?[(\[](?P<unit>[^()\[\]]*)[)\]]")
_BARE_UNIT = re.compile(
    r"(?P<stem>.+?)(?: in |[ ,/_.-]+|(?=%))"
    r"(?P<unit>%|percent|pct|ppm|db|lin|linear|km/h|bit/s/hz|bps/hz)"
)
_LINEAR_FIRST = re.compile(r"(?P<unit>linear)[ _](?P<stem>.+)")
# This is the place before the ending of a header such as gainLin.
_BEFORE_LIN = re.compile(r"(?<=\w)(?=Lin(ear)?$)")
_BRACKETED_WORD = re.compile(r"[(\[][^\d()\[\]]+[)\]]")
# These are the units of ratios, powers, frequencies, times, lengths, speeds, angles and rates, and
# scale factors such as x10.
_UNIT = re.compile(
    r"%|‰|percent|pct|ppm|lin|linear|ratio|w/w|db(?:[mwic]|fs|[uμ]v|-?hz|m?/hz)?|[kmμu]?w|[kmg]?hz"
    r"|[mμun]?s(?:ecs?)?|(?:milli|micro|nano)?seconds?|min|h|[kc]?m|km/?h|kph|mph|m/s|kn|deg|°"
    r"|[kmg]?(?:bps|bits?|bytes?|b(?=/))(?:/s)?(?:/hz|/sym(?:bol)?)?|bpcu|[x×/] ?10+|[x×] ?1024"
)

# A workbook's number format has sections between semicolons. The first is for positive numbers.
_FIRST_SECTION = re.compile(r'(?:"[^"]*"|\\.|[^;])*')
# The groups are quoted text and an escaped character. Colours and padding match without a group.
_LITERAL_TEXT = re.compile(r'"([^"]*)"|\\(.)|\[[^\]]*\]|[_*].')


def split_unit(header: str) -> tuple[str, str]:
    """A header in lower case without its unit, and the unit, which is "" if there is none.

    >>> split_unit("Speed [m/s]"), split_unit("gainLin"), split_unit("site")
    (('speed', 'm/s'), ('gain', 'lin'), ('site', ''))
    """
    text = tidy(_BEFORE_LIN.sub(" ", header[:LONGEST_HEADER]))
    match = _BRACKETS.fullmatch(text) or _BARE_UNIT.fullmatch(text) or _LINEAR_FIRST.fullmatch(text)
    if match is None:
        return text, ""
    return match["stem"], match["unit"].strip().removeprefix("in ")


def is_percent(header: str) -> bool:
    """Whether a header says that its column holds percentages."""
    return split_unit(header)[1] in PERCENT


def is_unit(text: str) -> bool:
    """Whether `text`, in lower case, is a unit that is common in radio engineering."""
    return bool(_UNIT.fullmatch(text))


def takes_unit(field: Field, unit: str) -> bool:
    """Whether a column that shows `unit` may hold the values of `field`."""
    if unit in PERCENT:
        return field.fraction
    if field.unit:
        return unit_key(unit) == unit_key(field.unit)
    if field.kind in (Kind.BOOLEAN, Kind.CHOICE):
        # Whatever stands in the unit's place, such as yes/no, only lists the choices.
        return True
    if unit in _DIMENSIONLESS or unit in LINEAR:
        return True
    # A header may repeat the field's symbol or name, or what it counts, as in "block_bits (bit)".
    plural = unit.removesuffix("s") + "s"
    last_word = field.name.rpartition("_")[2]
    return plural == last_word or unit in (field.symbol.lower(), field.name)


def unit_rule(field: Field) -> str:
    """The clause of a message that states the unit of `field`."""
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
    is_dashes = not bare.strip("-—:")
    is_bracketed_one = bare == "1" and text != "1"
    if is_dashes or is_bracketed_one or bare in _PLACEHOLDERS:
        return ""
    if _BRACKETED_WORD.fullmatch(text) or is_unit(bare):
        return bare
    return None


def unit_in_format(number_format: str) -> str:
    r"""The unit that a workbook's number format adds as literal text, or "" if it adds none.

    >>> [unit_in_format(code) for code in ('0.0"%"', r"0\ \d\B\m", "0.0%", '0" sites"')]
    ['%', 'dbm', '', '']
    """
    section = _FIRST_SECTION.match(number_format)
    pieces = _LITERAL_TEXT.findall(section[0] if section else "")
    printed = "".join(quoted + escaped for quoted, escaped in pieces)
    text = tidy(printed).strip("()[]+- ")
    return text if is_unit(text) else ""


def scales_to_percent(number_format: str) -> bool:
    """Whether a workbook's number format shows a hundred times the value."""
    # A percent sign that is quoted, escaped or used as padding does not scale the value.
    return "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format)
