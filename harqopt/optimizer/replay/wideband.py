"""How a policy for a band or several antennas is played on a trace, which has one SNR a sample.

The trace is taken as what receivers log: the SINR of a layer, after the equaliser. Every subcarrier
and layer of a round then gets that SINR. With one layer on a flat channel nothing is lost by this.
Otherwise the replay misses the channel's shape, and says so.
"""

from collections.abc import Iterator, Sequence

from harqopt._notes import Note
from harqopt.errors import InputError
from harqopt.optimizer.closed_loop.setup import ReplaySetup
from harqopt.results.policy import PolicyScenario
from harqopt.results.policy.channel_text import channel_texts
from harqopt.results.policy.lookup.antennas import report_gain_db

# Each average of the SINR has here what a round loses by being taken as flat at that average.
_ERRORS = {
    "linear": (
        "A linear average overrates such a round, so the loss is too low and the LTAT too high"
    ),
    "log": (
        "A round's quality scatters about its log average, so the loss tends to be too low and the "
        "LTAT too high"
    ),
    "harmonic": (
        "A harmonic average underrates most such rounds, so the loss tends to be too high and the "
        "LTAT too low"
    ),
}


def refuse_unplayable(setup: ReplaySetup) -> None:
    """Refuse tables that need what a trace does not hold. They agree in their layers and antennas.

    Raises:
        InputError: if they choose the layers, or go by a mean SNR that the SINRs do not show.
    """
    propagation = setup.scenario.propagation
    remedy = "Replay a policy on reports with --layers N, or check this one with harqopt verify."
    if len(propagation.ranks) > 1:
        raise InputError(
            "The policy chooses the layers, but a trace holds the SINR only for those that were "
            f"sent. {remedy}"
        )
    if report_gain_db(propagation) is not None:
        return
    if setup.axis == "snr_db":
        raise InputError(
            "The policy goes by the mean SNR at one antenna, which a trace of the SINR on "
            f"{propagation.layers} layers does not show. {remedy}"
        )
    if len(setup.tables) > 1:
        raise InputError(
            "The policy has a table for each mean SNR at one antenna, which a trace shows only "
            "with one layer and a linear report_average. Select one with --snr-db, or build one "
            "table with --cover snr_db."
        )


def notes_on_the_trace(scenarios: Sequence[PolicyScenario]) -> Iterator[Note]:
    """Which SNR the trace is taken for, and what that misses. A single path needs no note."""
    propagation = scenarios[0].propagation
    if all(scenario.propagation.is_single_path for scenario in scenarios):
        return
    built_for = f"The policy is for {' | '.join(channel_texts(scenarios))}."
    parts = []
    if propagation.band is not None:
        parts.append("subcarriers")
    if max(propagation.ranks) > 1:
        parts.append("layers")
    if parts:
        yield Note.caveat(
            f"{built_for} A trace has one SNR a sample, so each round is played as flat: all its "
            f"{' and '.join(parts)} get that value, as their SINR after the equaliser. "
            f"{_ERRORS[propagation.report_average]}, for every rule. To check the table on its own "
            "channel, use harqopt verify.",
            warns=True,
        )
    else:
        yield Note.assumption(
            f"{built_for} The trace is taken as the SINR after combining, not at one antenna."
        )

    gain_db = report_gain_db(propagation)
    if gain_db is None:
        yield Note.caveat(
            "This trace does not show the mean SNR at one antenna, so it is not compared with the "
            "table's snr_db."
        )
    elif gain_db:
        yield Note.assumption(
            f"The mean SNR at one antenna is taken as the trace's mean less {gain_db:.2f} dB."
        )
