"""The logs that cannot show a receiver, and what to log instead."""

import numpy as np
from scipy.special import xlogy

from harqopt._arrays import BoolArray
from harqopt._text import counted
from harqopt.analytics.modems.logged.fit import Cells, Fit
from harqopt.errors import InputError

# A fit needs this many failures on its waterfalls, and as many successes. With fewer, its limits
# rest on the prior more than on the log.
MIN_FAILURES = 30
# So many failures are asked for. They place the waterfalls of the usual MCSs.
ADVISED_FAILURES = 300
# The SINR must raise the log-likelihood by this much above that of one BLER for each MCS.
MIN_LIKELIHOOD_GAIN = 10.0
# Waterfalls wider than this are the fading's: against its mean, Rayleigh fading gives over 5 dB.
MAX_WIDTH_DB = 3.0

_WHAT_TO_LOG = (
    "Log the SINR that the receiver measured on each packet itself, in dB, in the row of that "
    "packet's CRC: no average, no CQI and no earlier report. It must vary for each MCS."
)


def refuse_few_outcomes(name: str, ack: BoolArray) -> None:
    """Raise an InputError if the log has too few failures, or too few successes."""
    packets, successes = len(ack), int(ack.sum())
    failures = packets - successes
    if failures < MIN_FAILURES:
        longer = ""
        if failures:
            needed = float(f"{ADVISED_FAILURES * packets / failures:.2g}")
            longer = f"log about {needed:,.0f} transmissions, or "
        raise InputError(
            f"{name} has too few failures: {failures} among "
            f"{counted(packets, 'first transmission')}, and a fit needs {MIN_FAILURES}. For about "
            f"{ADVISED_FAILURES}, {longer}raise the outer loop's BLER target to 10% while you "
            "log, or fix the MCS and lower the SINR until packets fail."
        )
    if successes < MIN_FAILURES:
        raise InputError(
            f"{name} has too few successes: {successes} among "
            f"{counted(packets, 'first transmission')}, and a fit needs {MIN_FAILURES}. Log at "
            "higher SINRs or lower MCSs too, and check that OK is not taken for a failure."
        )


def refuse_poor_fit(name: str, cells: Cells, fit: Fit) -> None:
    """Raise an InputError unless the failures lie on waterfalls along the SINR."""
    decoding = cells.decoding(fit.receiver)
    candidates = len(fit.receiver.has_floor)
    packets = cells.by_candidate(cells.packets, candidates)
    failures = cells.by_candidate(cells.failures, candidates)
    share = failures / np.maximum(packets, 1)
    without_sinr = np.sum(xlogy(failures, share) + xlogy(packets - failures, 1 - share))
    # A BLER of its own gains each MCS half a unit by chance alone.
    gain = cells.log_likelihood(decoding.bler) - without_sinr + np.count_nonzero(packets) / 2
    if gain < MIN_LIKELIHOOD_GAIN:
        raise InputError(
            f"{name}: the SINR does not predict the CRC. Within an MCS, packets fail about as "
            f"often at high SINRs as at low ones. {_WHAT_TO_LOG}"
        )
    width_db = np.average(decoding.waterfalls.width_db, weights=cells.packets)
    if width_db > MAX_WIDTH_DB:
        raise InputError(
            f"{name}: the SINR does not predict the CRC well enough. The SINR at which a packet "
            f"is decoded scatters by {width_db:.1f} dB, and over {MAX_WIDTH_DB:g} dB the curves "
            f"would show the fading and not the receiver. {_WHAT_TO_LOG}"
        )
    on_waterfalls = round(cells.waterfall_failures(fit.receiver).sum())
    if on_waterfalls < MIN_FAILURES:
        raise InputError(
            f"{name} has too few failures that the SINR predicts: about {on_waterfalls} of "
            f"{failures.sum():,.0f}, and a fit needs {MIN_FAILURES}. The others come at any SINR. "
            "Log at lower SINRs or higher MCSs too, as with an outer loop's BLER target of 10%."
        )
    if not fit.converged:
        raise InputError(
            f"{name}: no one receiver explains these CRCs, as the fit does not settle. Log one "
            "terminal in one configuration, and give the --rate-set that it used."
        )
