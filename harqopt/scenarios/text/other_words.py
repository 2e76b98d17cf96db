"""Engineers' own words for our fields and options, and the hint that leads from each to ours.

None of these words is accepted, since its unit or its count could differ from ours: a TBS lacks the
CRC, and the retransmissions are one fewer than the rounds. Flags, keywords and the keys of a study
get their hints from `word_hint`. The `hints` of a `Field` count too. Those also stop a table or
bring a warning, whereas the words here only add to the message of a run that is refused anyway.
"""

import re
from collections.abc import Collection
from typing import NamedTuple

from harqopt.scenarios.fields import FIELDS

# This finds BLER in a name, but not inside words such as scrambler.
_BLER = re.compile(r"BLER|Bler|(?<![mbu])(?<!na)bler|(?i:block.?error)")
_RESIDUAL = re.compile("resid|final|post|^-*r_?bler")
_ACK_ERROR_WORDS = ("ackerror", "ackerrorrate", "acktonack", "ack2nack")
# This finds a unit at the end of a name, as in speed_mps and Freq (MHz).
_UNIT = re.compile(r"[^a-z0-9]+(db|linear|[kmg]?hz|[mun]?s|km.?h|mph|m[p/]s|bits|bytes)\W*$")
# In a remark, this stands for one of our names, which may have to be spelt as a flag.
_NAME_IN_REMARK = re.compile(r"\{(\w+)\}")


class _Meaning(NamedTuple):
    """What some words may mean.

    Attributes:
        words: parted by spaces, each in lower case and without punctuation or a unit.
        names: our names for it. The first that the caller takes is suggested.
        remark: a sentence on how ours differs.
    """

    words: str
    names: tuple[str, ...]
    remark: str = ""


_MEANINGS = (
    _Meaning(
        "snr sinr cinr meansnr meansinr avgsnr avgsinr esn0 esno",
        ("snr_db", "snr_column"),
    ),
    _Meaning("ebn0 ebno", ("snr_db",), "It is Es/N0, so add 10 log10 of the bits per symbol."),
    _Meaning("sinrcolumn", ("snr_column",)),
    _Meaning("target outage", ("outage_target",), "{first_outage_target} limits the first round."),
    _Meaning("per fer loss packetloss", ("outage_target",), "It holds after the last round."),
    _Meaning("reliability", ("outage_target",), "It is the loss, so 99.999% is written 1e-5."),
    _Meaning("mcstable cqitable rateset ratesets", ("rate_set",)),
    _Meaning("modulation qam", ("rate_set",), "It is a whole MCS table, such as nr-mcs-256qam."),
    _Meaning("mcs mcsindex imcs", ("rate_index", "max_rate_index", "mcs_column")),
    _Meaning("cqi", ("rate_set",), "With a CQI table, such as nr-cqi-64qam, the index is the CQI."),
    _Meaning(
        "coderate spectralefficiency se",
        ("rate", "max_rate"),
        "It is in bit/s/Hz: the code rate times the bits per symbol.",
    ),
    _Meaning("throughput tput datarate bitrate", ("min_throughput_mbps",)),
    _Meaning(
        "harq maxtx maxharqtx maxtransmissions transmissions attempts",
        ("rounds",),
        "It counts the first transmission too.",
    ),
    _Meaning(
        "retx maxretx maxharqretx maxnofharqretxs retransmissions maxretransmissions retries",
        ("rounds",),
        "It counts the first transmission too, so 3 retransmissions are 4 rounds.",
    ),
    _Meaning("harqtype harqmode harqcombining chase", ("combining",), "It is ir or chase."),
    _Meaning("harqrtt roundtrip roundtriptime", ("rtt_ms",)),
    _Meaning("processes", ("harq_processes",), "Worker processes are {jobs}."),
    _Meaning(
        "tbs tbsize transportblocksize payload payloadsize packet packetsize",
        ("block_bits",),
        "It is in bits and includes the CRC: 16 bits, or 24 above a TBS of 3824.",
    ),
    _Meaning("prb rb rbs nrb numrb numrbs nofprb nofprbs resourceblocks", ("prbs",)),
    _Meaning("subcarrierspacing", ("scs_khz",)),
    _Meaning("numerology mu", ("scs_khz",), "The numerology 0 is 15 kHz, and 1 is 30 kHz."),
    _Meaning("bw channelbandwidth channelbw", ("bandwidth_mhz",)),
    _Meaning("velocity uespeed v", ("speed_kmh",)),
    _Meaning("freq frequency fc carrierfreq carrierfrequency centerfrequency", ("carrier_ghz",)),
    _Meaning("fd", ("doppler_hz",)),
    _Meaning("k rice rician", ("rice_k_db",)),
    _Meaning("cqidelay csidelay feedbackdelay", ("report_age_ms",)),
    _Meaning("txantennas ntx numtx", ("layers",), "Each layer has one transmit antenna."),
    _Meaning("mimo", ("layers",), "The receive antennas are {rx_antennas}."),
    _Meaning("channel channelmodel tdl delayprofile", ("fading",)),
    _Meaning("awgn", ("fading",), "An AWGN channel is the fading called none."),
    _Meaning("ldpc decoder receiver", ("modem",), "The 5G LDPC link is the modem called nr."),
    _Meaning("backoff", ("margin_db", "snr_gap_db")),
    _Meaning("implementationloss", ("snr_gap_db",)),
    _Meaning("olla", ("outer_loop",)),
    _Meaning("ollastep", ("loop_step_db",)),
    _Meaning("ollatarget", ("loop_target",)),
    _Meaning("rnti ue groupby", ("by",), "It names the column that tells the terminals apart."),
    _Meaning("out outfile outputfile save", ("output",)),
    _Meaning("format", ("output",), "The file's suffix sets the format."),
    _Meaning("threads workers cores cpus njobs nproc j", ("jobs",)),
)
_MEANING_OF_WORD = {
    word: _Meaning(word, (field.name,))
    for field in FIELDS.values()
    for word in (*field.aliases, *field.hints)
}
_MEANING_OF_WORD |= {word: meaning for meaning in _MEANINGS for word in meaning.words.split()}


