"""Columns that are named like an option, such as `rate_set`.

An option holds for a whole run, so no column sets it. Such a column passes through, and is then
printed beside results that it did not shape. So the readers of site lists, thresholds, logs and
traces get a note from here wherever a cell asks for something that the run does not have.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import PureWindowsPath

from harqopt._arrays import FloatArray
from harqopt._notes import Note
from harqopt.scenarios.fields import FIELDS, LAW_PARAMETERS
from harqopt.scenarios.link.fading_names import stand_in_for, tdl_named
from harqopt.scenarios.link.options import FadingKind, LinkOptions, ModemKind
from harqopt.scenarios.rates.load import RATE_SETS
from harqopt.scenarios.tables.header_parser import header_key
from harqopt.scenarios.tables.table import Table
from harqopt.scenarios.text.cells import is_empty, is_missing, tidy
from harqopt.scenarios.text.problems import quoted, shown

# This gives the option that a header names, by its `header_key`.
_OPTIONS = {
    **dict.fromkeys(("rateset", "mcstable", "cqitable"), "rate_set"),
    **dict.fromkeys(("fading", "fadingmodel", "fadingtype", "channelmodel"), "fading"),
    **{name: name for name in ("modem", "method", "degree", "nmse", "packets", "seed")},
    **{name: name for name in ("monotone", "cover")},
    "margindb": "margin_db",
}
# These options of `optimize` and `outage` count only under some `method`.
_METHOD_OPTIONS = ("degree", "nmse", "packets", "seed")
# Site lists have columns by these names for reasons of their own, such as a fade margin. So their
# notes are no warnings.
_OFTEN_UNRELATED = ("margin_db", "monotone", "cover", *_METHOD_OPTIONS)
_METHODS = ("exact", "imm", "lognormal", "moments", "simulate")
_TABLE_FILE_NAME = re.compile(r".+\.(csv|tsv|txt|xlsx|parquet|json)")
# These match other words for a kind of fading. Rayleigh and Nakagami fading may follow Jakes or a
# constant rho.
_NO_FADING = re.compile("awgn|no[ -]?fading")
_FLAT = re.compile("flat(-.*)?")
_NAKAGAMI = re.compile("rayleigh.*|nakagami.*")
_RICIAN = re.compile("ric(e|ian|ean).*")
# This matches any name of a frequency-selective channel, and its profile without what follows.
_FREQUENCY_SELECTIVE = re.compile(r"(?P<profile>[tc]dl-?[a-e]|epa|eva|etu)(-?[0-9].*|-.*)?")
# These are the values of mcs-Table in TS 38.331, and the sets that each may stand for.
_MCS_TABLES = {
    "qam64": ("nr-mcs-64qam", "nr-mcs-tp-64qam"),
    "qam256": ("nr-mcs-256qam",),
    "qam64lowse": ("nr-mcs-64qam-lowse", "nr-mcs-tp-64qam-lowse"),
}
_SPLIT_THE_TABLE = "An option holds for all rows, so run each part of the table by itself."


def names_an_option(header: str) -> bool:
    """Whether a header is the name of an option, in any of its spellings."""
    return header_key(header) in _OPTIONS


def notes_on_option_columns(
    table: Table,
    headers: Collection[str],
    link_options: LinkOptions,
    fields: Collection[str] = (),
    options: Mapping[str, object] | None = None,
    *,
    values: Mapping[str, FloatArray] | None = None,
) -> Iterator[Note]:
    """A note for each of `headers` that names an option, and asks for another value than it has.

    `fields` are the fields that are given, and `options` has those of the run that `link_options` lacks,
    such as `method`. A cell that the option could not take, such as a modem's brand, asks nothing.
    `values` has those of the given fields, since a name such as TDLA30-10 states some too.

    >>> import pandas as pd
    >>> from harqopt.scenarios import read_table
    >>> table = read_table(pd.DataFrame({"Rate set": ["lte-cqi"], "modem": ["X55"]}))
    >>> print(*notes_on_option_columns(table, table.headers, LinkOptions()))
    Warning: DataFrame, column Rate set: not read, so 'lte-cqi' does not apply. To apply it, give --rate-set lte-cqi; to pass it through, --keep 'Rate set'.
    """  # noqa: E501
    has_band_or_antennas = link_options.fading.is_tdl or "rx_antennas" in fields
    for header, option, cells in _option_cells(table, headers, _OPTIONS | {"channel": "fading"}):
        # A column `channel` often holds a radio channel's name or number. So in a flat run with
        # one antenna only the name of a profile gets a note, and that is no warning.
        is_doubtful = header_key(header) == "channel" and not has_band_or_antennas
        for cell in cells:
            if is_doubtful and not _FREQUENCY_SELECTIVE.fullmatch(_fading_word(cell)):
                continue
            remedy = _remedy(option, cell, link_options, fields, options or {})
            if option == "fading" and not remedy:
                remedy = _stated_values_remedy(cell, values or {})
            if remedy:
                note = (
                    f"{table.name}, column {shown(header)}: not read, so {quoted(cell)} does not "
                    f"apply. {remedy}; to pass it through, --keep {quoted(header)}."
                )
                if len(cells) > 1:
                    note = f"{note} {_SPLIT_THE_TABLE}"
                yield Note.unused(note, warns=option not in _OFTEN_UNRELATED and not is_doubtful)
                break


def contradicting_columns(table: Table, link_options: LinkOptions, subject: str) -> Iterator[Note]:
    """A warning for each column whose rate set, modem or fading differs from `link_options`.

    This is for a log or a trace beside a `subject`, such as "the policy", that no flag can change.
    """
    for header, option, cells in _option_cells(table, table.not_kept(), _OPTIONS):
        if option not in ("rate_set", "modem", "fading"):
            continue
        # `link_options` does not know of a line of sight, so the law parameters count as given.
        differing = [
            cell for cell in cells if _remedy(option, cell, link_options, LAW_PARAMETERS, {})
        ]
        if differing:
            in_use = getattr(link_options, option)
            if option == "rate_set" and link_options.rate_set:
                in_use = link_options.rate_set.name
            yield Note.unused(
                f"{table.name}, column {shown(header)}: not read. It says "
                f"{quoted(differing[0])}, but {subject} has the {option.replace('_', ' ')} "
                f"{in_use}. Use one that was built for these rows, or pass "
                f"the column through with --keep {quoted(header)}.",
                warns=True,
            )


def _option_cells(
    table: Table, headers: Collection[str], named: Mapping[str, str]
) -> Iterator[tuple[str, str, list[str]]]:
    """Each header that is in `named`, its option, and the column's distinct cells as text."""
    for header in headers:
        option = named.get(header_key(header))
        # A type with fields is a list or a record, which no option takes.
        if option is None or table.cells[header].type.num_fields:
            continue
        cells = table.cells[header].unique().to_pylist()
        texts = [str(cell).strip() for cell in cells if not is_empty(cell)]
        # For the fading, "none" is a value and not a missing one.
        if option != "fading":
            texts = [text for text in texts if not is_missing(text)]
        yield header, option, texts


