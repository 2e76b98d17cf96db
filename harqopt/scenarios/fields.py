"""The scenario fields, each declared once.

A declaration gives a field its flag, its range check and its entry in docs/fields.md. It also holds
the field's plain relations: its other names, its rivals, and the kinds of field that it belongs to.
The lists at the end of this module follow from those. A rule that depends on values or on the modem
is code instead, in `link.effects` and `checks`.

This module imports no numpy, so that `--help` can use it.
"""

import math
from dataclasses import dataclass, replace
from enum import Enum, IntEnum, StrEnum, auto

# The links run from source to destination, from source to relay, and from relay to destination.
LINKS = ("sd", "sr", "rd")
# A receiver combines the rounds by incremental redundancy or by Chase combining.
COMBININGS = ("ir", "chase")
# These are 3GPP's names for the correlation between antennas, in TS 38.101-4 B.2.3.1.
ANTENNA_CORRELATIONS = ("low", "medium", "medium-a", "high")
# A report averages the SINRs of all subcarriers and layers in one of these ways.
REPORT_AVERAGES = ("linear", "harmonic", "log")
MAX_ROUNDS = 16
MAX_LAYERS = 4
# Exported tables hold an index in 16 bits.
MAX_INDEX = 32767
# The evaluator is sized for this range of a link's mean SNR, in every round that uses the link.
MIN_LINK_DB = -60.0
MAX_LINK_DB = 80.0
# This range holds any split of a link budget into snr_db and a gain, and 10^(x/10) cannot overflow.
_MAX_DB = 300.0


class Purpose(StrEnum):
    """What the scenarios are for, which decides the fields that they need."""

    # The rate is chosen, as by `optimize` and `policy`, so an outage target is needed.
    OPTIMIZE = "optimize"
    # A given rate is evaluated, so rate is needed, or rate_index with a rate set.
    OUTAGE = "outage"
    # A search takes a target, a rate or neither.
    SEARCH = "search"
    # The SNR is sought at which the best rate carries a demand, so snr_db is not needed.
    BUDGET = "budget"
    # The SNR is sought at which a given rate meets the limits. `load_scenarios` turns `BUDGET` into
    # this where the input gives a rate.
    BUDGET_AT_RATE = "budget at a given rate"

    @property
    def chooses_rate(self) -> bool:
        """Whether the rate is always chosen, so that a table's column of rates is not read."""
        return self in (Purpose.OPTIMIZE, Purpose.BUDGET)

    @property
    def needs_rate(self) -> bool:
        """Whether every scenario must give its rate."""
        return self in (Purpose.OUTAGE, Purpose.BUDGET_AT_RATE)

    @property
    def seeks_snr(self) -> bool:
        """Whether the SNR is the answer, so that a given one only sets the margin."""
        return self in (Purpose.BUDGET, Purpose.BUDGET_AT_RATE)

    @property
    def takes_demand(self) -> bool:
        """Whether the `DEMAND_FIELDS` count."""
        return self.seeks_snr or self is Purpose.SEARCH


class Kind(Enum):
    """What a value looks like. Inside, each is a float: a boolean 0 or 1, a choice its index."""

    NUMBER = auto()
    INTEGER = auto()
    BOOLEAN = auto()
    CHOICE = auto()
    PER_ROUND = auto()


class WorkOrder(IntEnum):
    """How fast a field varies in the order in which a sweep works, from the slowest to the fastest.

    The fields whose change makes links differ the most vary the slowest. So neighbouring scenarios
    can share most of their work. See `Scenarios.work_rows`.
    """

    FADING = auto()
    # No field is declared so. See `CURVE_FIELDS`.
    CURVE = auto()
    LEVEL = auto()
    GAIN = auto()
    LIMIT = auto()
    # No field is declared so. A budget's snr_db changes only its margin.
    MARGIN = auto()


