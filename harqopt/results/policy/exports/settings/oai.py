"""The keys of OpenAirInterface, with their defaults and ranges.

They are declared in `openair2/GNB_APP`: in `MACRLC_nr_paramdef.h` at commit 08ab273,
`gnb_paramdef.h` at 1e87b73 and `L1_nr_paramdef.h` at 1d0a19c.
"""

from collections.abc import Iterator
from functools import partial

from harqopt._notes import Note
from harqopt._text import counted
from harqopt.analytics.channel import Combining
from harqopt.errors import InputError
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
    "Copy each key into the section of the same name in the gNB's own file, in place of any that "
    "is there. Do not append or include this file: libconfig refuses a name that comes twice."
)

# OAI takes 256QAM's table wherever a terminal has it, unless that is forced off.
_FORCES_256QAM_OFF = {"nr-mcs-64qam": 1, "nr-mcs-256qam": 0}

_GNB = ("gNBs",)
_MAC = ("MACRLCs",)
_PHY = ("L1s",)

_MAX_ROUNDS = 8
_DEFAULT_FAILURES = 10


def settings(assumed: StackSettings) -> list[Setting]:
    """The keys for one direction.

    Raises:
        InputError: for a rate set or a number of rounds that OAI cannot be set to.
    """
    # The array of thresholds is for 64QAM's table alone.
    known = ["nr-mcs-64qam"] if assumed.chooser is Chooser.TABLE else list(_FORCES_256QAM_OFF)
    check_rate_set(assumed.rate_set, known, "OAI")
    if assumed.rounds > _MAX_ROUNDS:
        raise InputError(
            f"OAI cannot be set to {assumed.rounds} rounds. Give --rounds {_MAX_ROUNDS} or fewer."
        )
    found = [*_mcs(assumed), *_choice(assumed), *_harq(assumed)]
    if assumed.is_uplink and assumed.modem is ModemKind.NR:
        reason = "The nr modem decodes with so many iterations. More take more processor time."
        found.append(Setting(_PHY, "max_ldpc_iterations", NR_ITERATIONS, 8, reason))
    return found


def beyond_settings(assumed: StackSettings) -> Iterator[Note]:
    """What is assumed of one direction, but OAI cannot be set to do."""
    if assumed.retransmits and assumed.combining is Combining.CHASE:
        yield Note.caveat(
            "OAI cannot be set to Chase combining: it always sends RVs 0, 2, 3 and 1, and the "
            "figures are not for those. Use --combining ir.",
            warns=True,
        )
    if assumed.is_uplink and assumed.modem in (ModemKind.NR, ModemKind.SRSRAN):
        yield Note.caveat(
            f"No setting makes OAI's receiver the {assumed.modem} modem. Learn its curves from a "
            "log with harqopt calibrate, or allow for it with --snr-gap-db."
        )


def _prefix(assumed: StackSettings) -> str:
    return "ul" if assumed.is_uplink else "dl"


def _mcs(assumed: StackSettings) -> Iterator[Setting]:
    """The MCS table, the range of its indices, and the layers."""
    name, prefix = assumed.rate_set.name, _prefix(assumed)
    key = "force_UL256qam_off" if assumed.is_uplink else "force_256qam_off"
    yield Setting(_GNB, key, _FORCES_256QAM_OFF[name], 0, f"The indices are those of {name}.")
    yield Setting(_MAC, f"{prefix}_min_mcs", 0, 0, "A higher value would raise the MCS in a fade.")
    # With retransmissions OAI's loop runs beside a table, and only this stops it.
    matters = assumed.chooser is not Chooser.CONTROLLER and assumed.retransmits
    yield Setting(_MAC, f"{prefix}_max_mcs", assumed.max_mcs, 28, "No higher MCS is used.", matters)
    reason = f"The figures are for at most {counted(assumed.layers, 'layer')}."
    if assumed.is_uplink:
        yield Setting(_MAC, "ul_max_layers", assumed.layers, 0, f"{reason} Older builds lack it.")
    else:
        if assumed.layers > 1:
            reason += " OAI does not start with fewer PDSCH antenna ports."
        yield Setting(_GNB, "maxMIMO_layers", assumed.layers, -1, reason)


def _choice(assumed: StackSettings) -> Iterator[Setting]:
    """The loop as it was tuned, or the reports that the downlink's array is looked up by."""
    chooser = assumed.chooser
    assert not isinstance(chooser, SrsranLoop)
    if isinstance(chooser, OaiLoop):
        if not assumed.retransmits:
            raise InputError("OAI runs no loop with one round. Give --rounds 2 or more.")
        setting = partial(Setting, _MAC)
        key = f"{_prefix(assumed)}_bler_target"
        yield setting(f"{key}_lower", float(chooser.lower), 0.05, "The MCS rises below this BLER.")
        yield setting(f"{key}_upper", float(chooser.upper), 0.15, "The MCS falls above this BLER.")
        if not assumed.is_uplink:
            reason = "The figures are for CQIs that cap the MCS, and none comes without CSI-RS."
            yield Setting(_GNB, "do_CSIRS", 1, 0, reason)
            reason = "A report of the SSB's SINR would replace the CQI's cap on the MCS."
            yield Setting(_GNB, "CSI_report_type", "ssb_rsrp", "ssb_rsrp", reason)
    elif chooser is Chooser.TABLE and not assumed.is_uplink:
        reason = "The downlink looks up the array only after a report of the SSB's SINR."
        yield Setting(_GNB, "CSI_report_type", "ssb_sinr", "ssb_rsrp", reason)
        yield Setting(_GNB, "do_CSIRS", 0, 0, "A CQI would replace the array's cap on the MCS.")


def _harq(assumed: StackSettings) -> Iterator[Setting]:
    """The rounds, and what would cut them short."""
    reason = f"A packet has at most {counted(assumed.rounds, 'round')}, the first included."
    yield Setting(_MAC, f"{_prefix(assumed)}_harq_round_max", assumed.rounds, 4, reason)
    failures = failures_to_outlast(assumed.rounds)
    if assumed.is_uplink and failures >= _DEFAULT_FAILURES:
        reason = (
            "The link must not fail while packets have rounds left, and each failure at or below "
            "0 dB counts. A higher count serves too."
        )
        yield Setting(_MAC, "pusch_FailureThres", failures + 1, _DEFAULT_FAILURES, reason)
