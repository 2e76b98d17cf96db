"""What each command's help lists first, and the sections of the options that are no fields.

A field names its own section, its `Subject`. `help_page` lays the page out.
"""

from enum import StrEnum


class Section(StrEnum):
    """The heading of some options in the help. An option names it as its `rich_help_panel`."""

    MAIN = "Main options"
    # An option that names no section is listed here.
    OWN = "More options of this command"
    DEPARTURES = "Sizes of the departures"
    OUTER_LOOP = "The outer loop"
    SELECTING = "Selecting tables or rows"
    METHODS = "Methods"
    LOG_COLUMNS = "The log's columns (found by their usual names unless given)"
    TRACES = "Reading traces and logs"
    TABLES = "Reading tables (found from the file unless given)"
    LARGE_SWEEPS = "Large sweeps"
    RUNNING = "Running"


SECTION_INTRODUCTIONS: dict[str, str] = {
    Section.SELECTING: (
        "Where the file holds several cases, the flag of a field that tells them apart selects "
        "some, as in --speed-kmh 3 or --rounds 2. harqopt optimize --help explains the fields."
    ),
}

_TARGETS = ("first_outage_target", "outage_target")
_MCS_AND_MODEM = ("rate_set", "modem")
_CHANNEL = ("snr_db", "rho", "m")

# Most users of a command need only these options, of which there are at most ten.
MAIN_OPTIONS: dict[str, tuple[str, ...]] = {
    "policy": (
        *_TARGETS,
        *_MCS_AND_MODEM,
        *("snr_db", "report_snr_db", "report_age_ms", "doppler_hz", "rtt_ms", "output"),
    ),
    "export": ("output", "stack", "direction", "name"),
    "lookup": ("snr_db", "report_snr_db", "snr_column", "window_s", "explain", "output"),
    "verify": ("bit_level", "strict", "packets", "output"),
    "assess": (
        *_TARGETS,
        *_MCS_AND_MODEM,
        *("rounds", "report_age_ms", "snr_db", "doppler_hz", "rtt_ms", "output"),
    ),
    "replay": (
        *("always_send", "outer_loop", "rtt_ms", "report_age_ms", "snr_column", "by"),
        *("rate_set", *_TARGETS, "output"),
    ),
    "stress": (
        *("snr_db", "speed_kmh", "carrier_ghz", "rtt_ms", "outer_loop", "with_loop"),
        *("rate_set", *_TARGETS, "output"),
    ),
    "tune": (
        *_TARGETS,
        *_MCS_AND_MODEM,
        *("stack", "trace", "snr_db", "doppler_hz", "rtt_ms", "output"),
    ),
    "fit": ("rtt_ms", "snr_column", "time_column", "step_ms", "by", "output"),
    "calibrate": ("rate_set", "rounds", "prbs", "block_bits", "output"),
    "optimize": (*_TARGETS, *_CHANNEL, "rounds", *_MCS_AND_MODEM, "fading", "output"),
    "outage": ("rate", "rate_index", *_CHANNEL, "rounds", *_MCS_AND_MODEM, "fading", "output"),
    "budget": (
        *_TARGETS,
        *("min_ltat", "min_throughput_mbps", "rho", "m", "rounds"),
        *(*_MCS_AND_MODEM, "output"),
    ),
    "search": ("sites", "trials", "journal", *_TARGETS, "snr_db", *_MCS_AND_MODEM, "output"),
    "report": ("output", "plot", "axes"),
    "slurm": ("shards",),
    "example": (),
}