class Subject(StrEnum):
    """The heading under which `--help` lists a field or an option, in the order of the page."""

    LIMITS = "Targets and limits"
    CHANNEL = "SNR, fading and speed"
    HARQ = "HARQ"
    PACKET = "MCS, packet and carrier"
    REPORTS = "SNR reports"
    WIDEBAND = "Wideband channels and antennas"
    LOOP = "Shadowing, interference and traffic"
    RELAY = "Relay"


class Quantity(Enum):
    """Something that several fields set in different ways. Such fields are rivals."""

    CORRELATION = auto()
    PACKET_SIZE = auto()
    RANK = auto()


@dataclass(frozen=True)
class LawParameter:
    """Marks a field that gives the direct link another fading law than Nakagami's.

    Such a field needs the sampler, is refused with `--fading none`, and is recorded in a policy.
    Its value reaches `optimizer.channels` in `LinkSetup.law_parameters`.

    Attributes:
        noun: what the field adds to the link, for messages.
        assumption: the sentence that stored results and reports add to their assumptions.
        needs_rayleigh: whether the field takes the place of m, which must then be 1.
    """

    noun: str
    assumption: str
    needs_rayleigh: bool


@dataclass(frozen=True)
class Field:
    """One name that serves as TOML key, table column, Python keyword and flag.

    Attributes:
        meaning: the words that the help and the reference page have for it.
        least: the lower end of the range.
        most: the upper end of the range.
        exclusive: whether the two ends are themselves outside the range.
        symbol: its letter in the equations of the docs.
        fraction: whether 0.1% is a way to write a value.
        choices: the words that a field of `Kind.CHOICE` takes, in the order of their indices.
        otherwise: what holds when a field without a `default` is not given.
        optional: whether a table's column is read only where `link.effects` says that it counts.
        aliases: other headers that are read as this field, in lower case and without punctuation.
        hints: headers, written likewise, that are not read but bring "Did you mean ...?".
        sets: the quantity that this field sets, if it has rivals.
        searchable: whether a search may vary it. It may not if the field changes the model in
            steps, or changes nothing that a search could gain by.
        of_relay: whether giving it turns the relay on, unless `relay` says otherwise.
        of_fading: whether it has no effect under `--fading none`.
        of_carrier: whether it describes the NR carrier or a packet's share of it.
        of_antennas: whether it describes the antennas or the layers.
        of_loop: whether only a closed loop meets it, so that a command must ask for it by name.
        of_demand: whether it is a throughput that a site needs, which only planning reads.
        law: set if the field is the parameter of a fading law.
        subject: the group in which the help lists it.

    >>> FIELDS["relay_position"].flag, FIELDS["relay_position"].range_text
    ('--relay-position', '0 to 1, both excluded')
    """

    name: str
    meaning: str
    work_order: WorkOrder
    least: float = 0.0
    most: float = math.inf
    exclusive: bool = False
    symbol: str = ""
    unit: str = ""
    fraction: bool = False
    kind: Kind = Kind.NUMBER
    choices: tuple[str, ...] = ()
    default: float | None = None
    otherwise: str = "none"
    optional: bool = False
    aliases: tuple[str, ...] = ()
    hints: tuple[str, ...] = ()
    sets: Quantity | None = None
    searchable: bool = True
    of_relay: bool = False
    of_fading: bool = False
    of_carrier: bool = False
    of_antennas: bool = False
    of_loop: bool = False
    of_demand: bool = False
    law: LawParameter | None = None
    subject: Subject = Subject.CHANNEL

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    @property
    def default_text(self) -> str:
        """What holds if the field is not given, for the help and for notes."""
        if self.default is None:
            return self.otherwise
        return self.choices[int(self.default)] if self.kind is Kind.CHOICE else f"{self.default:g}"

    @property
    def range_text(self) -> str:
        """The allowed values, for the help and for messages."""
        if self.kind is Kind.BOOLEAN:
            return "true or false"
        if self.kind is Kind.CHOICE:
            return f"{', '.join(self.choices[:-1])} or {self.choices[-1]}"
        if math.isinf(self.most):
            return f"above {self.least:g}" if self.exclusive else f"at least {self.least:g}"
        if self.exclusive:
            return f"{self.least:g} to {self.most:g}, both excluded"
        return f"{self.least:g} to {self.most:g}"

    def plain(self, value: float) -> float | int | bool | str:
        """A value, which is held as a float, as users write it.

        >>> FIELDS["combining"].plain(1.0), FIELDS["rounds"].plain(4.0)
        ('chase', 4)
        """
        if self.kind is Kind.BOOLEAN:
            return bool(value)
        if self.kind is Kind.CHOICE:
            return self.choices[int(value)]
        return int(value) if self.kind is Kind.INTEGER else float(value)


