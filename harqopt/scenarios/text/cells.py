"""One value as people type it: `1E-03`, `0.1%`, `10 dB`, `−3`, `yes`, `0 1.5 3`.

Cells of tables, flags, keywords and the values of studies are parsed here, so they take the same
forms and get the same messages. `parse_value` is the way in. It raises a `CellError` that says what
is wrong, and the caller adds where.
"""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real

import numpy as np

from harqopt._arrays import BoolArray, FloatArray
from harqopt.errors import InputError
from harqopt.scenarios.fields import MAX_ROUNDS, Field, Kind
from harqopt.scenarios.text.problems import quoted, shown

# No number that people write is this long. The limit keeps the patterns below quick.
_LONGEST_NUMBER = 100
_NUMBER = re.compile(
    r"(?P<digits>[+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+))(?:e(?P<exponent>[+-]?[0-9]{1,4}))?"
    r" ?(?P<unit>%|[a-z][a-z/ ]*)?"
)
# In a number such as 1,500 the mark may be parting thousands.
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
# This turns each kind of dash into a hyphen, and drops the invisible characters.
_TYPOGRAPHY = str.maketrans("−–‐‑‒", "-----", "\u200b\u200e\u200f\ufeff")
_SMALL_DIGITS = "⁰¹²³⁴⁵⁶⁷⁸⁹₀₁₂₃₄₅₆₇₈₉"
_BOOLEANS = {
    **dict.fromkeys(("true", "t", "yes", "y", "on", "1", "1.0", "wahr", "vrai"), 1.0),
    **dict.fromkeys(("false", "f", "no", "n", "off", "0", "0.0", "falsch", "faux"), 0.0),
}


def _seconds_with(*prefixes: str) -> list[str]:
    """The spellings of a second, with each of `prefixes` in front."""
    spellings = ("s", "sec", "secs", "second", "seconds")
    return [prefix + spelling for prefix in prefixes for spelling in spellings]


# This gives the key of each unit that has several spellings. Slashes and spaces are left out.
_UNIT_SPELLINGS = {
    "kph": "kmh",
    **dict.fromkeys(("bpshz", "bitsshz", "bshz", "bpcu", "bitsymbol", "bitssymbol"), "bitshz"),
    **dict.fromkeys(_seconds_with(""), "s"),
    **dict.fromkeys(_seconds_with("m", "milli"), "ms"),
    **dict.fromkeys(_seconds_with("u", "μ", "micro"), "us"),
    **dict.fromkeys(_seconds_with("n", "nano"), "ns"),
}
# Loggers and spreadsheets write these where they have no measurement.
_MISSING = {"nan", "-nan", "na", "n/a", "n.a.", "#n/a", "<na>", "null", "none", "-", "--", "—"}
# They write these where a calculation went wrong. The first line has the errors of spreadsheets in
# any language. The others have infinities, numbers near or beyond the largest float, and NaNs.
_FAILED = re.compile(
    r"#[^\s#]+[!?]|#(?:nv|n/[abdv]|н/д|getting_data)|#{3,}|err: ?[0-9]{3}|-{3,}"
    r"|[+-]?(?:inf(?:inity)?|∞|[0-9.,]+e\+?(?:30[89]|3[1-9][0-9]|[4-9][0-9]{2}|[1-9][0-9]{3,})"
    r"|nan(?:\(\w*\))?|1[.,]#(?:inf|ind|[qs]nan)0*)(?: ?db)?"
)


class CellError(ValueError):
    """What is wrong with a value. The caller, who knows the place, adds it with `errors_at`."""


@contextmanager
def errors_at(place: str) -> Iterator[None]:
    """Turn a CellError into an InputError whose message starts with `place`."""
    try:
        yield
    except CellError as error:
        raise InputError(f"{place}: {error}") from None


@dataclass(frozen=True)
class Notation:
    """How a column writes its numbers.

    Attributes:
        decimal: the decimal mark.
        percent: whether the header says (%), so that a bare 5 is 0.05.
    """

    decimal: str = "."
    percent: bool = False


PLAIN = Notation()


def tidy(text: str) -> str:
    """Text in lower case, with plain spaces, digits and minus signs."""
    if not text.isascii():
        # Raised and lowered digits are kept, since NFKC would turn 10³ into 103.
        characters = (
            character if character in _SMALL_DIGITS else unicodedata.normalize("NFKC", character)
            for character in text
        )
        text = "".join(characters).translate(_TYPOGRAPHY)
    return " ".join(text.lower().split())