def _remedy(
    option: str,
    cell: str,
    link_options: LinkOptions,
    fields: Collection[str],
    options: Mapping[str, object],
) -> str | None:
    """How to get what a cell asks for; None if the run has it, or the cell asks for nothing."""
    word = tidy(cell).replace("_", "-")
    if option == "rate_set":
        return _rate_set_remedy(cell, word, link_options)
    if option == "modem":
        return _modem_remedy(cell, word, link_options)
    if option == "fading":
        return _fading_remedy(_fading_word(cell), link_options, fields)
    if option == "method":
        is_other = word in _METHODS and word != options.get("method", "exact")
        return f"To apply it, give optimize or outage --method {word}" if is_other else None
    if option in _METHOD_OPTIONS:
        is_other = options.get(option) is not None and not _equals(word, options[option])
        return f"To apply it, give --{option} {shown(cell)}" if is_other else None
    if option == "margin_db":
        if _equals(word, options.get(option, 0)):
            return None
        return "For a loss on every link, call it snr_gap_db, or give policy --margin-db"
    if option == "monotone":
        is_asked = word in ("true", "yes", "1") and not options.get(option)
        return "To apply it, give policy --monotone" if is_asked else None
    # The option that is left is cover, which takes the name of a field.
    is_asked = cell in fields and not options.get(option)
    return f"To apply it, give policy --cover {shown(cell)}" if is_asked else None