_LINK_NAMES = {"sd": "source-destination", "sr": "source-relay", "rd": "relay-destination"}


def _gain(link: str, hints: tuple[str, ...] = ()) -> Field:
    """The field for the mean gain of one link."""
    return Field(
        f"gain_{link}_db",
        f"the mean power gain of the {_LINK_NAMES[link]} link",
        WorkOrder.GAIN,
        subject=Subject.CHANNEL if link == "sd" else Subject.RELAY,
        least=-_MAX_DB,
        most=_MAX_DB,
        symbol=f"Ω_{link.upper()}",
        unit="dB",
        default=0.0,
        hints=hints,
        of_relay=link != "sd",
    )


def _power(sender: str, remark: str = "") -> Field:
    """The field for the power offsets of the source or of the relay."""
    span_db = MAX_LINK_DB - MIN_LINK_DB
    return Field(
        f"{sender}_power_db",
        f"the {sender}'s power offset: one value, or one per round{remark}",
        WorkOrder.FADING,
        subject=Subject.RELAY if sender == "relay" else Subject.HARQ,
        least=-span_db,
        most=span_db,
        unit="dB",
        kind=Kind.PER_ROUND,
        default=0.0,
        of_relay=sender == "relay",
    )


def _with_overrides(field: Field) -> list[Field]:
    """A field of all links, and after it the fields that override it on each link."""
    overrides = [
        replace(
            field,
            name=f"{field.name}_{link}",
            meaning=f"the value of {field.name} on the {_LINK_NAMES[link]} link alone",
            subject=Subject.CHANNEL if link == "sd" else Subject.RELAY,
            symbol=f"{field.symbol}_{link.upper()}",
            default=None,
            otherwise=field.name,
            aliases=(),
            hints=(),
            sets=None,
            of_relay=link != "sd",
        )
        for link in LINKS
    ]
    return [field, *overrides]


