"""Which header means which field: `SNR (dB)` is snr_db, `rho_ds` is a slip, `date` is neither."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from harqopt.scenarios.cells import tidy, unit_key
from harqopt.scenarios.fields import FIELDS, Field, Kind
from harqopt.scenarios.problems import Problems, quoted, shown

# No field's header comes near this length, whatever its spaces and units.
_LONGEST_HEADER = 80
_BRACKETS = re.compile(r"(?P<stem>.+?) ?[(\[](?P<unit>[^()\[\]]*)[)\]]")
_BARE_UNIT = re.compile(r"(?P<stem>.+?)(?: in |[ ,/_]+|(?=%))(?P<unit>%|db|km/h|bit/s/hz|bps/hz)")
_NO_UNIT = {"", "-", "1", "#", "lin", "linear", "count", "0-1", "0..1", "fraction"}
# From this length on a name may be two slips off; below it, one slip makes many ordinary words.
_LONG_NAME = 11
# Words of the trade that lie one slip from a field.
_ORDINARY = {
    *("rat", "race", "rake", "rare", "rated", "rater", "replay", "relax", "repay", "rh"),
    *("speed", "carrier", "rtt", "sirdb", "sinrdb", "sndrdb"),
}


def header_key(header: str) -> str:
    """A header without its case, spaces and punctuation.

    >>> header_key("SNR (dB)") == header_key("snr_db")
    True
    """
    return "".join(_words(header))


def _words(header: str) -> list[str]:
    return re.findall(r"[^\W_]+", tidy(header).replace("ρ", "rho"))


def _split_unit(header: str) -> tuple[str, str]:
    text = tidy(header[:_LONGEST_HEADER])
    match = _BRACKETS.fullmatch(text) or _BARE_UNIT.fullmatch(text)
    return (match["stem"], match["unit"].strip().removeprefix("in ")) if match else (text, "")


def is_percent(header: str) -> bool:
    return _split_unit(header)[1] in ("%", "percent")


def _stem(field: Field) -> str:
    """The key of a field's name without its unit."""
    return header_key(field.name.removesuffix("_" + unit_key(field.unit)))


def _takes_unit(field: Field, unit: str) -> bool:
    if unit in ("%", "percent"):
        return field.fraction
    if field.unit:
        return unit_key(unit) == unit_key(field.unit)
    wordy = field.kind in (Kind.BOOLEAN, Kind.CHOICE)
    return wordy or unit in _NO_UNIT or unit == field.symbol.lower()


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
        if len(header) > _LONGEST_HEADER:
            return None
        stem, unit = _split_unit(header)
        if (found := self._by_key.get(header_key(header))) and not is_percent(header):
            return found
        found = self._by_stem.get(header_key(stem))
        return found if found and unit and _takes_unit(found, unit) else None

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
        headers = [header for header in headers if header not in keep]
        named = {header: found.name for header in headers if (found := self.field_of(header))}
        errors = list(self._settle_capital_m(named))
        matched: dict[str, str] = {}
        for header, field_name in named.items():
            if (first := matched.setdefault(field_name, header)) != header:
                errors.append(
                    f"column {shown(header)}: a duplicate of {quoted(first)}, as both mean "
                    f"{field_name}. Remove one, or pass it through with --keep."
                )
        errors += filter(
            None, (self._near_miss(h, matched, unread) for h in headers if h not in named)
        )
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
        if len(header) > _LONGEST_HEADER:
            return ""
        stem, unit = _split_unit(header)
        keep = f"or pass it through with --keep {quoted(header)}."
        if unit and (meant := self._by_stem.get(header_key(stem))):
            if meant.name in matched or meant.name in unread:
                return ""
            rule = f"is in {meant.unit}" if meant.unit else "has no unit"
            return (
                f"column {shown(header)}: {meant.name} {rule}, not {quoted(unit)}. Convert the "
                f"column and call it {meant.name}, {keep}"
            )
        if header_key(header) in _ORDINARY:
            return ""
        meant = self._closest(header) or (self._closest(stem) if unit else None)
        if meant is None or meant.name in unread:
            return ""
        return f"column {shown(header)}: not a field. Did you mean {meant.name}? Rename it, {keep}"

    def _closest(self, header: str) -> Field | None:
        words = _words(header)
        key = "".join(words)
        if key in self.hints:
            return self.fields[self.hints[key]]
        if len(key) < 2 or key in _ORDINARY or words[0] == "ref":
            return None
        # Names such as m_sd are so short that only the separator tells a slip from a word.
        names = {k: f for k, f in self._by_stem.items() if f.name[0:2] not in ("m", "m_")}
        if words[0] == "m" and re.fullmatch("m[sdr]{1,3}", key):
            names = {k: f for k, f in self._by_stem.items() if f.name.startswith("m_")}
        scored = [(_slips(words, name, found), found) for name, found in names.items()]
        slips, found = min(scored, key=lambda pair: pair[0], default=(1.0, None))
        return found if slips < 1 else None

    @cached_property
    def _by_key(self) -> dict[str, Field]:
        own = {header_key(name): found for name, found in self.fields.items()}
        return own | {key: self.fields[name] for key, name in self.aliases.items()}

    @cached_property
    def _by_stem(self) -> dict[str, Field]:
        return {_stem(found): found for found in self.fields.values()} | self._by_key


def _slips(words: list[str], name: str, found: Field) -> float:
    """How far a header is from the key `name` of a field, where 1 or more is too far."""
    key = "".join(words)
    parts = found.name.split("_")
    if sorted(words) in (sorted(parts), sorted(p for p in parts if p != unit_key(found.unit))):
        return 0.0
    allowance = 2 if len(name) >= _LONG_NAME else 1
    if abs(len(key) - len(name)) > allowance or (
        len(name) <= 3 and sorted(key) != sorted(name) and not key.startswith(name[:2])
    ):
        return 1.0
    # A short name with another first letter is another word: date, delay, sounds.
    if len(name) <= 6 and key[0] != name[0] and key[1:] == name[1:]:
        return 1.0
    # Between equally close names, prefer the one with the same letters.
    return (_edit_distance(key, name) + 0.5 * (sorted(key) != sorted(name))) / (allowance + 1)


def _edit_distance(one: str, other: str) -> int:
    """Letters to add, drop or change, or neighbours to swap, to turn `one` into `other`."""
    rows = [list(range(len(other) + 1))]
    for i, a in enumerate(one, 1):
        row = [i]
        for j, b in enumerate(other, 1):
            cost = min(rows[-1][j] + 1, row[-1] + 1, rows[-1][j - 1] + (a != b))
            if i > 1 and j > 1 and (a, b) == (other[j - 2], one[i - 2]):
                cost = min(cost, rows[-2][j - 2] + 1)
            row.append(cost)
        rows.append(row)
    return rows[-1][-1]


SCENARIO_COLUMNS = Vocabulary(
    FIELDS,
    aliases={"nakagamim": "m"},
    hints={
        **dict.fromkeys(("maxrounds", "nrounds", "numrounds", "harqrounds"), "rounds"),
        **dict.fromkeys(("nakagami", "fadingorder", "mfactor"), "m"),
        **dict.fromkeys(("blertarget", "targetbler"), "first_outage_target"),
        **dict.fromkeys(("userelay", "hasrelay"), "relay"),
        "combiner": "combining",
        "correlation": "rho",
        "gaindb": "gain_sd_db",
        "gapdb": "snr_gap_db",
        "maxoutage": "outage_target",
        "relaypos": "relay_position",
    },
)
