"""Cached packets are set aside when the code that played them changes, wherever that lives."""

from pathlib import Path

import pytest

from harqopt._numba import f32x16
from harqopt.analytics.fading.tdl import law
from harqopt.analytics.nr_link import decoder
from harqopt.analytics.receivers import mmse
from harqopt.analytics.sampling.bit_level import experiment, surrogate, trial
from harqopt.analytics.sampling.bit_level.taps import splitting
from tools.accuracy.harness import ROOT
from tools.accuracy.nr import link
from tools.accuracy.wideband import link as wideband_link
from tools.calibration import packets


@pytest.mark.parametrize(
    ("tool", "modules"),
    [
        (packets, [decoder, f32x16]),
        (link, [decoder, f32x16, experiment, surrogate, trial]),
        (wideband_link, [decoder, experiment, law, mmse, splitting]),
    ],
)
def test_a_cache_depends_on_the_code_behind_its_packets(tool, modules):
    watched = {file for pattern in tool.SOURCES for file in ROOT.glob(pattern)}
    for module in modules:
        assert ROOT / Path(*module.__name__.split(".")).with_suffix(".py") in watched
