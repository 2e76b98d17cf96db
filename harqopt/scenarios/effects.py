"""Where an optional field has an effect.

Site lists hold columns such as `PRBs` or `Doppler (Hz)` for reasons of their own. So such a column
is read only where its field has an effect, and elsewhere it passes through.
"""

from collections.abc import Collection

from harqopt.scenarios.fields import Purpose
from harqopt.scenarios.radio import FadingKind, LinkOptions

# Where these only add `throughput_mbps`, or only fill in for an empty rho, no option of the user's
# asks for them. A column with a bad cell is then left unread, with a note.
FOR_MBPS = ("scs_khz", "bandwidth_mhz", "prbs", "data_res")


def lacking(name: str, given: Collection[str], radio: LinkOptions, purpose: Purpose) -> str | None:
    """What the field `name` lacks to have an effect beside the fields `given`; None if nothing.

    >>> lacking("block_bits", ["snr_db"], LinkOptions(), Purpose.OPTIMIZE)
    'a real modem, such as --modem nr'
    """
    mbps = "scs_khz" in given and ("prbs" in given or "bandwidth_mhz" in given)
    jakes = radio.fading is FadingKind.JAKES or {"report_snr_db", "report_age_ms"} <= {*given}
    choosing = purpose is not Purpose.OUTAGE
    needs = {
        "block_bits": (radio.real, "a real modem, such as --modem nr"),
        "prbs": (radio.real or mbps, "scs_khz or a real modem"),
        "data_res": (mbps or (radio.real and "prbs" in given), "prbs"),
        "scs_khz": (mbps, "prbs or bandwidth_mhz"),
        "bandwidth_mhz": (mbps, "scs_khz"),
        "max_rate_index": (radio.rate_set is not None and choosing, "a rate set to choose from"),
        "rate_index": (radio.rate_set is not None and not choosing, "--rate-set"),
        "report_snr_db": ("report_age_ms" in given, "report_age_ms"),
        "report_age_ms": ("report_snr_db" in given, "report_snr_db"),
        "doppler_hz": (jakes or not {"rho", "speed_kmh"} & {*given}, "--fading jakes"),
    }
    met, need = needs.get(name, (True, ""))
    return None if met else need


def is_incidental(name: str, radio: LinkOptions) -> bool:
    """Whether a column with an effect may still be there for another purpose: see `FOR_MBPS`."""
    return name in FOR_MBPS and not (radio.real and name in ("prbs", "data_res"))
