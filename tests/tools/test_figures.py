from functools import partial

import pytest
from PIL import Image

from harqopt.analytics.closed_loop.controller.spec import ControllerRanges
from tools.figures import speeds, why
from tools.figures.__main__ import IMAGES, PICTURES, main


@pytest.fixture
def one_short_trace(monkeypatch):
    monkeypatch.setattr(speeds, "SPEEDS_KMH", (3,))
    monkeypatch.setattr(speeds, "SAMPLES", 4096)
    monkeypatch.setattr(why, "PACKETS", 4096)
    monkeypatch.setattr(why, "RANGES", ControllerRanges((14, 16), (1, 1), (10, 10)))
    monkeypatch.setattr(why, "contests", partial(why.contests, use_cache=False))
    yield
    why.played.cache_clear()
    speeds.replays.cache_clear()


@pytest.mark.filterwarnings("ignore::harqopt.HarqoptWarning")
def test_every_picture_is_drawn_at_the_size_in_the_docs(tmp_path, one_short_trace):
    assert main([], tmp_path) == 0
    for name in PICTURES:
        with Image.open(tmp_path / f"{name}.png") as new, Image.open(IMAGES / f"{name}.png") as old:
            assert new.size == old.size
    walking = speeds.replays()["ltat"].xs(3, level=1)
    assert walking[speeds.ON_REPORTS] > 2 * walking[speeds.ON_THE_MEAN]


def test_an_unknown_picture_is_refused(tmp_path, capsys):
    assert main(["method", "mehtod"], tmp_path) == 2
    assert "no picture mehtod" in capsys.readouterr().out
    assert not list(tmp_path.iterdir())