def unit_key(unit: str) -> str:
    """One spelling for each unit.

    >>> unit_key("bps/Hz") == unit_key("bit/s/Hz")
    True
    """
    key = re.sub(r"[/ _]", "", unit.lower())
    return _UNIT_SPELLINGS.get(key, key)


def is_empty(cell: object) -> bool:
    """Whether a cell holds nothing, or nothing that can be seen."""
    return cell is None or (isinstance(cell, str) and not tidy(cell))


def is_missing(cell: object) -> bool:
    """Whether a cell says that there is no value, as `NaN` and `n/a` do."""
    return tidy(str(cell)) in _MISSING


def is_unmeasured(cell: object) -> bool:
    """Whether a cell of a log is missing, or shows a calculation that went wrong.

    >>> [is_unmeasured(cell) for cell in ("#DIV/0!", -math.inf, "1.#QNAN", "n/a", "#12")]
    [True, True, True, True, False]
    """
    return is_missing(cell) or bool(_FAILED.fullmatch(tidy(str(cell)[:_LONGEST_NUMBER])))


def is_list(value: object) -> bool:
    """Whether a value holds several, as a list, a range or an array does, but not text."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def parse_number(field: Field, cell: object, notation: Notation = PLAIN) -> float:
    """A finite number in the unit of `field`, whatever its range.

    >>> from harqopt.scenarios.fields import FIELDS
    >>> parse_number(FIELDS["snr_db"], "−3.5 dB"), parse_number(FIELDS["rho"], "0.1%")
    (-3.5, 0.001)
    """
    if isinstance(cell, np.ndarray | np.generic) and cell.ndim == 0:
        cell = _from_numpy(cell)
    if isinstance(cell, str):
        value = _parse_text(field, cell, notation)
    elif isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        try:
            value = float(cell)
        except (OverflowError, ValueError):
            value = math.inf
        if notation.percent:
            value = float(Decimal(repr(value)).scaleb(-2))
    else:
        raise CellError(f"{quoted(cell)} is not a number.")
    if not math.isfinite(value):
        raise CellError(f"{shown(cell)} is not a finite number.")
    return value


def _from_numpy(scalar: np.ndarray | np.generic) -> object:
    """One of NumPy's scalars as a Python object or as text."""
    if getattr(scalar, "mask", False):
        raise CellError("a value is masked. Leave it out.")
    if scalar.dtype.kind == "m":
        # The value is a duration, whose bare count would lose its unit.
        return f"{np.divide(scalar, np.timedelta64(1, 'ms'))} ms"
    if scalar.dtype.kind in "fM":
        # Through its text, a float32 0.1 stays 0.1, and a date does not turn into a count.
        return str(scalar)
    return scalar.item()


def _parse_text(field: Field, cell: str, notation: Notation) -> float:
    """The number in a cell of text, which may end in the field's unit or in %."""
    # Spreadsheets mark a number that is kept as text by an apostrophe.
    text = tidy(cell).removeprefix("'")
    match = _NUMBER.fullmatch(text) if len(text) <= _LONGEST_NUMBER else None
    if match is None:
        raise CellError(f"{quoted(cell)} is not a number. Write one such as 2, 0.5 or 1e-3.")
    digits = match["digits"]
    unit = match["unit"]
    _check_decimal_mark(cell, digits, notation.decimal)
    if unit:
        _check_unit(field, cell, unit)
    exponent = int(match["exponent"] or 0)
    if unit == "%" or notation.percent:
        # A division by 100 would round a second time, so the exponent is shifted.
        exponent -= 2
    return float(f"{digits.replace(',', '.')}e{exponent}")


def _check_decimal_mark(cell: str, digits: str, decimal: str) -> None:
    """Refuse a mark that may be parting thousands, and a comma where a point is expected."""
    if decimal not in digits and _MAYBE_THOUSANDS.fullmatch(digits):
        mark = "," if "," in digits else "."
        raise CellError(
            f"in {quoted(cell)} the '{mark}' may mark decimals or thousands. If decimals, give "
            f"--decimal '{mark}'; if thousands, take it out."
        )
    if "," in digits and decimal != ",":
        raise CellError(
            f"{quoted(cell)} has a comma where a decimal point is expected. If it is a decimal "
            "comma, write a point or give --decimal ','."
        )


