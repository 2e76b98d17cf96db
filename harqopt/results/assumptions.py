"""The model's assumptions in words, which stored tables, exports and reports repeat.

These sentences are written into users' files, so a change of wording changes what is stored.
"""

from collections.abc import Collection, Iterable

from harqopt._notes import Note
from harqopt.scenarios.fields import LAW_PARAMETERS
from harqopt.scenarios.link.options import FadingKind, ModemKind

_CODES = {
    ModemKind.IDEAL: "Codes achieve capacity, but for snr_gap_db or a rate's own awgn_snr_db.",
    ModemKind.NR: (
        "The modem is a model of the 5G NR LDPC link, with a known channel and 20 sum-product "
        "iterations. snr_gap_db is a loss on top."
    ),
    ModemKind.SRSRAN: (
        "The modem is a model of srsRAN's default PUSCH receiver, with six iterations and channel "
        "estimates from three DM-RS symbols. It was measured with one antenna on 4 to 25 PRBs, and "
        "has no error floor. snr_gap_db is a loss on top."
    ),
    ModemKind.CURVES: (
        "The first round follows the user's AWGN BLER curves, and later rounds a model that is "
        "moved to match them. snr_gap_db is a loss on top."
    ),
}
_FADING = {
    FadingKind.CONSTANT_RHO: (
        "Each link has Nakagami-m fading, constant within a round, with the same power correlation "
        "rho between any two rounds. Links are independent."
    ),
    FadingKind.JAKES: (
        "Each link has Nakagami-m fading, constant within a round. A moving link has the Jakes "
        "correlation, and any other the same rho between any two rounds. Links are independent."
    ),
    FadingKind.NONE: "There is no fading: every round has its mean SNR.",
}


def assumptions(
    modem: ModemKind = ModemKind.IDEAL,
    fading: FadingKind = FadingKind.CONSTANT_RHO,
    fields: Collection[str] = (),
) -> tuple[str, ...]:
    """A sentence for each assumption of a run. `fields` names the fields that the run was given."""
    is_reported = "report_snr_db" in fields
    sentences = [_CODES[modem]]
    if "nack_error" in fields:
        sentences.append(
            "Feedback is free of errors, but for nack_error. Packets are independent of each other."
        )
    else:
        sentences.append("Feedback is free of errors, and packets are independent of each other.")
    # A report ages by the Jakes correlation, whichever kind of fading was asked for.
    sentences.append(_on_fading(fading.with_report if is_reported else fading))
    sentences += [law.assumption for name, law in LAW_PARAMETERS.items() if name in fields]
    if fading.is_tdl or "rx_antennas" in fields:
        sentences += _on_antennas(modem, fading, fields)
    if not fading.is_tdl:
        sentences.append("Once the relay has decoded, it alone sends the remaining rounds.")
    snrs = "SNRs, but for the report," if is_reported else "SNRs"
    sentences.append(f"{snrs} are averages over the fading. Rates and LTAT are in bit/s/Hz.")
    return tuple(sentences)


def with_routine_notes(sentences: Iterable[str], notes: Iterable[Note]) -> tuple[str, ...]:
    """The assumptions, and then those of a run's notes that are printed only with `--verbose`."""
    routine = [note.text for note in notes if note.is_routine]
    return tuple(dict.fromkeys([*sentences, *routine]))


def modem_assumption(modem: ModemKind) -> str:
    """The sentence on the modem alone."""
    return _CODES[modem]


def _on_fading(fading: FadingKind) -> str:
    if not fading.is_tdl:
        return _FADING[fading]
    source = "TS 38.101-4"
    if fading.takes_delay_spread:
        source = "TR 38.901, scaled to delay_spread_ns"
    return (
        f"The channel is {fading.upper()} of {source}. Its taps hold still within a slot and have "
        "the Jakes correlation between rounds. Every round takes the same adjacent PRBs."
    )


def _on_antennas(modem: ModemKind, fading: FadingKind, fields: Collection[str]) -> list[str]:
    """The sentences on the receiver, and on what the SNRs and the rates then mean."""
    knows = "estimates" if modem is ModemKind.SRSRAN else "knows"
    sentences = [
        "Each layer is sent from its own antenna, without precoding, to an MMSE receiver that "
        f"{knows} the channel. snr_db is the mean SNR of a resource element at one receive "
        "antenna, from all layers together. A rate is that of one layer, and LTAT counts all."
    ]
    if fading is not FadingKind.NONE and "rx_antennas" in fields:
        if "antenna_correlation" in fields:
            sentences.append("The antennas have 3GPP's antenna_correlation.")
        else:
            sentences.append("The antennas fade independently.")
    if "report_snr_db" in fields:
        average = "report_average" if "report_average" in fields else "linear mean"
        sentences.append(
            f"The report is the SINR behind the receiver: its {average} over all subcarriers and "
            "layers."
        )
    return sentences
