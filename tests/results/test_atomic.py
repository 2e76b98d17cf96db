"""An output that another program holds open, with Windows' refusals mocked."""

import errno
import os
from pathlib import Path

import pytest

from harqopt import HarqoptError
from harqopt.results.atomic import atomic_path, remove_drafts, scratch_folder, write_text

LINK = ("--snr-db", "0:5:5", "--rho", 0.5, "--outage-target", 0.1)


@pytest.fixture
def open_in_excel(tmp_path, monkeypatch):
    (path := tmp_path / "t.csv").write_text("old")

    def refusing(move):
        def moved(source, target):
            if path in (source, target):
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
            return move(source, target)

        return moved

    for name in ("rename", "replace"):
        monkeypatch.setattr(Path, name, refusing(getattr(Path, name)))
    return path


@pytest.mark.parametrize("command", [("optimize",), ("policy", "--rate-set", "nr-mcs-64qam")])
def test_it_is_refused_before_any_work(cli, open_in_excel, command):
    result = cli(*command, *LINK, "-o", "t.csv")
    assert result.status == 2
    assert "open in another program. Close it" in result.err
    assert [path.read_text() for path in Path().iterdir()] == ["old"]


def test_if_it_was_opened_meanwhile_the_work_is_kept(open_in_excel):
    with pytest.raises(HarqoptError, match="open in another program") as raised:
        write_text(open_in_excel, "new")
    (spare,) = open_in_excel.parent.glob("t-*.csv")
    assert (open_in_excel.read_text(), spare.read_text()) == ("old", "new")
    assert str(spare) in str(raised.value)


def test_the_scratch_of_a_killed_writer_is_removed(tmp_path):
    with atomic_path(tmp_path / "t.xlsx") as draft, scratch_folder(draft) as scratch:
        (scratch / "rows").touch()
        remove_drafts(tmp_path / "t.xlsx")
        assert not list(tmp_path.iterdir())
        draft.touch()
