"""The keywords that the public functions take beside their own, for editors and type checkers.

`python -m tools.keywords` writes this file from `fields` and the options for reading tables. Change
those, and not this file. At run time the types check nothing: `grids.parse_axes` does.
"""

from collections.abc import Iterable, Mapping
from typing import Literal, SupportsFloat, TypeAlias, TypedDict

# This is a number, any list, range, array or Series of them, or a study's start, stop and step.
Numbers: TypeAlias = SupportsFloat | Iterable[SupportsFloat] | Mapping[str, float] | None
# This adds text in the syntax of flags, such as "0:30:5" or "1%".
Values: TypeAlias = Numbers | str | Iterable[SupportsFloat | str]
# This adds an axis of lists, each with a value for every round.
PerRound: TypeAlias = Values | Iterable[Iterable[SupportsFloat] | SupportsFloat | str]


class FieldsBesideSnr(TypedDict, total=False):
    """All fields but the SNRs."""

    gain_sd_db: Values
    """the mean power gain of the source-destination link [dB]. Range: -300 to 300. Default: 0."""
    gain_sr_db: Values
    """the mean power gain of the source-relay link [dB]. Range: -300 to 300. Default: 0."""
    gain_rd_db: Values
    """the mean power gain of the relay-destination link [dB]. Range: -300 to 300. Default: 0."""
    m: Values
    """the Nakagami order of the fading (1 is Rayleigh, and more is shallower). Range: 0.3 to 50.
    Default: 1."""
    m_sd: Values
    """the value of m on the source-destination link alone. Range: 0.3 to 50. Default: m."""
    m_sr: Values
    """the value of m on the source-relay link alone. Range: 0.3 to 50. Default: m."""
    m_rd: Values
    """the value of m on the relay-destination link alone. Range: 0.3 to 50. Default: m."""
    rho: Numbers
    """the correlation of channel power between two rounds. Range: 0 to 1. Default: required,
    unless there is one round or a speed."""
    rho_sd: Numbers
    """the value of rho on the source-destination link alone. Range: 0 to 1. Default: rho."""
    rho_sr: Numbers
    """the value of rho on the source-relay link alone. Range: 0 to 1. Default: rho."""
    rho_rd: Numbers
    """the value of rho on the relay-destination link alone. Range: 0 to 1. Default: rho."""
    rounds: Values
    """the most transmissions of a packet, the first included. Range: 1 to 16. Default: 4."""
    relay: Values
    """whether a relay helps. Range: true or false. Default: true if any SR, RD or relay field is
    given."""
    combining: Literal["ir", "chase"] | Iterable[str] | None
    """the kind of HARQ combining: incremental redundancy (ir) or Chase combining (chase). Range:
    ir or chase. Default: ir."""
    source_power_db: PerRound
    """the source's power offset: one value, or one per round [dB]. Range: -140 to 140. Default:
    0."""
    relay_power_db: PerRound
    """the relay's power offset: one value, or one per round (the first is never used) [dB].
    Range: -140 to 140. Default: 0."""
    snr_gap_db: Values
    """an SNR loss on every link: the ideal code's distance from capacity, or a real modem's
    implementation loss [dB]. Range: -60 to 60. Default: 0."""
    outage_target: Values
    """the most outage allowed after the last round (the residual BLER). Range: 1e-12 to 1.
    Default: required to optimise, unless first_outage_target is given."""
    first_outage_target: Values
    """the most outage allowed after the first round (a scheduler's BLER target). Range: 1e-12 to
    1. Default: none."""
    max_mean_rounds: Values
    """the most transmissions per packet on average. Range: at least 1. Default: none."""
    max_rate: Values
    """the highest spectral efficiency that may be chosen, on one layer [bit/s/Hz]. Range: above
    0. Default: none."""
    rate: Values
    """the spectral efficiency of the first transmission, on one layer [bit/s/Hz]. Range: above
    0. Default: required for outage."""
    relay_position: Values
    """the relay's place from source (0) to destination (1), instead of gain_sr_db and
    gain_rd_db. Range: 0 to 1, both excluded. Default: none."""
    path_loss_exponent: Values
    """the path-loss exponent that turns relay_position into the gains of the relay's links.
    Range: 0 to 10. Default: 3."""
    speed_kmh: Values
    """the terminal's speed, which with carrier_ghz and rtt_ms replaces rho on every link [km/h].
    Range: 0 to 50000. Default: none."""
    carrier_ghz: Values
    """the carrier frequency, which turns speed_kmh into a Doppler shift [GHz]. Range: 0 to 400,
    both excluded. Default: none."""
    rtt_ms: Values
    """the HARQ round-trip time, from one transmission of a packet to the next; it counts with a
    speed, a Doppler shift or harq_processes [ms]. Range: 0 to 100000, both excluded. Default:
    none."""
    doppler_hz: Values
    """the greatest Doppler shift, instead of speed_kmh and carrier_ghz; if rho is given too, the
    shift counts only with --fading jakes [Hz]. Range: 0 to 2e+07. Default: none."""
    rice_k_db: Values
    """the direct link's Rice factor, or its line-of-sight power over its scattered power; m must
    be 1, and rho then describes only the scattered power [dB]. Range: -40 to 40. Default:
    none."""
    report_age_ms: Values
    """the time from measuring report_snr_db to the first round [ms]. Range: 0 to 100000.
    Default: none."""
    report_average: Literal["linear", "harmonic", "log"] | Iterable[str] | None
    """how a reported SNR averages the SINR over subcarriers and layers: linear, harmonic, or log
    for the mean of log(1 + SINR). Range: linear, harmonic or log. Default: linear."""
    delay_spread_ns: Values
    """the RMS delay spread (0 is flat) that scales --fading tdl-a to tdl-e [ns]. Range: at least
    0. Default: required with tdl-a to tdl-e."""
    rx_antennas: Values
    """the number of receive antennas; snr_db is the mean SNR at one of them, from all layers
    together. Range: 1 to 8. Default: 1."""
    layers: Values
    """the number of MIMO layers, at most rx_antennas; rate refers to one layer, and the
    throughput counts all. Range: 1 to 4. Default: 1."""
    max_layers: Values
    """the highest rank allowed; give it instead of layers to have the rank chosen with the MCS.
    Range: 1 to 4. Default: none."""
    antenna_correlation: Literal["low", "medium", "medium-a", "high"] | Iterable[str] | None
    """3GPP's correlation between the antennas: low (none), medium, medium-a or high. Range: low,
    medium, medium-a or high. Default: low."""
    nack_error: Values
    """the chance that the destination's NACK is taken for an ACK, which loses the packet. Range:
    0 to 0.1. Default: 0."""
    block_bits: Values
    """the packet's size in bits, including its CRC; it counts only under a real modem. Range: 40
    to 2e+06. Default: 1000."""
    prbs: Values
    """the number of resource blocks that a packet fills, instead of block_bits; the packet has
    prbs × data_res symbols on each layer, so its size follows from the MCS; TDL fading needs
    prbs or bandwidth_mhz. Range: 1 to 275. Default: none."""
    data_res: Values
    """the number of resource elements that carry data in each PRB and slot. Range: 1 to 156.
    Default: 144."""
    scs_khz: Values
    """the subcarrier spacing, which TDL fading needs; with prbs or bandwidth_mhz, the result
    also gives the throughput in Mbit/s [kHz]. Range: 15 to 960. Default: none."""
    bandwidth_mhz: Values
    """the NR channel bandwidth; unless prbs is given, the throughput in Mbit/s and TDL fading
    use all of its PRBs; under a real modem, an MCS is never chosen if one transmission does
    not fit into a slot [MHz]. Range: 0 to 2000, both excluded. Default: none."""
    harq_processes: Values
    """the number of HARQ processes; with rtt_ms, the throughput in Mbit/s counts only the slots
    that they can fill. Range: 1 to 100000. Default: every slot counts."""
    max_rate_index: Values
    """the highest MCS or CQI index that may be chosen from the rate set. Range: 0 to 32767.
    Default: none."""
    rate_index: Values
    """the MCS or CQI index that outage or budget evaluates, from the rate set; -1 stands for no
    rate. Range: -1 to 32767. Default: none."""
    min_ltat: Values
    """the throughput that a site needs, for budget and search --sites [bit/s/Hz]. Range: above
    0. Default: none."""
    min_throughput_mbps: Values
    """the throughput that a site needs, for budget and search --sites; it requires scs_khz, and
    prbs or bandwidth_mhz [Mbit/s]. Range: above 0. Default: none."""
    report_noise_db: Values
    """the standard deviation of each reported SNR's own Gaussian error [dB]. Range: 0 to 40.
    Default: 0."""
    shadowing_db: Values
    """the standard deviation of log-normal shadowing, which slowly moves the mean SNR around its
    median, snr_db [dB]. Range: 0 to 20. Default: 0."""
    interference_db: Values
    """the drop of the SINR in a slot with interference; it requires interference_share [dB].
    Range: 0 to 60. Default: none."""
    interference_share: Values
    """the share of the time with interference; it requires interference_db. Range: 0 to 1.
    Default: none."""
    packet_interval_ms: Values
    """the time from one new packet to the next [ms]. Range: 0.01 to 100000. Default: rtt_ms."""


