"""The keys of srsRAN and OCUDU, with the defaults of ocudu at commit 9b0cfa6.

They are declared in `du_high_config.h` and `du_low_config.h`, and their ranges in the
`*_cli11_schema.cpp` and `*_validator.cpp` beside those. Our own ranges lie within all of these.
"""

from collections.abc import Iterator
from functools import partial

from harqopt._notes import Note
from harqopt._text import counted
from harqopt.analytics.channel import Combining
from harqopt.results.policy.exports.settings.assumed import (
    Chooser,
    OaiLoop,
    SrsranLoop,
    StackSettings,
)
from harqopt.results.policy.exports.settings.setting import (
    NR_ITERATIONS,
    Setting,
    check_rate_set,
    failures_to_outlast,
)
from harqopt.scenarios.link.options import ModemKind

USAGE = (
    "Name this file last, as in gnb -c cell.yml -c THIS.yml: of two files, the later one wins, key "
    "by key. But a key in an entry of cells wins over both, so remove these keys there."
)

# These are the values of mcs_table, without transform precoding and with it.
_MCS_TABLES = {
    "nr-mcs-64qam": "qam64",
    "nr-mcs-256qam": "qam256",
    "nr-mcs-64qam-lowse": "qam64lowse",
}
PRECODED_MCS_TABLES = {"nr-mcs-tp-64qam": "qam64", "nr-mcs-tp-64qam-lowse": "qam64lowse"}

_PUSCH = ("cell_cfg", "pusch")
_PDSCH = ("cell_cfg", "pdsch")
_PHY = ("expert_phy",)

_ALL_VERSIONS = (0, 2, 3, 1)
_DEFAULT_ITERATIONS = 6
_DEFAULT_FAILURES = 100


def settings(assumed: StackSettings) -> list[Setting]:
    """The keys for one direction.

    Raises:
        InputError: for a rate set that the direction has no MCS table for.
    """
    found = [*_mcs(assumed), *_loop(assumed), *_harq(assumed)]
    if assumed.is_uplink:
        found += _receiver(assumed.modem)
    return found


def beyond_settings(assumed: StackSettings) -> Iterator[Note]:
    """What is assumed of one direction, but srsRAN cannot be set to do."""
    if assumed.retransmits:
        yield Note.caveat("No setting keeps srsRAN from cancelling retransmissions at a CQI of 0.")
    if assumed.is_uplink and assumed.modem is ModemKind.NR:
        yield Note.caveat(
            "The nr modem knows the channel, but srsRAN estimates it, which costs 0.1 to 1.2 dB "
            "that no setting wins back. Allow for that with --snr-gap-db, or use --modem srsran."
        )
    if _mcs_table(assumed) != "qam64":
        text = (
            f"srsRAN serves a terminal that lacks {_mcs_table(assumed)} with qam64, for which "
            "nothing is promised."
        )
        if assumed.chooser is Chooser.TABLE:
            text += (
                " With the loop off, it gets the stack's own array uncorrected. Add the header of "
                "a 64QAM table with the same rounds, keep these settings, and set max_ue_mcs to 28."
            )
        yield Note.caveat(text)


def _section(assumed: StackSettings) -> tuple[str, ...]:
    return _PUSCH if assumed.is_uplink else _PDSCH


def _mcs_table(assumed: StackSettings) -> str:
    tables = _MCS_TABLES | PRECODED_MCS_TABLES if assumed.is_uplink else _MCS_TABLES
    check_rate_set(assumed.rate_set, list(tables), f"srsRAN's {assumed.direction}")
    return tables[assumed.rate_set.name]


