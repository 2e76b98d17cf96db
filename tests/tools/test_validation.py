from tools.validation import tables
from tools.validation.__main__ import main
from tools.validation.slopes import diversity


def test_the_page_is_written_with_its_plots(tmp_path):
    assert main(tmp_path, [tables.quoted_numbers, diversity]) == 0
    page = (tmp_path / "validation.md").read_text(encoding="utf-8")
    assert "All 3 checks passed" in page
    (image,) = (tmp_path / "images").iterdir()
    assert f"(images/{image.name})" in page


def test_a_wrong_number_fails_the_run_and_shows_on_the_page(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "RATE", 4.5)
    assert main(tmp_path, [tables.quoted_numbers]) == 1
    assert "1 of 1 checks FAILED" in (tmp_path / "validation.md").read_text(encoding="utf-8")
