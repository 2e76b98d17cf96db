"""Which header means which field: `SNR (dB)` is snr_db, `rho_ds` is a slip, `date` is neither.

A column that names no field passes through to the output, so a misspelt header would silently leave
its field at the default. A `Vocabulary` therefore refuses the headers that come close to a field.
The readers of site lists and rate sets call `match` on the headers of the table that they read.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from harqopt.scenarios.fields import FIELDS, Field
from harqopt.scenarios.tables.header_parser import header_key, parse_header
from harqopt.scenarios.tables.units import (
    LINEAR,
    LONGEST_HEADER,
    PERCENT,
    is_unit,
    takes_unit,
    unit_rule,
)
from harqopt.scenarios.text.cells import unit_key
from harqopt.scenarios.text.problems import Problems, quoted, shown
from harqopt.scenarios.text.spelling import nearly

# These common words lie one slip from a field, but are no slips.
_ORDINARY_WORDS = {
    *("rat", "race", "rake", "rare", "rated", "rater", "replay", "relax", "repay", "rh"),
    *("speed", "seed", "carrier", "rtt", "sirdb", "sinrdb", "sndrdb"),
    *("txantennas", "txantenna"),
}
# The reader tells repeated headers apart by such an ending, as in "rho (2)".
_REPEAT_NUMBER = re.compile(r" \([0-9]+\)$")


def _stem(field: Field) -> str:
    """The key of a field's name without its unit."""
    return header_key(field.name.removesuffix("_" + unit_key(field.unit)))


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """The fields that one kind of table may have.

    `aliases` are other names that are accepted; `hints` are names that probably mean a field, and
    are refused with that suggestion. Both map a `header_key` to the name of a field.

    >>> SCENARIO_COLUMNS.match(["Site", "SNR (dB)", "m", "M"], "sites.csv")
    {'snr_db': 'SNR (dB)', 'm': 'm', 'rounds': 'M'}
    """

    fields: Mapping[str, Field]
    aliases: Mapping[str, str] = field(default_factory=dict)
    hints: Mapping[str, str] = field(default_factory=dict)

    def field_of(self, header: str) -> Field | None:
        """The field that `header` names, in a unit that the field takes."""
        if header in self.fields:
            return self.fields[header]
        if len(header) > LONGEST_HEADER:
            return None
        parsed = parse_header(header)
        found = self._by_key.get(parsed.key)
        if found and parsed.unit not in PERCENT:
            return found
        found = self._by_stem.get(parsed.stem_key)
        if found and parsed.unit and takes_unit(found, parsed.unit):
            return found
        return None

    def recognises(self, header: str) -> bool:
        """Whether `header` names one of the fields."""
        return self.field_of(header) is not None

    def match(
        self,
        headers: Sequence[str],
        name: str,
        keep: Collection[str] = (),
        unread: Collection[str] = (),
    ) -> dict[str, str]:
        """The header of each field in the table `name`; near misses and duplicates are refused.

        Headers in `keep` are left alone, as are near misses of the fields in `unread`.
        """
        all_headers = set(headers)
        headers = [header for header in headers if header not in keep]
        named = {}
        for header in headers:
            if found := self.field_of(header):
                named[header] = found.name
        errors = self._settle_capital_m(named)

        matched: dict[str, str] = {}
        for header, field_name in named.items():
            first = matched.setdefault(field_name, header)
            if first != header:
                errors.append(
                    f"column {shown(header)}: a duplicate of {quoted(first)}, as both mean "
                    f"{field_name}. Remove one, or pass it through with --keep."
                )

        for header in headers:
            # The first column under a repeated header is judged for all of them.
            original = _REPEAT_NUMBER.sub("", header)
            is_repeat = original != header and original in all_headers
            if header in named or is_repeat:
                continue
            if error := self._near_miss(header, matched, unread):
                errors.append(error)

        problems = Problems()
        problems.add(range(len(errors)), lambda index: f"{name}, {errors[index]}")
        problems.refuse()
        return matched

    def _settle_capital_m(self, named: dict[str, str]) -> list[str]:
        """Give `M` whichever of m and rounds the other headers leave free.

        `named` has the field of each header, and is corrected in place. The result has a message
        for each header that stays ambiguous.
        """
        errors = []
        for header, field_name in list(named.items()):
            if field_name != "m" or not header.lstrip().startswith("M"):
                continue
            taken = {named[other] for other in named if other != header}
            if "m" in taken:
                named[header] = "rounds"
            elif "rounds" not in taken:
                errors.append(
                    f"column {shown(header)}: ambiguous, as M usually means the rounds and m the "
                    "fading order. Rename it to rounds or m, or pass it through with --keep M."
                )
        return errors

    def _near_miss(self, header: str, matched: Collection[str], unread: Collection[str]) -> str:
        """Why `header` cannot just pass through, or nothing."""
        if len(header) > LONGEST_HEADER:
            return ""
        parsed = parse_header(header)
        unit = parsed.unit
        keep = f"or pass it through with --keep {quoted(header)}."
        meant = self._by_stem.get(parsed.stem_key)
        if unit and meant:
            # The header names a field, but in another unit.
            if meant.name in matched or meant.name in unread:
                return ""
            return (
                f"column {shown(header)}: {unit_rule(meant)}, not {quoted(unit)}. Convert the "
                f"column and call it {meant.name}, {keep}"
            )
        if parsed.key in _ORDINARY_WORDS:
            return ""
        meant = self._closest(header)
        if meant is None and unit:
            meant = self._closest(parsed.stem)
        if meant is None and unit in LINEAR:
            # The same name in decibels may be a hint, as for "SINR (linear)".
            meant = self.fields.get(self.hints.get(parsed.stem_key + "db", ""))
        if meant is None or meant.name in unread:
            return ""
        if meant.name == "snr_db":
            remedy = f"Rename it, name it by --snr-column, {keep}"
        else:
            remedy = f"Rename it, {keep}"
        return f"column {shown(header)}: not a field. Did you mean {meant.name}? {remedy}"

    def meant_by(self, header: str) -> tuple[Field | None, str]:
        """The field that `header` comes close to, and the unit that it gives, if any.

        >>> meant, unit = OPTIONAL_COLUMNS.meant_by("report_age_s")
        >>> meant.name, unit
        ('report_age_ms', 's')
        """
        if len(header) > LONGEST_HEADER:
            return None, ""
        parsed = parse_header(header)
        stem, unit, words = parsed.stem, parsed.unit, parsed.words
        if not unit and len(words) > 1 and is_unit(words[-1]):
            stem, unit = " ".join(words[:-1]), words[-1]
        exact = self._by_stem.get(header_key(stem))
        return exact or self._closest(stem) or self._closest(header), unit

    def _closest(self, header: str) -> Field | None:
        """The field that `header` probably means: by a hint, by its words, or as a slip."""
        parsed = parse_header(header)
        words, key = parsed.words, parsed.key
        if key in self.hints:
            return self.fields[self.hints[key]]
        if len(key) < 2 or key in _ORDINARY_WORDS or words[0] == "ref":
            return None

        # The header may have a field's words in another order, or without the unit.
        for found in self.fields.values():
            parts = set(found.name.split("_"))
            if set(words) in (parts, parts - {unit_key(found.unit)}):
                return found

        # Names such as m_sd are so short that only the separator tells a slip from a word. So they
        # are compared with headers of that form alone, and those headers with no other names.
        is_order_of_link = words[0] == "m" and bool(re.fullmatch("m[sdr]{1,3}", key))
        names = [
            name
            for name, found in self._by_stem.items()
            if name != "m" and found.name.startswith("m_") == is_order_of_link
        ]
        closest = nearly(key, names)
        return None if closest is None else self._by_stem[closest]

    @cached_property
    def _by_key(self) -> dict[str, Field]:
        """The fields by the keys of their names and aliases."""
        own = {header_key(name): found for name, found in self.fields.items()}
        return own | {key: self.fields[name] for key, name in self.aliases.items()}

    @cached_property
    def _by_stem(self) -> dict[str, Field]:
        """As `_by_key`, and also by the keys of their names without the unit."""
        return {_stem(found): found for found in self.fields.values()} | self._by_key