def _mcs(assumed: StackSettings) -> Iterator[Setting]:
    """The MCS table, the range of its indices, and the layers."""
    setting = partial(Setting, _section(assumed))
    name = assumed.rate_set.name
    mcs_table, reason = _mcs_table(assumed), f"The indices are those of {name}."
    if mcs_table != "qam64":
        reason += " srsRAN may refuse it if ss2_type or dci_format_0_1_and_1_1 is changed."
    yield setting("mcs_table", mcs_table, "qam256", reason)
    if assumed.is_uplink:
        is_precoded = name in PRECODED_MCS_TABLES
        reason = "Transform precoding has MCS tables of its own."
        yield setting("enable_transform_precoding", is_precoded, False, reason)
    yield setting("min_ue_mcs", 0, 0, "A higher value would raise the MCS in a fade.")
    # A table or a controller stays within the range by itself.
    has_loop = isinstance(assumed.chooser, SrsranLoop)
    yield setting("max_ue_mcs", assumed.max_mcs, 28, "No higher MCS is used.", has_loop)
    reason = f"The figures are for at most {counted(assumed.layers, 'layer')}."
    if assumed.layers > 1 and not assumed.is_uplink:
        reason += " srsRAN does not start if nof_antennas_dl is lower."
    yield setting("max_rank", assumed.layers, 4 if assumed.is_uplink else None, reason)


def _loop(assumed: StackSettings) -> Iterator[Setting]:
    """The outer loop: as it was tuned, or off."""
    setting = partial(Setting, _section(assumed))
    if assumed.is_uplink:
        rise_key, bound_key, bound, unit = "olla_snr_inc_step", "olla_max_snr_offset", 5.0, "dB"
    else:
        rise_key, bound_key, bound, unit = "olla_cqi_inc_step", "olla_max_cqi_offset", 4.0, "CQIs"
    loop = assumed.chooser
    assert not isinstance(loop, OaiLoop)
    if not isinstance(loop, SrsranLoop):
        yield setting(rise_key, 0, 0.001, f"The outer loop is off: it adds up to {bound:g} {unit}.")
        return
    yield setting("olla_target_bler", float(loop.target), 0.01, "The outer loop aims at this BLER.")
    yield setting(rise_key, float(loop.rise), 0.001, f"Its offset rises so many {unit} per ACK.")
    yield setting(bound_key, float(loop.bound), bound, f"Its offset stays within so many {unit}.")


def _harq(assumed: StackSettings) -> Iterator[Setting]:
    """The rounds, their redundancy versions, and all that would cut them short."""
    setting = partial(Setting, _section(assumed))
    rounds = assumed.rounds
    reason = f"A packet has at most {counted(rounds, 'round')}. This count leaves out the first."
    yield setting("max_nof_harq_retxs", rounds - 1, 4, reason)
    if not assumed.retransmits:
        return
    default = (0,) if assumed.is_uplink else _ALL_VERSIONS
    if assumed.combining is Combining.CHASE:
        yield setting("rv_sequence", (0,), default, "Chase combining repeats RV 0.")
    else:
        yield setting(
            "rv_sequence", _ALL_VERSIONS, default, "Incremental redundancy sends each RV."
        )
    if not assumed.is_uplink:
        reason = "A packet keeps its rounds when the {} falls."
        yield setting("harq_la_cqi_drop_threshold", 0, 3, reason.format("CQI"))
        yield setting("harq_la_ri_drop_threshold", 0, 1, reason.format("rank"))
    # Where the default suffices, the user's own count stays.
    if (failures := failures_to_outlast(rounds)) >= _DEFAULT_FAILURES:
        reason = "The link must not fail while packets have rounds left. A higher count serves too."
        yield setting("max_consecutive_kos", failures + 1, _DEFAULT_FAILURES, reason)


def _receiver(modem: ModemKind) -> Iterator[Setting]:
    """The PUSCH receiver. Under the user's own curves it stays as they were measured."""
    if modem not in (ModemKind.NR, ModemKind.SRSRAN):
        return
    if modem is ModemKind.SRSRAN:
        reason = "The srsran modem was measured with three DM-RS symbols."
        yield Setting(_PUSCH, "dmrs_additional_position", 2, 2, reason)
    iterations = NR_ITERATIONS if modem is ModemKind.NR else _DEFAULT_ITERATIONS
    reason = f"The {modem} modem decodes with so many iterations. More take more processor time."
    yield Setting(_PHY, "pusch_dec_max_iterations", iterations, _DEFAULT_ITERATIONS, reason)
    method = "post_equalization"
    reason = "A report is the SINR after the equaliser."
    yield Setting(_PHY, "pusch_sinr_calc_method", method, method, reason)
