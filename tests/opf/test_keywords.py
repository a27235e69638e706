import inspect
import re
import typing

import pandas as pd
import pytest

import fastsens as fs
from fastsens.opf.problem.keywords import DEFAULTS, DispatchOptionsWithMinutes
from tests.opf.test_dispatch import two_buses

CALLS = {
    fs.dispatch: (),
    fs.dispatch_intervals: (pd.DataFrame({2: [150]}), 5),
    fs.compare_shift_factors: (),
    fs.market.compare_zonal: ({1: "west", 2: "east"}, []),
}


def keywords_in_an_editor(function):
    """Each argument that has a default, with that default."""
    parameters = inspect.signature(function).parameters
    found = {name: p.default for name, p in parameters.items() if p.default is not p.empty}
    if "options" in parameters:
        (options,) = typing.get_args(parameters["options"].annotation)
        found |= {name: DEFAULTS[name] for name in typing.get_type_hints(options)}
    return found


def test_each_typed_keyword_has_one_default():
    assert typing.get_type_hints(DispatchOptionsWithMinutes).keys() == DEFAULTS.keys()
    assert keywords_in_an_editor(fs.dispatch_intervals)["minutes"] == DEFAULTS["minutes"]


@pytest.mark.parametrize("function", [*CALLS, fs.linearize])
def test_the_help_explains_each_keyword_once_with_its_default(function):
    entries = re.findall(r"^(\w+)=(.+)\n    \S", inspect.getdoc(function), re.MULTILINE)
    expected = [(name, repr(value)) for name, value in keywords_in_an_editor(function).items()]
    assert sorted(entries) == sorted(expected)


@pytest.mark.parametrize("function", CALLS)
def test_an_unknown_keyword_is_a_type_error(function):
    with pytest.raises(TypeError, match="takes no keyword 'penality'"):
        function(two_buses(), *CALLS[function], penality=500)


def test_a_comparison_holds_limits_from_an_iterator_in_both_dispatches():
    limits = iter([fs.Constraint("line", {1: 1}, 60)])
    both = fs.compare_shift_factors(two_buses(rating=0), constraints=limits)
    assert both.generation.loc[1, ["lossy", "lossless"]].tolist() == pytest.approx([60, 60])