# A table's column for one of these basic fields is always read.
_BASIC = [
    Field(
        "snr_db",
        "the mean SNR, averaged over the fading, before a link's gain or a power offset is added",
        WorkOrder.LEVEL,
        least=-_MAX_DB,
        most=_MAX_DB,
        symbol="γ_T",
        unit="dB",
        otherwise="required",
    ),
    _gain("sd", hints=("gaindb",)),
    _gain("sr"),
    _gain("rd"),
    *_with_overrides(
        Field(
            "m",
            "the Nakagami order of the fading (1 is Rayleigh, and more is shallower)",
            WorkOrder.FADING,
            least=0.3,
            most=50,
            symbol="m",
            default=1,
            aliases=("nakagamim",),
            hints=("nakagami", "fadingorder", "mfactor"),
            of_fading=True,
        )
    ),
    *_with_overrides(
        Field(
            "rho",
            "the correlation of channel power between two rounds",
            WorkOrder.FADING,
            most=1,
            symbol="ρ",
            fraction=True,
            otherwise="required, unless there is one round or a speed",
            hints=("correlation",),
            sets=Quantity.CORRELATION,
            of_fading=True,
        )
    ),
    Field(
        "rounds",
        "the most transmissions of a packet, the first included",
        WorkOrder.FADING,
        subject=Subject.HARQ,
        least=1,
        most=MAX_ROUNDS,
        symbol="M",
        kind=Kind.INTEGER,
        default=4,
        hints=("maxrounds", "nrounds", "numrounds", "harqrounds"),
    ),
    Field(
        "relay",
        "whether a relay helps",
        WorkOrder.FADING,
        subject=Subject.RELAY,
        most=1,
        kind=Kind.BOOLEAN,
        otherwise="true if any SR, RD or relay field is given",
        hints=("userelay", "hasrelay"),
    ),
    Field(
        "combining",
        "the kind of HARQ combining: incremental redundancy (ir) or Chase combining (chase)",
        WorkOrder.FADING,
        subject=Subject.HARQ,
        most=len(COMBININGS) - 1,
        kind=Kind.CHOICE,
        choices=COMBININGS,
        default=0,
        hints=("combiner",),
    ),
    _power("source"),
    _power("relay", " (the first is never used)"),
    Field(
        "snr_gap_db",
        "an SNR loss on every link: the ideal code's distance from capacity, or a real modem's "
        "implementation loss",
        WorkOrder.LEVEL,
        subject=Subject.PACKET,
        least=-60,
        most=60,
        symbol="Γ",
        unit="dB",
        default=0.0,
        hints=("gapdb",),
    ),
    Field(
        "outage_target",
        "the most outage allowed after the last round (the residual BLER)",
        WorkOrder.LIMIT,
        subject=Subject.LIMITS,
        least=1e-12,
        most=1,
        symbol="ϑ",
        fraction=True,
        otherwise="required to optimise, unless first_outage_target is given",
        hints=("maxoutage",),
    ),
    Field(
        "first_outage_target",
        "the most outage allowed after the first round (a scheduler's BLER target)",
        WorkOrder.LIMIT,
        subject=Subject.LIMITS,
        least=1e-12,
        most=1,
        fraction=True,
        hints=("blertarget", "targetbler"),
    ),
    Field(
        "max_mean_rounds",
        "the most transmissions per packet on average",
        WorkOrder.LIMIT,
        subject=Subject.LIMITS,
        least=1,
    ),
    Field(
        "max_rate",
        "the highest spectral efficiency that may be chosen, on one layer",
        WorkOrder.LIMIT,
        subject=Subject.LIMITS,
        exclusive=True,
        unit="bit/s/Hz",
    ),
    Field(
        "rate",
        "the spectral efficiency of the first transmission, on one layer",
        WorkOrder.LIMIT,
        subject=Subject.PACKET,
        exclusive=True,
        symbol="R",
        unit="bit/s/Hz",
        otherwise="required for outage",
    ),
    Field(
        "relay_position",
        "the relay's place from source (0) to destination (1), instead of gain_sr_db and "
        "gain_rd_db",
        WorkOrder.GAIN,
        subject=Subject.RELAY,
        most=1,
        exclusive=True,
        symbol="d",
        fraction=True,
        hints=("relaypos",),
        of_relay=True,
    ),
    Field(
        "path_loss_exponent",
        "the path-loss exponent that turns relay_position into the gains of the relay's links",
        WorkOrder.GAIN,
        subject=Subject.RELAY,
        most=10,
        symbol="n",
        default=3,
    ),
    Field(
        "speed_kmh",
        "the terminal's speed, which with carrier_ghz and rtt_ms replaces rho on every link",
        WorkOrder.FADING,
        most=50_000,
        symbol="v",
        unit="km/h",
        sets=Quantity.CORRELATION,
        of_fading=True,
    ),
    Field(
        "carrier_ghz",
        "the carrier frequency, which turns speed_kmh into a Doppler shift",
        WorkOrder.FADING,
        most=400,
        exclusive=True,
        symbol="f_c",
        unit="GHz",
    ),
    Field(
        "rtt_ms",
        "the HARQ round-trip time, from one transmission of a packet to the next; it counts with a "
        "speed, a Doppler shift or harq_processes",
        WorkOrder.FADING,
        subject=Subject.HARQ,
        most=100_000,
        exclusive=True,
        symbol="τ",
        unit="ms",
    ),
]

