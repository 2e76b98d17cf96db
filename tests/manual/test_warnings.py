"""The page on warnings quotes the source's own words, and leaves no warning out.

The source is parsed and not run. A message's words are the strings in its expression, and in the
variables, constants and functions of the same module that the expression names.
"""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass

import pytest

from tests.manual.pages import ROOT, prose

PACKAGE = ROOT / "harqopt"
# This stands for a value, both on the page and in an f-string.
VALUE = "…"
# A string of fewer words, such as "not read", does not tell one warning from another.
MIN_WORDS = 3
# Only a module that matches this can warn, so the others need not be parsed.
CAN_WARN = re.compile(r"warns=|warnings\.warn\(|Status\.INACCURATE,")

# Each message that these functions return or yield becomes a warning, or a reason for `inaccurate`.
WORDING_FUNCTIONS = {
    "analytics/modems/curves.py": ["accuracy_warning"],
    "analytics/modems/nr/model.py": ["accuracy_warning"],
    "analytics/modems/nr/modem.py": ["accuracy_warning", "channel_warning", "layers_warning"],
    "analytics/modems/srsran/modem.py": ["accuracy_warning", "channel_warning"],
    "optimizer/fit/caveats.py": ["about_law", "short_window", "about_rounds"],
    "optimizer/fit/logging_faults.py": [
        "dominant_rows",
        "distortions_of_fit",
        "warnings_of_replay",
    ],
    "optimizer/sweep/verdicts.py": ["note_undecided"],
    "scenarios/traces/scale.py": ["like_another_scale", "too_common"],
}
# These functions warn with words from another module. Each has the module that has the words.
WORDED_ELSEWHERE = {
    "optimizer/api.py:result_frame": "optimizer/sweep/solve.py",
    "optimizer/closed_loop/trace_episode.py:logging_faults": "optimizer/fit/logging_faults.py",
    "optimizer/closed_loop/verdicts.py:notes": "results/loop_verdict.py",
    "optimizer/fit/api.py:_notes_on_groups": "optimizer/fit/caveats.py",
    "optimizer/policy/remarks.py:_accuracy_warnings": "results/policy/document.py",
    "optimizer/report.py:build_report": "results/report/outdated.py",
    "optimizer/search/api.py:search": "optimizer/search/table.py",
    "optimizer/sweep/resumable.py:_parts": "optimizer/approximate/curves.py",
    "optimizer/sweep/solve.py:_mark_accuracy": "analytics/modems/nr/model.py",
    "optimizer/sweep/sweep.py:collect": "optimizer/approximate/estimates.py",
    "optimizer/verify/run.py:verify": "optimizer/verify/wording.py",
    "optimizer/verify/wording.py:_notes_on_the_promise": "results/policy/terms/promise.py",
    "results/policy/exports/settings/tables.py:header_notes": (
        "results/policy/exports/settings/setting.py"
    ),
    "results/policy/exports/stacks.py:_caveats": "results/policy/document.py",
    "results/policy/stored/reading.py:load_policy": "results/policy/outdated.py",
    "results/policy/unmet.py:unmet_warnings": "results/policy/terms/promise.py",
    "scenarios/sites/optional_columns.py:_report_near_misses": "scenarios/text/other_words.py",
    "scenarios/traces/measurements.py:read_samples": "scenarios/traces/scale.py",
}
# These modules have further words that the page quotes.
OTHER_WORDING_MODULES = [
    "optimizer/assess/rows.py",
    "optimizer/sweep/carrier.py",
    "results/policy/doubts.py",
]
# These functions pass on any warning, whoever worded it.
FORWARDERS = {"_notes.py:warn_of", "results/report/style.py:own_settings"}


@dataclass(frozen=True)
class Message:
    """One place that words a warning, and the strings that it may be made of."""

    function: str
    line: int
    texts: list[str]


def strings(node: ast.AST) -> Iterator[str]:
    """The strings under a node, with `VALUE` for each value. Docstrings are left out."""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif isinstance(node, ast.JoinedStr):
        yield "".join(
            part.value if isinstance(part, ast.Constant) else VALUE for part in node.values
        )
    else:
        for child in ast.iter_child_nodes(node):
            yield from strings(child)


def assignments(name: ast.Name, function: ast.FunctionDef) -> Iterator[ast.AST]:
    """What was last assigned to a variable before this use, and what was appended since."""
    earlier = [
        node
        for node in ast.walk(function)
        if isinstance(node, ast.Assign | ast.AugAssign)
        and defined_name(node) == name.id
        and node.end_lineno < name.lineno
    ]
    for node in sorted(earlier, key=lambda node: node.lineno, reverse=True):
        yield node.value
        if isinstance(node, ast.Assign):
            return


