"""Receivers are shared between calls, so none may be left half changed."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest
from numpy.testing import assert_array_equal

from harqopt.analytics import Link
from harqopt.analytics.channel import Combining
from harqopt.analytics.model import TransportFormat
from harqopt.analytics.modems.ideal import IdealModem
from harqopt.analytics.sampling.path import Leg, path_of
from harqopt.analytics.sampling.receiver import Receiver


class WatchedModem:
    """The ideal code, which calls `watch` with the number of each question that it is asked."""

    def __init__(self, watch):
        self.watch, self.calls = watch, itertools.count()

    def undecoded(self, *arguments):
        self.watch(next(self.calls))
        return IdealModem().undecoded(*arguments)


def receiver(watch=lambda call: None):
    path = path_of((Leg(Link.from_db(10, 1, 0.5, 3).law(0), 0, 3),), 0)
    return Receiver(path, (10.0,) * 3, WatchedModem(watch), TransportFormat(1.0), Combining.IR, 0)


def test_after_an_interrupt_at_any_point_the_next_call_gets_the_same():
    undisturbed = receiver()
    expected = undisturbed.estimate(2, 3)
    assert undisturbed.rare.any()
    for point in range(next(undisturbed.modem.calls)):

        def interrupt(call, point=point):
            if call == point:
                raise KeyboardInterrupt

        struck = receiver(interrupt)
        with pytest.raises(KeyboardInterrupt):
            struck.estimate(2, 3)
        assert_array_equal(struck.estimate(2, 3), expected)


@pytest.mark.parametrize("tilted", [False, True])
def test_two_threads_inside_one_level_get_the_same(tilted):
    both, meetings = Barrier(2, timeout=60), []

    def meet(call):
        if call in meetings:
            both.wait()

    shared = receiver(meet)
    shared.estimate(0, 0)
    last_call = next(shared.modem.calls)
    meetings += [last_call + 1, last_call + 2]
    with ThreadPoolExecutor(2) as threads:
        found = list(threads.map(lambda _: shared.level(2, tilted=tilted), range(2)))
    for estimate in found:
        assert_array_equal(estimate, receiver().level(2, tilted=tilted))
