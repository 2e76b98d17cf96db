"""What every public function has, so that a new one cannot lack it."""

import inspect
import sys
import typing

import pytest

import harqopt
from harqopt.optimizer.parallel.workers import Scheduler
from harqopt.scenarios.load import Source
from harqopt.scenarios.tables.dicts import TableSource
from tools import keywords

PUBLIC = [getattr(harqopt, name) for name in harqopt.__all__]
FUNCTIONS = [function for function in PUBLIC if inspect.isfunction(function)]
METHODS = [harqopt.Policy.lookup, harqopt.Policy.save]
# These return at once, so they have no progress to show.
QUICK = {"grid", "load_policy", "objective", "rate_set", "rate_sets"}


def named(function):
    return function.__qualname__


def unpacked_keys(function):
    """The keys of the TypedDict behind a function's `**`, which has none if it has no `**`."""
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind is parameter.VAR_KEYWORD:
            annotation = parameter.annotation
            if isinstance(annotation, str):
                annotation = eval(annotation, function.__globals__)
            is_typed = typing.get_origin(annotation) is typing.Unpack
            assert is_typed, f"Annotate **{parameter.name} as Unpack[...] of scenarios.keywords."
            return set(typing.get_args(annotation)[0].__annotations__)
    return set()


def all_keywords(function):
    parameters = inspect.signature(function).parameters.values()
    own = {one.name for one in parameters if one.kind is not one.VAR_KEYWORD}
    return own | unpacked_keys(function)


def test_the_typed_keywords_are_those_that_are_declared():
    is_current = keywords.TARGET.read_text("utf-8") == keywords.module_text()
    assert is_current, "A field or an option has changed. Run: python -m tools.keywords"
    assert set(harqopt.Fields.__annotations__) == set(keywords.FIELDS)


@pytest.mark.parametrize("function", [*FUNCTIONS, *METHODS], ids=named)
def test_open_keywords_are_typed_and_repeat_no_parameter(function):
    assert unpacked_keys(function).isdisjoint(inspect.signature(function).parameters)


@pytest.mark.parametrize("function", list(filter(typing.get_overloads, FUNCTIONS)), ids=named)
def test_each_overload_takes_every_keyword(function):
    for overload in typing.get_overloads(function):
        assert all_keywords(overload) == all_keywords(function)


@pytest.mark.parametrize("function", [f for f in FUNCTIONS if f.__name__ not in QUICK], ids=named)
def test_long_work_has_a_progress_bar_that_is_off_by_default(function):
    parameters = inspect.signature(function).parameters
    assert "progress" in parameters, "Take progress: bool = False, for _progress.progress_bar."
    assert parameters["progress"].default is False


@pytest.mark.parametrize("function", FUNCTIONS, ids=named)
def test_shared_parameters_have_the_types_that_admit_dicts_and_clients(function):
    allowed = {
        "scheduler": [Scheduler, "Scheduler"],
        "source": [Source, "Source"],
        "sites": [TableSource, "TableSource", "TableSource | None"],
    }
    for name, annotation in function.__annotations__.items():
        if name in allowed:
            assert annotation in allowed[name], name


@pytest.mark.parametrize("function", FUNCTIONS, ids=named)
def test_under_ipython_the_signature_lists_the_fields_for_the_tab_key(function, monkeypatch):
    expected = all_keywords(function)
    monkeypatch.setitem(sys.modules, "IPython", None)
    # Both are restored afterwards, since a name's first use sets them.
    monkeypatch.setattr(function, "__signature__", None, raising=False)
    monkeypatch.delattr(harqopt, function.__name__)
    assert set(inspect.signature(getattr(harqopt, function.__name__)).parameters) == expected
