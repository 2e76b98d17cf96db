"""Every public function documents its arguments, its result and its errors."""

import ast
import importlib
import inspect
import re
import sys
import textwrap

import pytest

from harqopt import Policy
from harqopt.analytics import Counts, Link
from harqopt.analytics.paper import MatchedChannel, Series

MODULES = map(importlib.import_module, ["harqopt", "harqopt.analytics", "harqopt.analytics.paper"])
PUBLIC = [
    *filter(inspect.isfunction, (getattr(m, name) for m in MODULES for name in m.__all__)),
    *(f for name, f in vars(Policy).items() if inspect.isfunction(f) and name[0] != "_"),
    *(Link.from_db, Counts.interval, Counts.outage, Series.fit, Series.pdf, Series.cdf),
    *(MatchedChannel.fit, MatchedChannel.fit_to_nmse),
    *(MatchedChannel.outage, MatchedChannel.conditional_outage),
]


def raises(function, depth=2):
    """Whether it has a `raise`, or calls a function of the package by name that has."""
    nodes = list(ast.walk(ast.parse(textwrap.dedent(inspect.getsource(function)))))
    names = vars(sys.modules[function.__module__])
    called = (names.get(getattr(n.func, "id", "")) for n in nodes if isinstance(n, ast.Call))
    ours = (f for f in called if inspect.isfunction(f) and f.__module__.startswith("harqopt"))
    own = any(isinstance(node, ast.Raise) for node in nodes)
    return own or (depth > 0 and any(raises(f, depth - 1) for f in ours))


def undocumented(function):
    found = re.findall(r"^(\w+):\n((?: {4}.*\n?)+)", inspect.getdoc(function), re.MULTILINE)
    sections, signature = dict(found), inspect.signature(function)
    entries = re.findall(r"^ {4}(\S[^:\n]*):", sections.get("Args", ""), re.MULTILINE)
    named = {"self", *re.findall(r"\w+", " ".join(entries))}
    needed = {
        "Returns": signature.return_annotation not in (None, "None"),
        "Raises": raises(function),
    }
    return [
        *(name for name in signature.parameters if name not in named),
        *(title for title, wanted in needed.items() if wanted and title not in sections),
    ]


@pytest.mark.parametrize("function", PUBLIC, ids=lambda function: function.__qualname__)
def test_it_documents_its_arguments_result_and_errors(function):
    assert undocumented(function) == []


def test_gaps_are_found():
    def halve(number, exact):
        """Half of it.

        Args:
            number: an even one, if `exact`.
        """
        if exact and number % 2:
            raise ValueError(number)
        return number // 2

    assert undocumented(halve) == ["exact", "Returns", "Raises"]