# A column for one of these is read only where it has an effect. `FIELDS` marks them as `optional`.
_OPTIONAL = [
    Field(
        "doppler_hz",
        "the greatest Doppler shift, instead of speed_kmh and carrier_ghz; if rho is given too, "
        "the shift counts only with --fading jakes",
        WorkOrder.FADING,
        most=2e7,
        symbol="f_D",
        unit="Hz",
        hints=("dopplershift", "dopplerspread", "maxdoppler", "dopplerfrequency"),
        sets=Quantity.CORRELATION,
        of_fading=True,
    ),
    Field(
        "rice_k_db",
        "the direct link's Rice factor, or its line-of-sight power over its scattered power; m "
        "must be 1, and rho then describes only the scattered power",
        WorkOrder.FADING,
        least=-40,
        most=40,
        symbol="K",
        unit="dB",
        hints=("kfactor", "ricekfactor", "riciank", "ricianfactor", "riciankfactor"),
        law=LawParameter(
            noun="a line of sight",
            assumption="The direct link has a steady line of sight, rice_k_db.",
            needs_rayleigh=True,
        ),
    ),
    Field(
        "report_snr_db",
        "the direct link's instantaneous SNR as last reported, after combining any antennas; the "
        "results hold for packets that follow such a report",
        WorkOrder.GAIN,
        subject=Subject.REPORTS,
        least=MIN_LINK_DB,
        most=MAX_LINK_DB,
        unit="dB",
        hints=("reportedsnr", "reportsinr"),
    ),
    Field(
        "report_age_ms",
        "the time from measuring report_snr_db to the first round",
        WorkOrder.FADING,
        subject=Subject.REPORTS,
        most=100_000,
        unit="ms",
        hints=("reportdelay", "cqiage", "csiage"),
    ),
    Field(
        "report_average",
        "how a reported SNR averages the SINR over subcarriers and layers: linear, harmonic, or "
        "log for the mean of log(1 + SINR)",
        WorkOrder.FADING,
        subject=Subject.REPORTS,
        most=len(REPORT_AVERAGES) - 1,
        kind=Kind.CHOICE,
        choices=REPORT_AVERAGES,
        default=0,
        searchable=False,
    ),
    Field(
        "delay_spread_ns",
        "the RMS delay spread (0 is flat) that scales --fading tdl-a to tdl-e",
        WorkOrder.FADING,
        subject=Subject.WIDEBAND,
        unit="ns",
        otherwise="required with tdl-a to tdl-e",
        hints=("delayspread", "rmsdelayspread", "rmsdelay", "dsns"),
    ),
    Field(
        "rx_antennas",
        "the number of receive antennas; snr_db is the mean SNR at one of them, from all layers "
        "together",
        WorkOrder.FADING,
        subject=Subject.WIDEBAND,
        least=1,
        most=8,
        kind=Kind.INTEGER,
        default=1,
        hints=("antennas", "nantennas", "numantennas", "nrx", "numrx", "rxant", "receiveantennas"),
        searchable=False,
        of_antennas=True,
    ),
    Field(
        "layers",
        "the number of MIMO layers, at most rx_antennas; rate refers to one layer, and the "
        "throughput counts all",
        WorkOrder.FADING,
        subject=Subject.WIDEBAND,
        least=1,
        most=MAX_LAYERS,
        kind=Kind.INTEGER,
        default=1,
        hints=("rank", "nlayers", "numlayers", "mimolayers"),
        sets=Quantity.RANK,
        searchable=False,
        of_antennas=True,
    ),
    Field(
        "max_layers",
        "the highest rank allowed; give it instead of layers to have the rank chosen with the MCS",
        WorkOrder.FADING,
        subject=Subject.WIDEBAND,
        least=1,
        most=MAX_LAYERS,
        kind=Kind.INTEGER,
        hints=("maxrank", "maxmimolayers"),
        sets=Quantity.RANK,
        searchable=False,
        of_antennas=True,
    ),
    Field(
        "antenna_correlation",
        "3GPP's correlation between the antennas: low (none), medium, medium-a or high",
        WorkOrder.FADING,
        subject=Subject.WIDEBAND,
        most=len(ANTENNA_CORRELATIONS) - 1,
        kind=Kind.CHOICE,
        choices=ANTENNA_CORRELATIONS,
        default=0,
        hints=("mimocorrelation", "spatialcorrelation"),
        searchable=False,
        of_fading=True,
        of_antennas=True,
    ),
    Field(
        "nack_error",
        "the chance that the destination's NACK is taken for an ACK, which loses the packet",
        WorkOrder.LIMIT,
        subject=Subject.HARQ,
        most=0.1,
        symbol="ε",
        fraction=True,
        default=0,
        hints=("nacktoack", "nack2ack", "nackerrorrate"),
    ),
    Field(
        "block_bits",
        "the packet's size in bits, including its CRC; it counts only under a real modem",
        WorkOrder.LIMIT,
        subject=Subject.PACKET,
        least=40,
        most=2_000_000,
        symbol="B",
        kind=Kind.INTEGER,
        default=1000,
        hints=("tbs", "tbsize", "blocksize", "packetbits", "packetsize"),
        sets=Quantity.PACKET_SIZE,
        searchable=False,
    ),
    Field(
        "prbs",
        "the number of resource blocks that a packet fills, instead of block_bits; the packet has "
        "prbs × data_res symbols on each layer, so its size follows from the MCS; TDL fading needs "
        "prbs or bandwidth_mhz",
        WorkOrder.LIMIT,
        subject=Subject.PACKET,
        least=1,
        most=275,
        kind=Kind.INTEGER,
        hints=("nprb", "numprbs"),
        sets=Quantity.PACKET_SIZE,
        searchable=False,
        of_carrier=True,
    ),
    Field(
        "data_res",
        "the number of resource elements that carry data in each PRB and slot",
        WorkOrder.LIMIT,
        subject=Subject.PACKET,
        least=1,
        most=156,
        kind=Kind.INTEGER,
        default=144,
        searchable=False,
        of_carrier=True,
    ),
    Field(
        "scs_khz",
        "the subcarrier spacing, which TDL fading needs; with prbs or bandwidth_mhz, the result "
        "also gives the throughput in Mbit/s",
        WorkOrder.LIMIT,
        subject=Subject.PACKET,
        least=15,
        most=960,
        unit="kHz",
        searchable=False,
        of_carrier=True,
    ),
    Field(
        "bandwidth_mhz",
        "the NR channel bandwidth; unless prbs is given, the throughput in Mbit/s and TDL fading "
        "use all of its PRBs; under a real modem, an MCS is never chosen if one transmission does "
        "not fit into a slot",
        WorkOrder.LIMIT,
        subject=Subject.PACKET,
        most=2000,
        exclusive=True,
        unit="MHz",
        searchable=False,
        of_carrier=True,
    ),
    Field(
        "harq_processes",
        "the number of HARQ processes; with rtt_ms, the throughput in Mbit/s counts only the slots "
        "that they can fill",
        WorkOrder.LIMIT,
        subject=Subject.HARQ,
        least=1,
        most=100_000,
        kind=Kind.INTEGER,
        otherwise="every slot counts",
        hints=("nharq", "numharq", "nofharqs", "numharqprocesses", "nrofharqprocesses"),
        searchable=False,
        of_carrier=True,
    ),
    Field(
        "max_rate_index",
        "the highest MCS or CQI index that may be chosen from the rate set",
        WorkOrder.LIMIT,
        subject=Subject.LIMITS,
        most=MAX_INDEX,
        kind=Kind.INTEGER,
        hints=("maxmcs", "maxindex"),
        searchable=False,
    ),
    Field(
        "rate_index",
        "the MCS or CQI index that outage or budget evaluates, from the rate set; -1 stands for no "
        "rate",
        WorkOrder.LIMIT,
        subject=Subject.PACKET,
        least=-1,
        most=MAX_INDEX,
        kind=Kind.INTEGER,
        searchable=False,
    ),
]