def word_hint(word: str, known: Collection[str], *, as_flag: bool = False) -> str:
    """For an engineer's word for one of the `known` names, a sentence that leads to that name.

    >>> word_hint("--freq-mhz", FIELDS, as_flag=True), word_hint("colour", FIELDS)
    (' Did you mean --carrier-ghz? It is in GHz.', '')
    >>> word_hint("mcs", ["max_rate_index"]), word_hint("mcs", ["jobs"])
    (' Did you mean max_rate_index?', '')
    """
    if "first_outage_target" in known and (hint := bler_hint(word, as_flag=as_flag)):
        return hint
    if "nack_error" in known and (hint := ack_error_hint(word, as_flag=as_flag)):
        return hint
    name = name_meant_by(word, known)
    if name is None:
        return ""
    hint = f" Did you mean {_spelt(name, as_flag)}?"
    remark = _meaning_of(word, known).remark
    if remark:
        return f"{hint} {_NAME_IN_REMARK.sub(lambda ours: _spelt(ours[1], as_flag), remark)}"
    unit = _UNIT.search(word.lower())
    if unit and name in FIELDS and FIELDS[name].unit and not name.endswith(f"_{_key(unit[1])}"):
        return f"{hint} It is in {FIELDS[name].unit}."
    return hint


def name_meant_by(word: str, known: Collection[str]) -> str | None:
    """The one of the `known` names that an engineer means by `word`, if any.

    >>> [name_meant_by(word, FIELDS) for word in ("SINR (dB)", "rtt_us", "Site")]
    ['snr_db', 'rtt_ms', None]
    """
    return next((name for name in _meaning_of(word, known).names if name in known), None)


def bler_hint(word: str, *, as_flag: bool = False) -> str:
    """For a word with BLER in it, a sentence on the field that a scheduler means by that.

    >>> bler_hint("iBLER"), bler_hint("scrambler")
    (' Did you mean first_outage_target? BLER means the first round.', '')
    """
    if not _BLER.search(word):
        return ""
    first, last = _spelt("first_outage_target", as_flag), _spelt("outage_target", as_flag)
    if is_residual(word):
        return f" Did you mean {last}? It holds after the last round, and {first} after the first."
    return f" Did you mean {first}? BLER means the first round."


def is_residual(bler_word: str) -> bool:
    """Whether a word with BLER in it means what is left after the last round."""
    return bool(_RESIDUAL.search(bler_word.lower()))


def ack_error_hint(word: str, *, as_flag: bool = False) -> str:
    """For a word for a misheard ACK, a sentence that says that nack_error is its opposite."""
    if _key(word) not in _ACK_ERROR_WORDS:
        return ""
    return (
        " An ACK that is taken for a NACK is not modelled: it costs a round, but loses no packet. "
        f"{_spelt('nack_error', as_flag)} is the opposite error."
    )


def _meaning_of(word: str, known: Collection[str]) -> _Meaning:
    """The listed meaning of a word. Any other may be a `known` name with another unit, or none."""
    stem = _stem(word)
    listed = _MEANING_OF_WORD.get(_key(word)) or _MEANING_OF_WORD.get(stem)
    return listed or _Meaning(word, tuple(name for name in known if _stem(name) == stem))


def _key(word: str) -> str:
    return re.sub("[^a-z0-9]", "", word.lower())


def _stem(word: str) -> str:
    """The key of a word without its unit."""
    return _key(_UNIT.sub("", word.lower().lstrip("-")))


def _spelt(name: str, as_flag: bool) -> str:
    return "--" + name.replace("_", "-") if as_flag else name
