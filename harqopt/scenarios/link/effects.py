"""Where an optional field has an effect.

Site lists hold columns such as `PRBs` or `Doppler (Hz)` for reasons of their own. So such a column
is read only where its field has an effect, and elsewhere it passes through. `sites` goes by these
rules as it reads a table, and `checks.notes` to tell of a flag that has no effect.
"""

from collections.abc import Collection

from harqopt.scenarios.fields import ANTENNA_FIELDS, DEMAND_FIELDS, FIELDS, Purpose
from harqopt.scenarios.link.options import LinkOptions


def missing_prerequisite(
    name: str, given: Collection[str], link_options: LinkOptions, purpose: Purpose
) -> str | None:
    """What the field `name` lacks to have an effect beside the fields `given`; None if nothing.

    >>> missing_prerequisite("block_bits", ["snr_db"], LinkOptions(), Purpose.OPTIMIZE)
    'a real modem, such as --modem nr'
    """
    gives_mbps = "scs_khz" in given and ("prbs" in given or "bandwidth_mhz" in given)
    is_reported = "report_snr_db" in given and "report_age_ms" in given
    fading = link_options.fading
    follows_jakes = fading.follows_jakes or is_reported
    has_antennas = "rx_antennas" in given
    has_layers = has_antennas and ("layers" in given or "max_layers" in given)
    may_have_layers = fading.is_tdl or has_antennas
    has_other_correlation = "rho" in given or "speed_kmh" in given
    lacking_for_mbps = "prbs or bandwidth_mhz"
    if "scs_khz" not in given:
        lacking_for_mbps = f"scs_khz, and {lacking_for_mbps}"
    has_rate_set = link_options.rate_set is not None
    chooses = not purpose.needs_rate
    has_caps = purpose is not Purpose.OUTAGE
    # For each field, this says whether it has an effect, and what it lacks if it has none.
    prerequisites = {
        "block_bits": (link_options.real, "a real modem, such as --modem nr"),
        "delay_spread_ns": (fading.takes_delay_spread, "one of --fading tdl-a to tdl-e"),
        "layers": (may_have_layers, "rx_antennas"),
        "max_layers": (may_have_layers, "rx_antennas"),
        "antenna_correlation": (has_antennas, "rx_antennas"),
        "report_average": (fading.is_tdl or has_layers, "TDL fading or layers"),
        "prbs": (link_options.real or gives_mbps, "scs_khz or a real modem"),
        "data_res": (gives_mbps or (link_options.real and "prbs" in given), "prbs"),
        "scs_khz": (gives_mbps, "prbs or bandwidth_mhz"),
        "bandwidth_mhz": (gives_mbps, "scs_khz"),
        "harq_processes": (
            gives_mbps and "rtt_ms" in given,
            "rtt_ms" if gives_mbps else lacking_for_mbps,
        ),
        "max_rate_index": (has_rate_set and has_caps, "a rate set to choose from"),
        "rate_index": (has_rate_set and not chooses, "--rate-set"),
        "report_snr_db": ("report_age_ms" in given, "report_age_ms"),
        "report_age_ms": ("report_snr_db" in given, "report_snr_db"),
        "report_noise_db": ("report_age_ms" in given, "report_age_ms"),
        "interference_db": ("interference_share" in given, "interference_share"),
        "interference_share": ("interference_db" in given, "interference_db"),
        "doppler_hz": (follows_jakes or not has_other_correlation, "--fading jakes"),
    }
    if fading.is_tdl:
        prerequisites |= dict.fromkeys(("prbs", "scs_khz", "bandwidth_mhz"), (True, ""))
        prerequisites |= dict.fromkeys(("block_bits", "rice_k_db"), (False, "flat fading"))
    if not chooses:
        prerequisites["max_layers"] = (False, "a rate to choose; for a given rate, give layers")
    if not purpose.takes_demand:
        prerequisites |= dict.fromkeys(DEMAND_FIELDS, (False, "budget or search --sites"))
    if not is_reported:
        prerequisites["report_average"] = (False, "report_snr_db")
    is_met, prerequisite = prerequisites.get(name, (True, ""))
    return None if is_met else prerequisite


def asks_for_antennas(flags: Collection[str], link_options: LinkOptions) -> bool:
    """Whether the options or the `flags` show that a table's antennas are meant as fields."""
    return link_options.fading.is_tdl or any(name in flags for name in ANTENNA_FIELDS)


def is_incidental(name: str, link_options: LinkOptions) -> bool:
    """Whether a column with an effect may still be there for another purpose.

    That is so where a field of the carrier only adds `throughput_mbps`, since no option of the
    user's asks for it. A bad cell then leaves the column unread, with a note.
    """
    sizes_the_packet = link_options.real and name in ("prbs", "data_res")
    sets_the_band = link_options.fading.is_tdl and name not in ("data_res", "harq_processes")
    return FIELDS[name].of_carrier and not (sizes_the_packet or sets_the_band)
