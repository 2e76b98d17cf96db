"""The one parser of column headers: a header's words, its unit and its key.

Every reader compares its names with a form that is parsed here. `roles` has the kinds of names
and the search for a column, and `headers` has the names of fields and their near misses.
"""

import re
from dataclasses import dataclass
from functools import cached_property, lru_cache

from harqopt.scenarios.tables.units import LONGEST_HEADER, split_unit
from harqopt.scenarios.text.cells import tidy

# The search for the header row parses data cells too, so only this many results are kept.
_CACHED_HEADERS = 1024
_WORD = re.compile(r"[^\W_]+")
# A capital starts a word only after two small letters, which leaves dB and kHz whole.
_CAMEL_CASE_BREAK = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")
# This finds a dB that was set apart from the rest of its unit, as in dBm, dBW, dBFS or dBµV.
_DB_OF_A_POWER = re.compile(r" db (?=(?:m|W|FS|[uµμ]V)(?![a-z]))")
_ES_N0 = re.compile(r"es[ /_]?n[0o]")
_ABBREVIATION = re.compile("(sinr|snr|mcs|cqi)")


@dataclass(frozen=True)
class ParsedHeader:
    """The forms of one header. All are in lower case, and each is worked out on first use.

    >>> header = parse_header("meanSNR (dB)")
    >>> header.key, header.stem, header.unit
    ('meansnrdb', 'meansnr', 'db')
    >>> header.words, header.camel_case_words
    (('meansnr', 'db'), ('mean', 'snr', 'db'))
    """

    # This is the header as the user wrote it.
    text: str

    @cached_property
    def key(self) -> str:
        """The header without its case, spaces and punctuation."""
        return "".join(self.words)

    @property
    def stem(self) -> str:
        """The header without its unit."""
        return self._stem_and_unit[0]

    @property
    def unit(self) -> str:
        """The unit in brackets or at the end, or the empty string."""
        return self._stem_and_unit[1]

    @cached_property
    def stem_key(self) -> str:
        """The key of the header without its unit."""
        return header_key(self.stem)

    @cached_property
    def stem_words(self) -> tuple[str, ...]:
        """The words of the header without its unit."""
        return _split(self.stem)

    @cached_property
    def words(self) -> tuple[str, ...]:
        """The words between spaces and punctuation, with ρ spelt out."""
        return _split(tidy(self.text).replace("ρ", "rho"))

    @cached_property
    def camel_case_words(self) -> tuple[str, ...]:
        """The words, where a capital starts one too, as in timeMs."""
        return _split(_space_camel_case(self.text))

    @cached_property
    def quantity_words(self) -> tuple[str, ...]:
        """As `camel_case_words`, but dB, dBm and their like are words wherever they stand.

        >>> parse_header("RSRPdBm").quantity_words, parse_header("C/N₀").quantity_words
        (('rsrp', 'dbm'), ('c', 'n0'))
        """
        spaced = _space_camel_case(self.text[:LONGEST_HEADER].replace("dB", " db "))
        spaced = _DB_OF_A_POWER.sub(" db", spaced)
        return _split(spaced.replace("₀", "0"))

    @cached_property
    def terms(self) -> frozenset[str]:
        """The words without digits. SNR, SINR, Es/N0, MCS and CQI are words wherever they stand.

        >>> sorted(parse_header("minSINRx10 (dB)").terms)
        ['db', 'min', 'sinr', 'x']
        """
        text = tidy(_space_camel_case(self.text[:LONGEST_HEADER]))
        text = _ES_N0.sub(" esno ", text)
        text = _ABBREVIATION.sub(r" \1 ", text)
        return frozenset(re.findall("[a-z]+", text))

    @cached_property
    def _stem_and_unit(self) -> tuple[str, str]:
        return split_unit(self.text)


@lru_cache(maxsize=_CACHED_HEADERS)
def parse_header(header: str) -> ParsedHeader:
    """The forms of `header`, which all the readers that ask about it share."""
    return ParsedHeader(header)


def header_key(header: str) -> str:
    """A header without its case, spaces and punctuation.

    >>> header_key("SNR (dB)") == header_key("snr_db")
    True
    """
    return parse_header(header).key


def _split(text: str) -> tuple[str, ...]:
    return tuple(_WORD.findall(tidy(text)))


def _space_camel_case(text: str) -> str:
    return _CAMEL_CASE_BREAK.sub(" ", text)
