"""Choosing the outage model. No other module of the optimiser knows which ones there are."""

from harqopt.analytics.exact.model import ExactModel
from harqopt.analytics.model import Modem, OutageModel
from harqopt.analytics.modems.ideal import IdealModem
from harqopt.scenarios.radio import ModemKind
from harqopt.scenarios.rates.rate_set import RateSet

# What the approximate methods are compared with, and the model unless a scenario needs another.
EXACT: OutageModel = ExactModel()


def model_for(modem: ModemKind, rate_set: RateSet | None, *, beyond_the_paper: bool) -> OutageModel:
    """The exact model where it applies, and else the sampler."""
    if not beyond_the_paper:
        return EXACT
    from harqopt.analytics.sampling.model import IDEAL_PROMISE, MODEM_PROMISE, SampledModel

    promise = IDEAL_PROMISE if modem is ModemKind.IDEAL else MODEM_PROMISE
    return SampledModel(modem_for(modem, rate_set), promise)


def modem_for(modem: ModemKind, rate_set: RateSet | None) -> Modem:
    if modem is ModemKind.IDEAL:
        return IdealModem()
    from harqopt.analytics.modems.nr import NrModem

    return NrModem()