def _check_unit(field: Field, cell: str, unit: str) -> None:
    fits = field.fraction if unit == "%" else unit_key(unit) == unit_key(field.unit)
    if not fits:
        rule = f"is in {field.unit}" if field.unit else "has no unit"
        raise CellError(f"{quoted(cell)} has the wrong unit: {field.name} {rule}.")


def allowed(field: Field, values: FloatArray | float) -> BoolArray:
    """Where `values` lie in the range of `field`. NaN does not."""
    if field.exclusive:
        inside = (values > field.least) & (values < field.most)
    else:
        inside = (values >= field.least) & (values <= field.most) & (values < math.inf)
    if field.kind in (Kind.INTEGER, Kind.BOOLEAN, Kind.CHOICE):
        inside = inside & (values == np.floor(values))
    return np.asarray(inside)


def checked(field: Field, value: float) -> float:
    """`value`, if it lies in the range of `field`."""
    if allowed(field, value):
        return value
    if field.kind is Kind.INTEGER and not value.is_integer():
        verdict = "is not a whole number"
    elif math.isinf(field.most):
        verdict = f"is not {field.range_text}"
    else:
        verdict = f"is outside {field.range_text}"
    number = number_text(value)
    may_be_percentage = field.fraction and 1 < value <= 100
    remedy = f"; for a percentage, write {number}%" if may_be_percentage else ""
    raise CellError(f"{number} {verdict}. {field.name} is {field.meaning}{remedy}.")


def parse_value(field: Field, cell: object, notation: Notation = PLAIN) -> tuple[float, ...]:
    """A valid value of `field` in its inner form: one float, or one per round.

    >>> from harqopt.scenarios.fields import FIELDS
    >>> parse_value(FIELDS["relay"], "Yes"), parse_value(FIELDS["source_power_db"], "0 1.5 3")
    ((1.0,), (0.0, 1.5, 3.0))
    """
    if field.kind in (Kind.BOOLEAN, Kind.CHOICE):
        return (_parse_word(field, cell),)
    parts = _split_rounds(cell, notation) if field.kind is Kind.PER_ROUND else [cell]
    return tuple(checked(field, parse_number(field, part, notation)) for part in parts)


def _parse_word(field: Field, cell: object) -> float:
    """A boolean as 0 or 1, or the index of a choice. `Medium A` and `medium_a` are medium-a."""
    words = _BOOLEANS
    if field.kind is Kind.CHOICE:
        words = {choice: float(index) for index, choice in enumerate(field.choices)}
    # An integer may be too long for `str`.
    word = re.sub("[ _]", "-", tidy(shown(cell) if isinstance(cell, int) else str(cell)))
    if word not in words:
        raise CellError(f"{quoted(cell)} is not {field.range_text}.")
    return words[word]


def parse_option(field: Field, value: object) -> float:
    """The one value of an option, or an InputError that names its flag."""
    with errors_at(field.flag):
        return parse_value(field, value)[0]


def _split_rounds(cell: object, notation: Notation) -> list[object]:
    """The value of each round, from a list or from text such as "0 1.5 3" or "[0, 3 dB]"."""
    parts: list[object] = [cell]
    if isinstance(cell, str):
        text = tidy(cell).replace(" db", "db").replace(", ", " ").replace(";", " ")
        parts = list(text.strip("[]()").split())
        may_be_list = notation.decimal != "," or text.startswith(("[", "("))
        if len(parts) == 1 and "," in text and may_be_list:
            raise CellError(
                f"in {quoted(cell)} a comma may mark decimals or part the rounds. Part the rounds "
                "with spaces, as in 0 1.5 3, or give --decimal ','."
            )
    elif isinstance(cell, Iterable) and is_list(cell):
        parts = list(cell)
    if not 1 <= len(parts) <= MAX_ROUNDS:
        raise CellError(f"{len(parts)} values; give one, or one for each of up to 16 rounds.")
    return parts


def number_text(value: float) -> str:
    """The shortest text that reads back as `value`.

    >>> number_text(3.0), number_text(1e-5)
    ('3', '1e-05')
    """
    return repr(float(value)).removesuffix(".0")


def stack(field: Field, values: list[tuple[float, ...]]) -> FloatArray:
    """Values as an array: (n,), or per round (n, longest). NaN stands for what is not given."""
    width = max([1, *map(len, values)])
    padded = [value + (math.nan,) * (width - len(value)) for value in values]
    array = np.array(padded, dtype=float).reshape(len(values), width)
    return array if field.kind is Kind.PER_ROUND else array[:, 0]
