"""What to give for a frequency-selective channel that is named as in a paper or a test case.

`link.load` adds this to its refusal of an unknown `--fading`, and `sites.option_columns` to its
note on a column that names the channel.
"""

import re
from typing import NamedTuple

from harqopt.scenarios.link.options import FadingKind

# This matches names such as tdlc, tdl-c-300ns and tdlc300-100-low, whose last number is the Doppler
# shift in Hz.
_DELAY_LINE = re.compile(
    r"(?P<family>[tc]dl)-?(?P<letter>[a-e])"
    r"(-?(?P<delay_spread_ns>[0-9]{1,5})(-?ns)?(-(?P<doppler_hz>[0-9]{1,5})(-?hz)?)?)?"
    r"(-(?P<antenna_correlation>low|medium|medium-a|high))?"
)
# Such a name may state the values of these fields.
STATED_FIELDS = ("delay_spread_ns", "doppler_hz", "antenna_correlation")
_LTE_PROFILE = re.compile(r"(?P<profile>epa|eva|etu)(-?[0-9].*)?")
# These are the RMS delay spreads of LTE's profiles, in TS 36.101 B.2.1.
_LTE_DELAY_SPREADS_NS = {"epa": 45, "eva": 357, "etu": 991}


class NamedChannel(NamedTuple):
    """A TDL kind, and the values of the fields that its name states too."""

    fading: FadingKind
    fields: dict[str, str]

    @property
    def flags(self) -> str:
        given = {"fading": self.fading.value} | self.fields
        return " ".join(f"--{name.replace('_', '-')} {value}" for name, value in given.items())


def tdl_named(word: str) -> NamedChannel | None:
    """The TDL channel that a word in lower case, with hyphens for spaces, stands for.

    >>> tdl_named("tdlc300-100").flags, tdl_named("tdl-a-10ns").flags
    ('--fading tdlc300 --doppler-hz 100', '--fading tdl-a --delay-spread-ns 10')
    """
    match = _DELAY_LINE.fullmatch(word)
    if match is None or match["family"] != "tdl":
        return None
    fields = {name: match[name] for name in STATED_FIELDS if match[name]}
    # 3GPP writes a conformance profile without a hyphen, and a scaled one with it.
    conformance = f"tdl{match['letter']}{match['delay_spread_ns']}"
    if conformance in list(FadingKind) and word.startswith(conformance):
        del fields["delay_spread_ns"]
        return NamedChannel(FadingKind(conformance), fields)
    return NamedChannel(FadingKind(f"tdl-{match['letter']}"), fields)


def stand_in_for(word: str) -> str | None:
    """For a frequency-selective model that is not offered, what comes nearest to it.

    >>> stand_in_for("cdl-b")
    'Clustered delay lines are not modelled; the nearest is --fading tdl-b'
    """
    match = _DELAY_LINE.fullmatch(word)
    if match and match["family"] == "cdl":
        return (
            f"Clustered delay lines are not modelled; the nearest is --fading tdl-{match['letter']}"
        )
    if match := _LTE_PROFILE.fullmatch(word):
        return (
            "LTE's profiles are not modelled; for the same delay spread, give --fading tdl-a "
            f"--delay-spread-ns {_LTE_DELAY_SPREADS_NS[match['profile']]}"
        )
    return None
