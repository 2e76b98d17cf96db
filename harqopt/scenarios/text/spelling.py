"""Telling a slip of the finger from another word.

`tables.headers` refuses a table whose header is a slip for a field. So `nearly` is stricter than
the suggestions of `difflib`, which only add to a message.
"""

import re
from collections.abc import Iterable

from harqopt.scenarios.fields import ANTENNA_FIELDS, FIELDS

# Names this long may be two slips off. For shorter ones, that would take in ordinary words.
_LONG_NAME = 11
# Up to this length, another first letter makes another word: date, delay, sounds.
_SHORT_NAME = 6
# Up to this length, almost any other letter makes another word.
_TINY_NAME = 3
# This finds BLER in a name, but not inside words such as scrambler.
_BLER = re.compile(r"BLER|Bler|(?<![mbu])(?<!na)bler|(?i:block.?error)")
# This gives our name for other words, which are in lower case and without punctuation.
_WIDEBAND_NAMES = {
    **{hint: name for name in (*ANTENNA_FIELDS, "delay_spread_ns") for hint in FIELDS[name].hints},
    **dict.fromkeys(("txantennas", "ntx", "numtx"), "layers"),
    **dict.fromkeys(("channel", "channelmodel", "tdl", "delayprofile"), "fading"),
}
# These keywords and flags stand for ours, beside the `hints` of the fields, which headers share.
_OTHER_NAMES = {
    "harq": "rounds",
    **dict.fromkeys(("mcstable", "cqitable", "rateset", "ratesets"), "rate_set"),
}
_ACK_ERROR_NAMES = ("ackerror", "ackerrorrate", "acktonack", "ack2nack")


def bler_hint(name: str, as_flag: bool = False) -> str:
    """For a name with BLER in it, a sentence on the field that a scheduler means by that.

    >>> bler_hint("iBLER"), bler_hint("scrambler")
    (' Did you mean first_outage_target? BLER means the first round.', '')
    """
    if not _BLER.search(name):
        return ""
    first = "--first-outage-target" if as_flag else "first_outage_target"
    last = "--outage-target" if as_flag else "outage_target"
    hint = f" Did you mean {first}? BLER means the first round"
    is_residual = re.search("resid|final|post|^-*r_?bler", name.lower())
    if is_residual:
        return f"{hint}; what is left after the last round is {last}."
    return f"{hint}."


def wideband_hint(name: str, as_flag: bool = False) -> str:
    """For another word for the channel, the antennas or the layers, a sentence on ours.

    >>> wideband_hint("--rank", as_flag=True), wideband_hint("n_rx"), wideband_hint("rate")
    (' Did you mean --layers?', ' Did you mean rx_antennas?', '')
    """
    key = re.sub("[^a-z]", "", name.lower())
    meant = _WIDEBAND_NAMES.get(key)
    if meant is None:
        return ""
    hint = f" Did you mean {'--' + meant.replace('_', '-') if as_flag else meant}?"
    if "tx" in key:
        return f"{hint} Each layer has one transmit antenna."
    return hint


def field_hint(name: str, *, as_flag: bool = False) -> str:
    """For an engineer's usual word for a field or an option, a sentence on ours.

    >>> field_hint("tbs"), field_hint("--k-factor-db", as_flag=True), field_hint("rate")
    (' Did you mean block_bits?', ' Did you mean --rice-k-db?', '')
    """

    def spelt(ours: str) -> str:
        return "--" + ours.replace("_", "-") if as_flag else ours

    if hint := bler_hint(name, as_flag=as_flag) or wideband_hint(name, as_flag=as_flag):
        return hint
    key = re.sub("[^a-z0-9]", "", name.lower())
    if key in _ACK_ERROR_NAMES:
        # The nearest spelling is that of the opposite error.
        return (
            " An ACK that is taken for a NACK is not modelled: it costs a round, but loses no "
            f"packet. {spelt('nack_error')} is the opposite error."
        )
    if key in _OTHER_NAMES:
        return f" Did you mean {spelt(_OTHER_NAMES[key])}?"
    for field in FIELDS.values():
        if not {key, key.removesuffix("db")}.isdisjoint((*field.aliases, *field.hints)):
            return f" Did you mean {spelt(field.name)}?"
    return ""


def nearly(word: str, names: Iterable[str]) -> str | None:
    """The name that `word` is a slip for, if any. Of several, one with the same letters wins.

    >>> [nearly(word, ["rate", "relay"]) for word in ("realy", "rte", "date", "delay")]
    ['relay', 'rate', None, None]
    """

    def remoteness(name: str) -> tuple[int, bool]:
        has_other_letters = sorted(word) != sorted(name)
        return _edit_distance(word, name), has_other_letters

    close = [name for name in names if _is_slip(word, name)]
    return min(close, key=remoteness, default=None)


def _is_slip(word: str, name: str) -> bool:
    """Whether `word` is within one edit of `name`, or within two of a long name."""
    allowance = 2 if len(name) >= _LONG_NAME else 1
    # The lengths and the letters rule out most words far quicker than the distance does.
    if abs(len(word) - len(name)) > allowance or len(set(word) - set(name)) > allowance:
        return False
    if len(name) <= _SHORT_NAME and word[0] != name[0] and word[1:] == name[1:]:
        return False
    if len(name) <= _TINY_NAME and sorted(word) != sorted(name) and word[:2] != name[:2]:
        return False
    return _edit_distance(word, name) <= allowance


def _edit_distance(one: str, other: str) -> int:
    """The letters to add, drop or change, or neighbours to swap, to turn `one` into `other`.

    `distance[i][j]` is that between the first i letters of `one` and the first j of `other`.

    >>> _edit_distance("realy", "relay"), _edit_distance("rho", "rounds")
    (1, 5)
    """
    distance = [list(range(len(other) + 1))]
    for i, letter in enumerate(one, 1):
        distance.append([i])
        for j, other_letter in enumerate(other, 1):
            dropped = distance[i - 1][j] + 1
            added = distance[i][j - 1] + 1
            changed = distance[i - 1][j - 1] + (letter != other_letter)
            cost = min(dropped, added, changed)
            if i > 1 and j > 1 and letter == other[j - 2] and other_letter == one[i - 2]:
                swapped = distance[i - 2][j - 2] + 1
                cost = min(cost, swapped)
            distance[i].append(cost)
    return distance[-1][-1]