def _vocabulary(fields: Collection[Field]) -> Vocabulary:
    """The vocabulary of some scenario fields, with the other names that they declare."""
    aliases: dict[str, str] = {}
    hints: dict[str, str] = {}
    for one in fields:
        aliases |= dict.fromkeys(one.aliases, one.name)
        hints |= dict.fromkeys(one.hints, one.name)
    return Vocabulary({one.name: one for one in fields}, aliases, hints)


# A slip in the header of a basic field is an error. An optional field must never stop a table.
BASIC_COLUMNS = _vocabulary([one for one in FIELDS.values() if not one.optional])
OPTIONAL_COLUMNS = _vocabulary([one for one in FIELDS.values() if one.optional and not one.of_loop])
SCENARIO_COLUMNS = Vocabulary(
    {**BASIC_COLUMNS.fields, **OPTIONAL_COLUMNS.fields},
    {**BASIC_COLUMNS.aliases, **OPTIONAL_COLUMNS.aliases},
)


def optional_columns_with(loop_fields: Collection[str]) -> Vocabulary:
    """`OPTIONAL_COLUMNS`, and those fields of a closed loop that a command has asked for."""
    if not loop_fields:
        return OPTIONAL_COLUMNS
    return _vocabulary([*OPTIONAL_COLUMNS.fields.values(), *(FIELDS[name] for name in loop_fields)])
