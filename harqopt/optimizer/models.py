"""Choosing the outage model. No other module of the optimiser knows which ones there are.

`channels` asks `model_for` for each group of scenarios. `on_the_link` is the bit-level link, which
`verify` checks the `nr` model against. The sampler is imported on use.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from harqopt._arrays import FloatArray
from harqopt.analytics.channel import Channel, Combining
from harqopt.analytics.exact.model import ExactModel
from harqopt.analytics.fading.tdl.law import Tdl
from harqopt.analytics.model import Modem, OutageModel, TransportFormat
from harqopt.results.modem import modem_for
from harqopt.scenarios.link.options import ModemKind
from harqopt.scenarios.rates.rate_set import RateSet

# This is the model unless a scenario needs another. The approximate methods are compared with it.
EXACT: OutageModel = ExactModel()


def model_for(
    modem: ModemKind, rate_set: RateSet | None, *, needs_sampling: bool, wideband: bool = False
) -> OutageModel:
    """The exact model where it applies, and else a sampler. `wideband` links have `Tdl` laws."""
    if wideband:
        from harqopt.analytics.wideband.model import WidebandModel

        return WidebandModel(modem_for(modem, rate_set))
    if not needs_sampling:
        return EXACT
    from harqopt.analytics.sampling.model import IDEAL_PROMISE, MODEM_PROMISE, SampledModel

    promise = IDEAL_PROMISE if modem is ModemKind.IDEAL else MODEM_PROMISE
    return SampledModel(modem_for(modem, rate_set), promise)


def sampled_reports(
    law: Tdl, layers: int, tail: float, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """A wideband link's reports in dB and their weights, down to the probability `tail`.

    The law's own report says how they are measured. Its value plays no part.
    """
    from harqopt.analytics.wideband.report_draws import weighted_reports
    from harqopt.analytics.wideband.report_window import Reporter

    report = law.report
    assert report is not None
    reporter = Reporter(replace(law, report=None), layers, report.mean_snr_db, report.average)
    return weighted_reports(reporter, tail, rng)


def on_the_link(
    channel: Channel,
    transport_format: TransportFormat,
    weights: FloatArray,
    packets: int,
    risk: float,
    rng: np.random.Generator,
    *,
    negligible: float = 0.0,
    stand_in: Modem | None = None,
) -> Iterator[tuple[float, float, float, int]]:
    """Σ weights[k] · P(k + 1) on the bit-level link, from ever more packets, up to `packets`.

    Each item is a value, the ends of its interval, and the packets so far. All the intervals hold
    at once with the probability 1 - `risk`, so the caller may stop at any.

    On a wideband channel, a value below `negligible` is only bounded. There a modem may also
    `stand_in` for the link, and is then given every subcarrier of each packet.
    """
    from harqopt.analytics.modems.nr.modem import NrModem, transport_of
    from harqopt.analytics.nr_link import play
    from harqopt.analytics.sampling.bit_level.experiment import readings, totals_up_to
    from harqopt.analytics.sampling.bit_level.taps.measure import WidebandCase, wideband_readings

    totals, direct = totals_up_to(packets), channel.links[0]
    if direct.is_wideband:
        case = WidebandCase(direct.tdl(0), direct.snr[0], transport_format, channel.combining)
        measured = wideband_readings(case, stand_in, weights, negligible, totals, rng)
    else:
        assert stand_in is None
        chase = channel.combining is Combining.CHASE
        link = partial(play, transport_of(transport_format), chase=chase)
        measured = readings(channel, NrModem(), transport_format, link, weights, totals, rng)
    for reading in measured:
        yield reading.value, *reading.interval(risk / len(totals)), reading.packets
