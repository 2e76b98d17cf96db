"""Where an optional field has an effect.

Site lists hold columns such as `PRBs` or `Doppler (Hz)` for reasons of their own. So such a column
is read only where its field has an effect, and elsewhere it passes through. `sites` goes by these
rules as it reads a table, and `checks.notes` to tell of a flag that has no effect.
"""

from collections.abc import Collection

from harqopt.scenarios.fields import FIELDS, Purpose
from harqopt.scenarios.link.options import FadingKind, LinkOptions


def missing_prerequisite(
    name: str, given: Collection[str], link_options: LinkOptions, purpose: Purpose
) -> str | None:
    """What the field `name` lacks to have an effect beside the fields `given`; None if nothing.

    >>> missing_prerequisite("block_bits", ["snr_db"], LinkOptions(), Purpose.OPTIMIZE)
    'a real modem, such as --modem nr'
    """
    gives_mbps = "scs_khz" in given and ("prbs" in given or "bandwidth_mhz" in given)
    is_reported = "report_snr_db" in given and "report_age_ms" in given
    follows_jakes = link_options.fading is FadingKind.JAKES or is_reported
    has_other_correlation = "rho" in given or "speed_kmh" in given
    has_rate_set = link_options.rate_set is not None
    chooses = purpose is not Purpose.OUTAGE
    # For each field, this says whether it has an effect, and what it lacks if it has none.
    prerequisites = {
        "block_bits": (link_options.real, "a real modem, such as --modem nr"),
        "prbs": (link_options.real or gives_mbps, "scs_khz or a real modem"),
        "data_res": (gives_mbps or (link_options.real and "prbs" in given), "prbs"),
        "scs_khz": (gives_mbps, "prbs or bandwidth_mhz"),
        "bandwidth_mhz": (gives_mbps, "scs_khz"),
        "max_rate_index": (has_rate_set and chooses, "a rate set to choose from"),
        "rate_index": (has_rate_set and not chooses, "--rate-set"),
        "report_snr_db": ("report_age_ms" in given, "report_age_ms"),
        "report_age_ms": ("report_snr_db" in given, "report_snr_db"),
        "doppler_hz": (follows_jakes or not has_other_correlation, "--fading jakes"),
    }
    is_met, prerequisite = prerequisites.get(name, (True, ""))
    return None if is_met else prerequisite


def is_incidental(name: str, link_options: LinkOptions) -> bool:
    """Whether a column with an effect may still be there for another purpose.

    That is so where a field of the carrier only adds `throughput_mbps`, since no option of the
    user's asks for it. A bad cell then leaves the column unread, with a note.
    """
    sizes_the_packet = link_options.real and name in ("prbs", "data_res")
    return FIELDS[name].of_carrier and not sizes_the_packet
