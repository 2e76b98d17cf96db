"""Which header means which field: `SNR (dB)` is snr_db, `rho_ds` is a slip, `date` is neither."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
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

# Words of the trade that lie one slip from a field.
_ORDINARY = {
    *("rat", "race", "rake", "rare", "rated", "rater", "replay", "relax", "repay", "rh"),
    *("speed", "seed", "carrier", "rtt", "sirdb", "sinrdb", "sndrdb"),
}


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
        every, headers = set(headers), [header for header in headers if header not in keep]
        named = {header: found.name for header in headers if (found := self.field_of(header))}
        errors = list(self._settle_capital_m(named))
        matched: dict[str, str] = {}
        for header, field_name in named.items():
            if (first := matched.setdefault(field_name, header)) != header:
                errors.append(
                    f"column {shown(header)}: a duplicate of {quoted(first)}, as both mean "
                    f"{field_name}. Remove one, or pass it through with --keep."
                )
        # The reader numbers a repeated header, whose first column speaks for both.
        others = [
            h
            for h in headers
            if h not in named and re.sub(r" \([0-9]+\)$", "", h) not in every - {h}
        ]
        errors += filter(None, (self._near_miss(h, matched, unread) for h in others))
        problems = Problems()
        problems.add(range(len(errors)), lambda index: f"{name}, {errors[index]}")
        problems.refuse()
        return matched

    def _settle_capital_m(self, named: dict[str, str]) -> Iterator[str]:
        """Give `M` whichever of m and rounds the other headers leave free."""
        for header in [h for h in named if named[h] == "m" and h.lstrip().startswith("M")]:
            others = {named[h] for h in named if h != header}
            if "m" in others:
                named[header] = "rounds"
            elif "rounds" not in others:
                yield (
                    f"column {shown(header)}: ambiguous, as M usually means the rounds and m the "
                    "fading order. Rename it to rounds or m, or pass it through with --keep M."
                )

    def _near_miss(self, header: str, matched: Collection[str], unread: Collection[str]) -> str:
        """Why `header` cannot just pass through, or nothing."""
        if len(header) > LONGEST_HEADER:
            return ""
        parsed = parse_header(header)
        unit = parsed.unit
        keep = f"or pass it through with --keep {quoted(header)}."
        if unit and (meant := self._by_stem.get(parsed.stem_key)):
            if meant.name in matched or meant.name in unread:
                return ""
            return (
                f"column {shown(header)}: {unit_rule(meant)}, not {quoted(unit)}. Convert the "
                f"column and call it {meant.name}, {keep}"
            )
        if parsed.key in _ORDINARY:
            return ""
        meant = self._closest(header) or (self._closest(parsed.stem) if unit else None)
        if meant is None and unit in LINEAR:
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
        parsed = parse_header(header)
        words, key = parsed.words, parsed.key
        if key in self.hints:
            return self.fields[self.hints[key]]
        if len(key) < 2 or key in _ORDINARY or words[0] == "ref":
            return None
        for found in self.fields.values():
            parts = set(found.name.split("_"))
            if set(words) in (parts, parts - {unit_key(found.unit)}):
                return found
        # Names such as m_sd are so short that only the separator tells a slip from a word.
        names_link = words[0] == "m" and bool(re.fullmatch("m[sdr]{1,3}", key))
        names = [
            name
            for name, found in self._by_stem.items()
            if name != "m" and found.name.startswith("m_") == names_link
        ]
        return self._by_stem.get(nearly(key, names) or "")

    @cached_property
    def _by_key(self) -> dict[str, Field]:
        own = {header_key(name): found for name, found in self.fields.items()}
        return own | {key: self.fields[name] for key, name in self.aliases.items()}

    @cached_property
    def _by_stem(self) -> dict[str, Field]:
        return {_stem(found): found for found in self.fields.values()} | self._by_key


def _vocabulary(fields: Collection[Field]) -> Vocabulary:
    """The vocabulary of some scenario fields, with the other names that they declare."""
    return Vocabulary(
        {one.name: one for one in fields},
        aliases={alias: one.name for one in fields for alias in one.aliases},
        hints={hint: one.name for one in fields for hint in one.hints},
    )


# A slip in the header of a basic field is an error. An optional field must never stop a table.
BASIC_COLUMNS = _vocabulary([one for one in FIELDS.values() if not one.optional])
OPTIONAL_COLUMNS = _vocabulary([one for one in FIELDS.values() if one.optional])
SCENARIO_COLUMNS = Vocabulary(FIELDS, {**BASIC_COLUMNS.aliases, **OPTIONAL_COLUMNS.aliases})
