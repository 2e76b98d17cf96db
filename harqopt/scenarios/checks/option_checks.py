"""The rules that tie fields to the modem, the fading and the rate set, whatever the row.

`load_scenarios` applies them before `cross_checks`, which then looks at single rows.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from harqopt.errors import InputError
from harqopt.scenarios.checks import wideband_rules
from harqopt.scenarios.fields import DEMAND_FIELDS, FIELDS, LAW_PARAMETERS, Purpose
from harqopt.scenarios.link.options import Choices, FadingKind
from harqopt.scenarios.numerology import PRBS, SPACINGS_KHZ
from harqopt.scenarios.scenarios import Scenarios
from harqopt.scenarios.text.problems import listed

# Only this many values of an axis are checked against NR's carriers. A range may have millions.
_MAX_CHECKED_VALUES = 100


def check_options(scenarios: Scenarios, purpose: Purpose, choices: Choices) -> None:
    """Refuse fields that mean nothing, or something else than they seem to, under `choices`."""
    faults = [
        *_fading_faults(scenarios, choices),
        *_interference_faults(scenarios),
        *_demand_faults(scenarios, purpose),
        *_rate_faults(scenarios, purpose),
        *_carrier_faults(scenarios),
        *wideband_rules.faults(scenarios, purpose),
    ]
    if faults:
        prefix = f"{scenarios.name}: " if scenarios.name else ""
        raise InputError("\n".join(prefix + fault for fault in faults))


def _fading_faults(scenarios: Scenarios, choices: Choices) -> Iterator[str]:
    """The faults of fields that need another fading, or a report."""
    given = scenarios.fields
    fading = scenarios.link_options.fading
    if "report_snr_db" in given and choices.fading is not None and not fading.follows_jakes:
        yield (
            f"report_snr_db ages as the terminal moves, which --fading {fading} leaves out. Give "
            "--fading jakes, or leave the option out."
        )
    for name in LAW_PARAMETERS:
        if name in given and fading is FadingKind.NONE:
            yield f"{name} describes fading, but --fading is none. Drop one of the two."
    if "report_age_ms" in given and "report_snr_db" not in given:
        yield "report_age_ms is the age of report_snr_db, which is missing. Give both, or neither."


def _interference_faults(scenarios: Scenarios) -> Iterator[str]:
    """Interference has a strength and a share of the time, and neither has a default."""
    if ("interference_db" in scenarios.fields) != ("interference_share" in scenarios.fields):
        yield (
            "interference_db is the fall of the SINR, and interference_share the share of the time "
            "for which it lasts. Give both, or neither."
        )


def _demand_faults(scenarios: Scenarios, purpose: Purpose) -> Iterator[str]:
    """A budget needs a demand, and a run that would not judge one must not be given it."""
    demands = [name for name in DEMAND_FIELDS if name in scenarios.fields]
    if purpose is Purpose.BUDGET and not demands:
        yield (
            "the demand is missing. Give the throughput that is needed, such as --min-ltat 2 or "
            "--min-throughput-mbps 20; or the --rate, or with a rate set the --rate-index, to send."
            " For a demand in a column of a table, head it min_ltat or min_throughput_mbps."
        )
    if demands and not purpose.takes_demand:
        yield (
            f"{demands[0]}: this run does not judge a demand. Leave {FIELDS[demands[0]].flag} out, "
            "or use budget, which gives the SNR that it needs and the margin."
        )


def _rate_faults(scenarios: Scenarios, purpose: Purpose) -> Iterator[str]:
    """The faults of rates and indices that do not fit the rate set, or the lack of one."""
    rates = scenarios.link_options.rate_set
    if rates is None:
        for name in ("rate_index", "max_rate_index"):
            if name in scenarios.fields:
                yield f"{name} is an index of a rate set. Add --rate-set, such as nr-mcs-64qam."
        return
    if purpose.needs_rate and "rate" in scenarios.axes:
        yield "with --rate-set, the rate is that of an index. Give --rate-index instead of --rate."
    caps = scenarios.values_of("max_rate_index")
    if caps.min(initial=np.inf) < rates.index[0]:
        yield (
            f"max_rate_index: {caps.min():g} allows nothing of {rates.name}, which starts at "
            f"{rates.index[0]}. Raise it."
        )
    index = scenarios.axes["rate_index"].values if "rate_index" in scenarios.axes else np.empty(0)
    unknown = index[(index >= 0) & (rates.candidate_of(index) < 0)]
    if len(unknown):
        yield (
            f"rate_index: {rates.lacking(listed(unknown.astype(int).tolist()))}. Its "
            f"indices are from {rates.index[0]} to {rates.index[-1]}."
        )


def _carrier_faults(scenarios: Scenarios) -> Iterator[str]:
    """The first spacing or carrier on the axes that NR lacks.

    On a flat channel a table's columns are not refused: their rows get an empty throughput_mbps,
    and a note.
    """
    spacings = _first_values(scenarios, "scs_khz")
    unknown_spacings = [scs for scs in spacings if scs not in SPACINGS_KHZ]
    if unknown_spacings:
        scs = unknown_spacings[0]
        yield f"scs_khz: {scs:g} is not a spacing of NR. Give one of {listed(SPACINGS_KHZ)}."
        return
    if "prbs" in scenarios.fields:
        return
    carriers = product(spacings, _first_values(scenarios, "bandwidth_mhz"))
    unknown_carriers = [carrier for carrier in carriers if carrier not in PRBS]
    if unknown_carriers:
        scs, mhz = unknown_carriers[0]
        widths = [width for spacing, width in PRBS if spacing == scs]
        remedy = "Give prbs instead"
        if widths:
            remedy += f", or one of {listed(widths)}"
        yield f"bandwidth_mhz: NR has no carrier of {mhz:g} MHz at {scs:g} kHz. {remedy}."


def _first_values(scenarios: Scenarios, name: str) -> list[float]:
    """The values to check of the axis `name`, if there is one."""
    if name not in scenarios.axes:
        return []
    values: list[float] = scenarios.axes[name].values[:_MAX_CHECKED_VALUES].tolist()
    return values
