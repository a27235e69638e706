import dataclasses
import warnings

import numpy as np
import pandas as pd
import pytest

import fastsens as fs
from fastsens.case_formats.account import Named, TableAccount
from fastsens.case_formats.caveats import Affects, Caveat, Caveats
from fastsens.case_formats.choose_reader import load

LOAD = pd.DataFrame({5: [90.0, 95.0]})
CALLS = [
    (lambda net: fs.DCModel(net).ptdf(), ""),
    (lambda net: fs.DCModel(net).flows({5: -90}), ""),
    (lambda net: fs.DCModel(net).flows(), "SETPOINTS"),
    (lambda net: fs.DCModel(net).flows(outage=2), "OUTAGES SETPOINTS"),
    (lambda net: fs.DCModel(net).lodf(), "OUTAGES"),
    (lambda net: fs.DCModel(net).critical(), "RATINGS SETPOINTS"),
    (lambda net: fs.DCModel(net).screen(), "OUTAGES RATINGS SETPOINTS"),
    (lambda net: fs.DCModel(net).transfer_limits(4, 5), "RATINGS SETPOINTS"),
    (lambda net: fs.DCModel(net).headroom(5, None, "n-1"), "OUTAGES RATINGS SETPOINTS"),
    (lambda net: fs.ACModel(net), "AC SETPOINTS"),
    (lambda net: fs.ACModel(net, reactive_limits=True), "AC REACTIVE_LIMITS SETPOINTS"),
    (lambda net: fs.linearize(net, losses="none"), "RATINGS SETPOINTS"),
    (lambda net: fs.dispatch(net, losses="none"), "DISPATCH FIXED_DC_LINES RATINGS"),
    (lambda net: fs.dispatch(net), "AC DISPATCH FIXED_DC_LINES RATINGS"),
    (
        lambda net: fs.dispatch(net, losses="none", start={1: 90}),
        "DISPATCH FIXED_DC_LINES INTERVALS RATINGS",
    ),
    (
        lambda net: fs.dispatch_intervals(net, LOAD, 5, losses="none"),
        "DISPATCH FIXED_DC_LINES INTERVALS RATINGS",
    ),
]


@pytest.mark.parametrize(("call", "expected"), CALLS)
def test_each_call_warns_of_just_what_could_change_its_result(call, expected):
    caveats = [Caveat(affects, affects.name) for affects in Affects]
    net = fs.Network(dataclasses.replace(load("case9"), caveats=caveats)).replace()
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(net)
    ours = [str(found.message) for found in caught if found.category is fs.FastsensWarning]
    assert sorted(message.split()[-1] for message in ours) == expected.split()


def test_the_table_of_caveats_has_what_the_warnings_say(public):
    case = public("case9").to_dict()
    case["gen"][1, 10] = 50  # PC1
    net = fs.read_case(case)
    with pytest.warns(fs.FastsensWarning) as caught:
        fs.ACModel(net, reactive_limits=True)
    ((affects, message),) = net.caveats.itertuples(index=False)
    assert affects == "reactive limits"
    assert "generator 2" in message
    assert [str(warning.message) for warning in caught] == [f"{net.source}: {message}"]


def test_an_ordinary_case_has_an_empty_table_of_caveats(public):
    caveats = public("case9").caveats
    assert caveats.empty
    assert caveats.columns.tolist() == ["affects", "message"]


def test_a_caveat_is_noted_once_and_names_its_first_few_elements():
    caveats = Caveats()
    for elements in ([], [4, 4, 5, 6, 7, 8], [4, 5, 6, 7, 8]):
        caveats.note(Affects.AC, "{} is left out of {x}", elements, "bus")
    caveats.note(Affects.AC, "{} is left out", [("line", 0)])
    assert [caveat.text for caveat in caveats] == [
        "bus 4, 5, 6 and 2 more is left out of {x}",
        "line 0 is left out",
    ]


def test_an_account_names_columns_in_use_and_unknown_ones():
    named = {"share": Named(Affects.AC, "it is ignored"), "on": Named(Affects.AC, "", (False,))}
    account = TableAccount(modelled="mw", no_effect="name", named=named)
    columns = {"mw": 1.0, "name": "a", "share": [0, np.nan, 0.5], "on": False, "blank": None}
    rows = pd.DataFrame(columns, [7, 8, 9])
    assert list(map(str, account.caveats("load", rows))) == [
        "in the AC model, share of load 9 is not modelled: it is ignored"
    ]
    assert account.caveats("load", rows[:2]) == []
    (unknown,) = account.caveats("load", rows[:2].assign(colour="red"))
    assert unknown.affects is Affects.EVERYTHING
    assert "'colour'" in unknown.text