def defined_name(node: ast.AST) -> str | None:
    match node:
        case ast.Assign(targets=[ast.Name(id=name)]) | ast.AugAssign(target=ast.Name(id=name)):
            return name
        case ast.FunctionDef(name=name):
            return name
    return None


def parts_of(expression: ast.AST, function: ast.FunctionDef, module: ast.Module) -> list[ast.AST]:
    """An expression, and the variables, constants and functions that it is made from."""
    parts = [expression]
    names = {node.id: node for node in ast.walk(expression) if isinstance(node, ast.Name)}
    for name in names.values():
        for value in assignments(name, function):
            parts += parts_of(value, function, module)
        parts += [node for node in module.body if defined_name(node) == name.id]
    return parts


def words_of(expression: ast.AST, function: ast.FunctionDef, module: ast.Module) -> list[str]:
    """The strings of a message that are more than a name or an opening."""
    parts = parts_of(expression, function, module)
    texts = [text for part in parts for text in strings(part)]
    return [text for text in texts if len(re.findall(r"\w+", text)) >= MIN_WORDS]


def warning_in(node: ast.AST) -> ast.AST | None:
    """The message's expression, if the node is a call that can warn or mark a row inaccurate."""
    if not isinstance(node, ast.Call) or not node.args:
        return None
    called = ast.unparse(node.func)
    if called == "mark" and ast.unparse(node.args[2]) == "Status.INACCURATE":
        return node.args[3]
    warns = [ast.unparse(keyword.value) for keyword in node.keywords if keyword.arg == "warns"]
    if called == "warnings.warn" or warns not in ([], ["False"]):
        return node.args[0]
    return None


def messages_in(name: str, module: ast.Module) -> Iterator[Message]:
    functions = [node for node in ast.walk(module) if isinstance(node, ast.FunctionDef)]
    for function in functions:
        place = f"{name}:{function.name}"
        is_wording = function.name in WORDING_FUNCTIONS.get(name, [])
        for node in ast.walk(function):
            if expression := warning_in(node):
                yield Message(place, node.lineno, words_of(expression, function, module))
            elif is_wording and isinstance(node, ast.Return | ast.Yield):
                texts = words_of(node, function, module)
                # A statement without words gives no warning, or passes on that of another function.
                if texts:
                    yield Message(place, node.lineno, texts)


def is_in(quotation: str, text: str) -> bool:
    """Whether the text has the words of the quotation, in their order."""
    position = 0
    for words in quotation.split(VALUE):
        position = text.find(words, position)
        if position < 0:
            return False
        position += len(words)
    return True


@pytest.fixture(scope="module")
def quotations():
    return re.findall(r"^> (.+)", prose(ROOT / "docs" / "warnings.md"), re.MULTILINE)


@pytest.fixture(scope="module")
def modules():
    """The modules that warn, or that word a warning, by their path in the package."""
    sources = {
        path.relative_to(PACKAGE).as_posix(): path.read_text("utf-8")
        for path in PACKAGE.rglob("*.py")
    }
    wording = {*WORDING_FUNCTIONS, *WORDED_ELSEWHERE.values(), *OTHER_WORDING_MODULES}
    return {
        name: ast.parse(source)
        for name, source in sources.items()
        if name in wording or CAN_WARN.search(source)
    }


@pytest.fixture(scope="module")
def messages(modules):
    return [message for name, module in modules.items() for message in messages_in(name, module)]


def test_each_quotation_is_in_the_source(quotations, modules):
    texts = {text for module in modules.values() for text in strings(module) if " " in text}
    assert len(quotations) > 200
    assert not [one for one in quotations if not any(is_in(one, text) for text in texts)]


def test_each_warning_is_quoted(quotations, modules, messages):
    unquoted = []
    for message in messages:
        texts = message.texts
        if not texts and message.function in FORWARDERS:
            continue
        if not texts and message.function in WORDED_ELSEWHERE:
            texts = list(strings(modules[WORDED_ELSEWHERE[message.function]]))
        if not any(is_in(one, text) for one in quotations for text in texts):
            unquoted.append(f"{message.function}, line {message.line}: {texts[:1]}")
    assert len(messages) > 200
    assert not unquoted, "Explain these in docs/warnings.md:\n" + "\n".join(unquoted)


def test_the_functions_named_here_still_word_warnings(messages):
    named = {f"{module}:{name}" for module, names in WORDING_FUNCTIONS.items() for name in names}
    found = {message.function for message in messages}
    assert not (named | FORWARDERS | set(WORDED_ELSEWHERE)) - found
