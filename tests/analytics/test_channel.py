"""A channel that makes no sense is refused in the package's own terms."""

import pytest

from harqopt import InputError
from harqopt.analytics import Channel, Link


def test_rounds_must_agree():
    with pytest.raises(InputError, match=r"snr \(3,\), m \(\) and lam \(2,\) differ"):
        Link(snr=[1, 2, 3], m=1, lam=[0.1, 0.2])


def test_combining_must_be_known():
    with pytest.raises(InputError, match="'ir' or 'chase'"):
        Channel(Link(snr=1, m=1, lam=0), combining="mrc")
