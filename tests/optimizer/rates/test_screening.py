import signal

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from harqopt._numba.long_work import long_work
from harqopt.analytics.scanner import GRID_MARGIN
from harqopt.optimizer.rates.intervals import RateIntervals
from harqopt.optimizer.rates.screening import screen

ROWS, POINTS = 400, 29


def rough_curves():
    random = np.random.default_rng(0)
    score, excess = random.normal(size=(2, ROWS, POINTS)).cumsum(axis=2)
    score[7, 9] = np.nan
    return score + 20, excess, random.random((ROWS, POINTS)) < 0.9, random.uniform(0, 25, ROWS)


def test_the_kernel_finds_the_same(kernels_run):
    plain = screen(*rough_curves(), 0.99)
    with long_work():
        compiled = screen(*rough_curves(), 0.99)
    assert kernels_run == {"screen_rows"}
    for found, expected in zip(compiled, plain, strict=True):
        assert_array_equal(found, expected)


def test_no_contending_interval_is_screened_out():
    score, excess, allowed, seen = rough_curves()
    seen, likely = screen(score, excess, allowed, seen, 0.99)
    every = np.arange(score.size).reshape(score.shape)[:, GRID_MARGIN : -1 - GRID_MARGIN].ravel()
    curves = np.arange(ROWS), np.arange(POINTS)[None] + 1.0, score, excess, 0.99 * seen
    found, expected = (RateIntervals.contenders(*curves, ends) for ends in (likely, every))
    assert ROWS / 2 < len(expected) < len(likely) < len(every) / 2
    assert_array_equal([found.row, found.start], [expected.row, expected.start])


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="the system has no timers")
def test_ctrl_c_during_the_kernel_stays_a_keyboard_interrupt():
    curves = [np.concatenate([array] * 50) for array in rough_curves()]
    before = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        with long_work():
            screen(*curves, 0.99)
            for _ in range(5):
                with pytest.raises(KeyboardInterrupt):
                    signal.setitimer(signal.ITIMER_REAL, 0.002)
                    while True:
                        screen(*curves, 0.99)
    finally:
        signal.signal(signal.SIGALRM, before)
