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
    if modem is ModemKind.CURVES:
        from harqopt.analytics.modems.curves import CurveModem, Measured

        assert rate_set is not None
        curves = (
            tuple(Measured(c.block_bits, c.snr_db, c.bler) for c in own) for own in rate_set.curves
        )
        return CurveModem(tuple(curves), like_nr=rate_set.is_nr)
    from harqopt.analytics.modems.nr import NrModem

    return NrModem()