# These say what a site must carry. Other commands than those of planning refuse them as flags, and
# pass their columns through.
_OF_DEMAND = [
    Field(
        "min_ltat",
        "the throughput that a site needs, for budget and search --sites",
        WorkOrder.LIMIT,
        subject=Subject.LIMITS,
        exclusive=True,
        unit="bit/s/Hz",
        hints=("requiredltat", "ltatmin"),
    ),
    Field(
        "min_throughput_mbps",
        "the throughput that a site needs, for budget and search --sites; it requires scs_khz, and "
        "prbs or bandwidth_mhz",
        WorkOrder.LIMIT,
        subject=Subject.LIMITS,
        exclusive=True,
        unit="Mbit/s",
        hints=("minmbps", "demandmbps", "requiredmbps", "requiredthroughputmbps"),
    ),
]

# These describe what a rule meets over time, so a single packet's outage does not know them. They
# are refused, and their columns pass through, unless a command names them to `load_scenarios`.
_OF_LOOP = [
    Field(
        "report_noise_db",
        "the standard deviation of each reported SNR's own Gaussian error",
        WorkOrder.FADING,
        subject=Subject.REPORTS,
        most=40,
        unit="dB",
        otherwise="0",
    ),
    Field(
        "shadowing_db",
        "the standard deviation of log-normal shadowing, which slowly moves the mean SNR around "
        "its median, snr_db",
        WorkOrder.FADING,
        subject=Subject.LOOP,
        most=20,
        unit="dB",
        otherwise="0",
    ),
    Field(
        "interference_db",
        "the drop of the SINR in a slot with interference; it requires interference_share",
        WorkOrder.FADING,
        subject=Subject.LOOP,
        most=60,
        unit="dB",
    ),
    Field(
        "interference_share",
        "the share of the time with interference; it requires interference_db",
        WorkOrder.FADING,
        subject=Subject.LOOP,
        most=1,
        fraction=True,
    ),
    Field(
        "packet_interval_ms",
        "the time from one new packet to the next",
        WorkOrder.FADING,
        subject=Subject.LOOP,
        least=0.01,
        most=100_000,
        unit="ms",
        otherwise="rtt_ms",
    ),
]

