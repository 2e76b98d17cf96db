"""Every page works as shown, and the reference pages leave nothing out."""

import importlib
import inspect
import re

import pytest

from harqopt.scenarios import FIELDS
from tests.manual.pages import PAGES, ROOT, Block, anchors, blocks, local_links, prose, shows
from tests.manual.reader import COMMANDS, MAKE_TARGETS, Reader, parse

every_page = pytest.mark.parametrize(
    "page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix()
)


@pytest.fixture
def reader(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    return Reader()


@every_page
def test_the_page_works_as_shown(page, reader):
    found = blocks(page)
    assert 2 * len(found) == page.read_text("utf-8").count("```"), "a fence is indented or open"
    for block in found:
        print(block.place)
        reader.follow(block)
    assert not reader.unused_files


@every_page
def test_links_and_make_targets_exist(page):
    for target, anchor in local_links(page):
        assert target.exists()
        assert not anchor or anchor in anchors(target)
    assert set(re.findall(r"`make (\w+)", prose(page))) <= MAKE_TARGETS


def test_the_architecture_names_real_files_and_every_folder():
    text, package = (ROOT / "docs/architecture.md").read_text("utf-8"), ROOT / "harqopt"
    paths = set(re.findall(r"`(\w+(?:/\w+)+\.py)`", text))
    assert len(paths) > 20
    assert not [path for path in paths if not ((package / path).exists() or (ROOT / path).exists())]
    folders = {init.parent.name for init in package.rglob("__init__.py")}
    assert not [folder for folder in folders if f"{folder}/" not in text]


def test_the_readme_links_to_every_page():
    readme, *pages = PAGES
    assert set(pages) <= {target for target, _ in local_links(readme)}


def test_the_index_has_a_row_for_every_page():
    index = ROOT / "docs" / "README.md"
    listed = re.findall(r"^\| \[.*?\]\((\w+\.md)\) \|", prose(index), re.MULTILINE)
    pages = [page.name for page in PAGES if page.parent == index.parent and page != index]
    assert sorted(listed) == sorted(pages)
    sections = re.findall(r"^## (.*)", prose(index), re.MULTILINE)
    assert sections == ["Guides by job", "Reference", "Method"]


@pytest.mark.parametrize("name", COMMANDS)
def test_the_reference_has_each_option_of_the_command(name):
    text = prose(ROOT / "docs" / "commands.md")
    (row,) = re.findall(rf"^\| `{name} .*", text, re.MULTILINE)
    section = text.split("\n## Shared options\n")[1].split("\n#")[0]
    own, shared = (set(re.findall(r"--[a-z][a-z-]+", part)) for part in (row, section))
    flags = {flag for option in COMMANDS[name].params for flag in option.opts if "--" in flag}
    assert flags - {field.flag for field in FIELDS.values()} <= own | shared
    assert own <= flags


@pytest.mark.parametrize("words", [(), *((name,) for name in COMMANDS)], ids=" ".join)
def test_the_examples_in_the_help_parse_and_fit_the_terminal(cli, words):
    examples = cli(*words, "--help").out.split("\nExamples:\n")[1].split("\n\n")[0]
    lines = examples.splitlines()
    assert lines
    for line in lines:
        assert len(line) <= 80
        parse(line)


@pytest.mark.parametrize("name", ["harqopt", "harqopt.analytics", "harqopt.analytics.paper"])
def test_the_reference_has_exactly_the_public_names_and_their_parameters(name):
    module = importlib.import_module(name)
    section = prose(ROOT / "docs" / "python.md").split(f"\n## `{name}`\n")[1].split("\n#")[0]
    entries = [
        entry
        for cell in re.findall(r"^\| (`.*?) \|", section, re.MULTILINE)
        for entry in re.findall(r"`(\w+)(?:\((.*?)\))?`", cell)
    ]
    assert sorted(entry for entry, _ in entries) == sorted(module.__all__)
    for entry, listed in entries:
        if listed or inspect.isfunction(getattr(module, entry)):
            parameters = inspect.signature(getattr(module, entry)).parameters
            assert re.findall(r"\w+", listed) == list(parameters), entry


@pytest.mark.parametrize(
    ("shown", "printed", "same"),
    [
        ("rate  2.2042", "rate 2.2043\n\n", True),
        ("a\n...\nd", "a\nb\nc\nd", True),
        ("rate 2.2042", "rate 2.2052", False),
        ("from 5.3 dB", "from 5.4 dB", False),
        ("1.000e-09", "1.000e-10", False),
        ("index 12", "index 13", False),
        ("a", "a\nb", False),
        ("not resolved for: ...", "not resolved for: shadowing; noise", True),
        ("not resolved for: ...", "broken for: shadowing; noise", False),
        ("...\nb\na", "a\nb", False),
    ],
)
def test_what_counts_as_the_same_output(shown, printed, same):
    assert shows(shown, printed) is same


@pytest.mark.parametrize(
    ("shown", "printed", "near"),
    [
        ("-2 0 0.2170 9.595e-04", "-1.7 0 0.2201 7.100e-04", True),
        ("0.000e+00", "2.644e-13", True),
        ("-2 0", "-1.2 0", False),
        ("-2 0", "-2 1", False),
        ("0.2170", "0.3170", False),
        ("9.595e-04", "9.595e-03", False),
        ("passed 57", "failed 57", False),
    ],
)
def test_what_counts_as_near_in_sampled_output(shown, printed, near):
    assert shows(shown, printed, sampled=True) is near


@pytest.mark.parametrize(
    ("language", "mark", "text", "complaint"),
    [
        ("sh", "", "harqopt example no-such-study", "no-such-study"),
        ("sh", "not-run", "harqopt optimize --no-such-flag 1", "no-such-flag"),
        ("console", "", "$ harqopt --version\nharqopt 0", "printed"),
        ("console", "", "$ harqopt --version\n...\n$ echo $?\n1", "--version"),
        ("pycon", "", ">>> 1 + 1\n3", "Expected"),
    ],
)
def test_a_wrong_block_is_caught(reader, language, mark, text, complaint):
    with pytest.raises(Exception, match=complaint):
        reader.follow(Block("page.md:1", language, mark, text))
