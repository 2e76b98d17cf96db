"""Where a table's promise carries over to conditions that it was not built for, and why.

`selection` asks this module which table may serve for a value that has none. The hysteresis of a
lookup and the export for srsRAN ask it whether a rate stays safe above its interval.

P_k is the probability that k rounds do not decode. The loss and the mean number of rounds rise
with every P_k. The one premise is that a receiver decodes no worse when it hears a higher SNR.

Little else is monotone. A weak relay takes over sooner at a higher SNR or a lower rate, and then
loses more. The Jakes correlation rises again at some speeds. A higher m or a lower ρ takes away the
peaks as well as the fades. And the loss after a report is greatest at some middling mean SNR.
Nor is a longer delay spread, a wider band or less correlation between antennas taken to be safer:
like a higher m, each takes away the peaks too, and a wider band has a larger packet.
"""

from enum import Flag, auto

from harqopt.results.policy.scenario import PolicyScenario
from harqopt.scenarios.fields import CARRIER_FIELDS, MOBILITY_FIELDS, MOTION_FIELDS
from harqopt.scenarios.limits import LIMITS
from harqopt.scenarios.link.options import FadingKind, ModemKind
from harqopt.scenarios.rates.rate_set import RateSet

# These fields set the Nakagami order and the correlation of the direct link.
_ORDERS = ("m", "m_sd")
_CORRELATIONS = ("rho", "rho_sd")
# A gamma variable lies below its mean more often than this. So up to this limit on the first
# round, a higher order m is proved to be safe.
_MAX_LIMIT_FOR_HIGHER_ORDERS = 0.5
# In random scenarios, a ρ between two tables lost more than both only where the loss was 0.18 or
# more. A higher bound would give more lookups a result, but leave less margin to those cases.
MAX_LOSS_BETWEEN_CORRELATIONS = 0.1


class Side(Flag):
    """The values below or above the one that a table was built for."""

    NEITHER = 0
    BELOW = auto()
    ABOVE = auto()
    BOTH = BELOW | ABOVE


def safe_side(scenario: PolicyScenario, name: str) -> Side:
    """The values of a field at which a rate is proved to keep the limits that it keeps here.

    - A looser limit is met by whatever meets a stricter one.
    - With a smaller `snr_gap_db` every round is heard at a higher SNR, on the same fades. If no
      relay takes over, each P_k falls.
    - More `rounds` only add to the first ones, and a smaller `nack_error` only lets more of them
      be sent, so neither loses more. But both can raise the mean number of rounds, so they are
      safe only without `max_mean_rounds`. More rounds are not safe either where ρ stands in for a
      speed, because that ρ depends on the number of rounds.
    - Only the gains relative to the direct link enter a table on the mean. So without a relay
      `gain_sd_db` has no effect. Under the ideal code on a flat channel, the carrier has none
      either.
    - A row that is within `max_layers` is within any higher one.
    - On the mean, one more uncorrelated antenna leaves the law of the others as it was. It adds a
      positive semidefinite term to H*H, so no layer's SINR falls on any subcarrier. With any other
      `antenna_correlation` the array keeps its length, and the others' law changes.
    - The first round of a table on the mean does not depend on the correlation between rounds.
    - With the ideal code that round fails if a gamma variable of mean 1 and order m is below some
      x. If that probability is at most 1/2, then x < 1. For m' > m the ratio of the densities is
      proportional to (x e^-x)^(m' - m), which rises up to 1, so the ratio of the distribution
      functions does too. At 1 that ratio is below 1, since the regularised incomplete gamma
      function P(m, m) falls with m. So a higher m fails less often.
    """
    model = scenario.propagation
    if name in LIMITS or (name == "max_layers" and model.max_layers is not None):
        return Side.ABOVE
    if name == "harq_processes":
        # It changes only the Mbit/s.
        return Side.BOTH
    if name in CARRIER_FIELDS and model.modem is ModemKind.IDEAL and model.band is None:
        return Side.BOTH
    if "max_mean_rounds" not in scenario.limits:
        if name == "nack_error":
            return Side.BELOW
        if name == "rounds" and not scenario.approximate:
            return Side.ABOVE
    if model.relayed:
        return Side.NEITHER
    if name == "snr_gap_db":
        return Side.BELOW
    if model.on_reports:
        return Side.NEITHER
    if name == "gain_sd_db" and not model.relay:
        return Side.BOTH
    if name == "rx_antennas" and model.antenna_correlation == "low" and not model.relay:
        return Side.ABOVE
    limit = _limit_on_the_first_round_alone(scenario)
    if limit is None:
        return Side.NEITHER
    if name in (*_CORRELATIONS, *MOBILITY_FIELDS, *MOTION_FIELDS):
        return Side.BOTH
    is_gamma = model.has_chi_square_fades and model.fading is not FadingKind.NONE
    has_gamma_outage = is_gamma and model.modem is ModemKind.IDEAL
    if name in _ORDERS and has_gamma_outage and limit <= _MAX_LIMIT_FOR_HIGHER_ORDERS:
        return Side.ABOVE
    return Side.NEITHER


def _limit_on_the_first_round_alone(scenario: PolicyScenario) -> float | None:
    """The limit on P_1, if keeping it keeps all limits. The loss is never above P_1."""
    max_loss = scenario.limits["outage_target"]
    max_first_outage = scenario.limits.get("first_outage_target", 1)
    if scenario.propagation.rounds == 1:
        return min(max_loss, max_first_outage)
    if max_first_outage <= max_loss and "max_mean_rounds" not in scenario.limits:
        return max_first_outage
    return None


def may_lie_between(scenario: PolicyScenario, name: str) -> bool:
    """Whether a value between two tables may take the lower of their rates, with a warning.

    That is not proved. For m and ρ, it is allowed where a random search with the exact model found
    no loss above both tables' own, which leaves out wideband links. The mean SNR of a table on
    reports is never exactly a table's, so it is allowed too, although between distant tables it can
    lose several times as much.
    """
    model = scenario.propagation
    if model.relayed:
        return False
    if model.on_reports:
        return name in ("snr_db", "gain_sd_db")
    if model.needs_wideband:
        return False
    if name == "rice_k_db":
        return model.rounds == 1
    if "max_mean_rounds" in scenario.limits or model.law_parameters:
        return False
    if name in _CORRELATIONS:
        return scenario.limits["outage_target"] <= MAX_LOSS_BETWEEN_CORRELATIONS
    return name in _ORDERS


def holds_at_higher_snrs(scenario: PolicyScenario, rate_set: RateSet) -> bool:
    """Whether a rate is proved to stay safe at a higher SNR, where its table has a higher rate.

    That needs a link on which no relay takes over, and then one of these:

    - The axis is the mean, which scales every round of the same fades.
    - Only the first round counts, and the link `has_chi_square_fades`. Given a report, that round's
      SNR is a noncentral chi-square variable, which grows with the report.
    - The code is ideal, with one gap for all rates. Then fades that carry the higher rate, which
      is safe there, carry the lower one too.
    """
    model = scenario.propagation
    if model.relayed:
        return False
    if not model.on_reports:
        return True
    if model.has_chi_square_fades and _limit_on_the_first_round_alone(scenario) is not None:
        return True
    return lower_rates_lose_less(scenario, rate_set)


def lower_rates_lose_less(scenario: PolicyScenario, rate_set: RateSet) -> bool:
    """Whether a lower rate is proved to decode on all the fades on which a higher one does.

    Only then may a table on average send a lower rate than its own, and keep its promise.
    """
    model = scenario.propagation
    return model.modem is ModemKind.IDEAL and not rate_set.calibrated and not model.relayed