FIELDS: dict[str, Field] = {field.name: field for field in _BASIC}
FIELDS |= {field.name: replace(field, optional=True) for field in _OPTIONAL}
FIELDS |= {
    field.name: replace(field, optional=True, searchable=False, of_demand=True)
    for field in _OF_DEMAND
}
FIELDS |= {
    field.name: replace(field, optional=True, searchable=False, of_loop=True) for field in _OF_LOOP
}

RELAY_FIELDS = tuple(name for name, field in FIELDS.items() if field.of_relay)
CARRIER_FIELDS = tuple(name for name, field in FIELDS.items() if field.of_carrier)
ANTENNA_FIELDS = tuple(name for name, field in FIELDS.items() if field.of_antennas)
LOOP_FIELDS = tuple(name for name, field in FIELDS.items() if field.of_loop)
DEMAND_FIELDS = tuple(name for name, field in FIELDS.items() if field.of_demand)
LAW_PARAMETERS = {name: field.law for name, field in FIELDS.items() if field.law}
# `outage` takes these as input, whereas the other commands choose them.
RATE_FIELDS = ("rate", "rate_index")
# A wideband link is sampled for all SNRs at once, but anew for each value of these. So there they
# vary more slowly than the SNR, as `WorkOrder.CURVE`.
CURVE_FIELDS = (*CARRIER_FIELDS, "block_bits", "rate_index")
POWER_FIELDS = ("source_power_db", "relay_power_db")
# These go together, and give the correlation of a moving terminal.
MOBILITY_FIELDS = ("speed_kmh", "carrier_ghz", "rtt_ms")
# Either of these sets the terminal in motion.
MOTION_FIELDS = frozenset({"speed_kmh", "doppler_hz"})


def rivals_of(name: str) -> set[str]:
    """The other fields that set the same quantity as `name`. Any other name has none.

    >>> sorted(rivals_of("rho")), rivals_of("m")
    (['doppler_hz', 'speed_kmh'], set())
    """
    if name not in FIELDS or FIELDS[name].sets is None:
        return set()
    quantity = FIELDS[name].sets
    return {other for other, field in FIELDS.items() if field.sets is quantity} - {name}