class Fields(FieldsBesideSnr, total=False):
    """The fields of a scenario."""

    snr_db: Values
    """the mean SNR, averaged over the fading, before a link's gain or a power offset is added
    [dB]. Range: -300 to 300. Default: required."""
    report_snr_db: Values
    """the direct link's instantaneous SNR as last reported, after combining any antennas; the
    results hold for packets that follow such a report [dB]. Range: -60 to 80. Default: none."""


class Reading(TypedDict, total=False):
    """How to read a table."""

    snr_column: str | int | None
    """The column that holds the SNRs, if it is not called snr_db."""
    keep: str | Iterable[str]
    """Pass this column through although its name is, or is close to, a field. Repeatable."""
    encoding: str | None
    """The text encoding of a table, such as cp1252 or shift_jis."""
    separator: str | None
    """What parts the columns: comma, semicolon, tab, space or a character."""
    decimal: str | None
    """The decimal mark of a table: '.' or ','."""
    sheet: str | int | None
    """The sheet of a workbook, by name or by number from 1."""
    header_row: int | None
    """The row that holds the column names, from 1."""


class LogReading(Reading, total=False):
    """How to read a log."""

    mcs_column: str | None
    """The column of the MCS indices, if it is not called MCS."""
    crc_column: str | None
    """The column that has OK, true or 1 for a decoded packet, if not called CRC."""
    nack_column: str | None
    """Instead of that, a column that has true or 1 for a failure."""
    round_column: str | None
    """The column that counts a packet's transmissions, from 0 or from 1."""
    new_data_column: str | None
    """Instead of that, a column that has true or 1 for new data, or the NDI."""
    prbs_column: str | None
    """The column of the resource blocks: their number, or a range such as [3, 28)."""


class FieldsAndReading(Fields, Reading, total=False):
    """What most public functions take."""
