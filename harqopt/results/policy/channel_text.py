"""A scenario's channel, antennas and layers in words.

A table holds for the channel that it was built for and no other, so exports, reports and replays
all state it, and take the words from here.
"""

from collections.abc import Iterable

from harqopt._text import counted
from harqopt.results.policy.scenario import PolicyScenario, Propagation
from harqopt.scenarios.link.options import FadingKind


def channel_text(propagation: Propagation) -> str:
    """One scenario's channel, antennas and layers, as a phrase.

    >>> from harqopt.results.policy.scenario import LinkRecord
    >>> link = LinkRecord(gain_db=0.0, m=1.0, rho=0.5)
    >>> channel_text(Propagation((link,), (0.0,), rx_antennas=4, max_layers=2))
    'flat fading; 4 receive antennas with low correlation; up to 2 layers'
    """
    parts = [_profile_text(propagation), _antennas_text(propagation)]
    if propagation.max_layers is None:
        parts.append(counted(propagation.layers, "layer"))
    else:
        parts.append(f"up to {counted(propagation.max_layers, 'layer')}")
    if propagation.averages_its_report:
        parts.append(f"reports are the {propagation.report_average} average of the SINR")
    return "; ".join(parts)


def channel_texts(scenarios: Iterable[PolicyScenario]) -> list[str]:
    """The distinct `channel_text` of some scenarios, such as those that one table covers."""
    return list(dict.fromkeys(channel_text(scenario.propagation) for scenario in scenarios))


def states_wideband(text: str) -> bool:
    """Whether a `channel_text` shows that one SNR a round does not describe the link.

    >>> states_wideband("flat fading; 2 receive antennas with low correlation; 1 layer")
    False
    >>> states_wideband("flat fading; 2 receive antennas with low correlation; 2 layers")
    True
    """
    is_correlated = "correlation" in text and "low correlation" not in text
    has_paths = is_correlated or "layers" in text or "flat fading with" in text
    return text.startswith("TDL") or (text.startswith("flat fading") and has_paths)


def _profile_text(propagation: Propagation) -> str:
    band = propagation.band
    if band is None:
        if propagation.fading is FadingKind.NONE:
            return "no fading"
        if propagation.law_parameters and propagation.rx_antennas > 1:
            laws = (f"{name} = {value:g}" for name, value in propagation.law_parameters)
            return f"flat fading with {', '.join(laws)}"
        return "flat fading"
    profile = propagation.fading.value.upper()
    if band.delay_spread_ns is not None:
        profile += f" with a delay spread of {band.delay_spread_ns:g} ns"
    return f"{profile}, on {counted(band.prbs, 'PRB')} at {band.scs_khz:g} kHz"


def _antennas_text(propagation: Propagation) -> str:
    antennas = counted(propagation.rx_antennas, "receive antenna")
    if propagation.rx_antennas == 1 or propagation.fading is FadingKind.NONE:
        return antennas
    return f"{antennas} with {propagation.antenna_correlation} correlation"
