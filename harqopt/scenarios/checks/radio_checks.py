"""The rules that tie fields to the modem, the fading and the rate set, whatever the row."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from harqopt.errors import InputError
from harqopt.scenarios.fields import LAW_PARAMETERS, Purpose
from harqopt.scenarios.numerology import PRBS, SPACINGS_KHZ
from harqopt.scenarios.radio import Choices, FadingKind
from harqopt.scenarios.scenarios import Scenarios
from harqopt.scenarios.text.problems import listed


def check_radio(scenarios: Scenarios, purpose: Purpose, choices: Choices) -> None:
    """Refuse fields that mean nothing, or something else than they seem to, under `choices`."""
    faults = [*_fading(scenarios, choices), *_rates(scenarios, purpose), *_carrier(scenarios)]
    if faults:
        prefix = f"{scenarios.name}: " if scenarios.name else ""
        raise InputError("\n".join(prefix + fault for fault in faults))


def _fading(scenarios: Scenarios, choices: Choices) -> Iterator[str]:
    given, fading = scenarios.fields, scenarios.radio.fading
    if "report_snr_db" in given and choices.fading is not None and fading is not FadingKind.JAKES:
        yield (
            f"report_snr_db ages as the terminal moves, which --fading {fading} leaves out. Give "
            "--fading jakes, or leave the option out."
        )
    for name in LAW_PARAMETERS:
        if name in given and fading is FadingKind.NONE:
            yield f"{name} describes fading, but --fading is none. Drop one of the two."
    if "report_age_ms" in given and "report_snr_db" not in given:
        yield "report_age_ms is the age of report_snr_db, which is missing. Give both, or neither."


def _rates(scenarios: Scenarios, purpose: Purpose) -> Iterator[str]:
    given, rates = scenarios.fields, scenarios.radio.rate_set
    if rates is None:
        for name in filter(given.__contains__, ("rate_index", "max_rate_index")):
            yield f"{name} is an index of a rate set. Add --rate-set, such as nr-mcs-64qam."
        return
    if purpose is Purpose.OUTAGE and "rate" in scenarios.axes:
        yield "with --rate-set, the rate is that of an index. Give --rate-index instead of --rate."
    if (caps := scenarios.values_of("max_rate_index")).min(initial=np.inf) < rates.index[0]:
        yield (
            f"max_rate_index: {caps.min():g} allows nothing of {rates.name}, which starts at "
            f"{rates.index[0]}. Raise it."
        )
    index = scenarios.axes["rate_index"].values if "rate_index" in scenarios.axes else np.empty(0)
    if len(unknown := index[(index >= 0) & (rates.candidate_of(index) < 0)]):
        yield (
            f"rate_index: {rates.lacking(listed(unknown.astype(int).tolist()))}. Its "
            f"indices are from {rates.index[0]} to {rates.index[-1]}."
        )


def _carrier(scenarios: Scenarios) -> Iterator[str]:
    """Only what was asked for outright. A table's other carriers get an empty result and a note."""
    spacings: list[float]
    widths: list[float]
    spacings, widths = (
        scenarios.axes[name].values[:100].tolist() if name in scenarios.axes else []
        for name in ("scs_khz", "bandwidth_mhz")
    )
    if odd := [scs for scs in spacings if scs not in SPACINGS_KHZ]:
        yield f"scs_khz: {odd[0]:g} is not a spacing of NR. Give one of {listed(SPACINGS_KHZ)}."
    elif "prbs" not in scenarios.fields:
        for scs, mhz in [pair for pair in product(spacings, widths) if pair not in PRBS][:1]:
            known = [width for spacing, width in PRBS if spacing == scs]
            yield (
                f"bandwidth_mhz: NR has no carrier of {mhz:g} MHz at {scs:g} kHz. Give prbs instead"
                + (f", or one of {listed(known)}." if known else ".")
            )