def _rate_set_remedy(cell: str, word: str, link_options: LinkOptions) -> str | None:
    """The `_remedy` for a rate set. `word` is the cell in the spelling of the flags' values."""
    rates = link_options.rate_set
    if rates is not None:
        names = {tidy(rates.name), tidy(PureWindowsPath(rates.name).stem)}
        if word in names or tidy(PureWindowsPath(cell).name) in names:
            return None
        if rates.name in _MCS_TABLES.get(word, ()):
            return None
    if word in RATE_SETS:
        return f"To apply it, give --rate-set {word}"
    return "To apply it, give --rate-set with the name of that set or its file"


def _modem_remedy(cell: str, word: str, link_options: LinkOptions) -> str | None:
    """The `_remedy` for a modem. Only a kind of modem, or a file of curves, asks for anything."""
    if word in (ModemKind.IDEAL, ModemKind.NR, ModemKind.SRSRAN):
        return None if word == link_options.modem else f"To apply it, give --modem {word}"
    if word != ModemKind.CURVES and not _TABLE_FILE_NAME.fullmatch(word):
        return None
    if link_options.modem is ModemKind.CURVES:
        path = link_options.paths.get("modem")
        if word == ModemKind.CURVES or path is None or path.name == PureWindowsPath(cell).name:
            return None
    return "To apply it, give the file of BLER curves as --modem"


def _fading_word(cell: str) -> str:
    """A cell in the spelling of the values of --fading.

    >>> _fading_word("TDL-C (300 ns)"), _fading_word("TDL_A, 30ns")
    ('tdl-c-300-ns', 'tdl-a-30ns')
    """
    return re.sub("[ _,;()-]+", "-", tidy(cell)).strip("-")


def _stated_values_remedy(cell: str, values: Mapping[str, FloatArray]) -> str | None:
    """The remedy for a name of the run's own profile that gives a field another value."""
    channel = tdl_named(_fading_word(cell))
    if channel is None:
        return None
    for name, stated in channel.fields.items():
        field = FIELDS[name]
        in_use = values.get(name, [] if field.default is None else [field.default])
        number = field.choices.index(stated) if field.choices else float(stated)
        if len(in_use) and number not in in_use:
            return f"To apply it, give {channel.flags}"
    return None


def _fading_remedy(word: str, link_options: LinkOptions, fields: Collection[str]) -> str | None:
    """The `_remedy` for a fading. A flat run with a report always has Jakes fading."""
    fading = link_options.fading.with_report if "report_snr_db" in fields else link_options.fading
    word = FadingKind.NONE if _NO_FADING.fullmatch(word) else word
    if word in list(FadingKind):
        # The taps of a TDL follow Jakes too.
        is_in_use = word == fading or (word == FadingKind.JAKES and fading.is_tdl)
        return None if is_in_use else f"To apply it, give --fading {word}"
    if match := _FREQUENCY_SELECTIVE.fullmatch(word):
        channel = tdl_named(word) or tdl_named(match["profile"])
        if channel is None:
            return stand_in_for(match["profile"])
        return None if channel.fading is fading else f"To apply it, give {channel.flags}"
    if _FLAT.fullmatch(word) and fading.is_tdl:
        return "To apply it, give --fading jakes"
    if _NAKAGAMI.fullmatch(word) and fading is FadingKind.NONE:
        return "To apply it, leave out --fading none"
    if _RICIAN.fullmatch(word) and fading.is_tdl:
        has_line_of_sight = fading in (FadingKind.TDL_D, FadingKind.TDL_E, FadingKind.TDLD30)
        return None if has_line_of_sight else "For a line of sight, give --fading tdl-d or tdl-e"
    if _RICIAN.fullmatch(word) and "rice_k_db" not in fields:
        return "To apply it, give the K factor as rice_k_db"
    return None


def _equals(word: str, value: object) -> bool:
    """Whether `word` is the number `value`, with a decimal point or a decimal comma."""
    try:
        return float(word.replace(",", ".")) == float(str(value))
    except ValueError:
        return False
