import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastsens as fs

TRIANGLE = """function mpc = triangle
mpc.baseMVA = 100;
mpc.bus = [1 3 0; 2 1 0; 3 1 90];
mpc.bus(:, 4:13) = repmat([0 0 0 1 1 0 230 1 1.1 0.9], size(mpc.bus, 1), 1);
mpc.gen = [1 90 0 99 -99 1 100 1 200 0];
mpc.gencost = [2 zeros(1, 2) 2 10 0];
mpc.branch = [1 2 0 .1 0 0 0 0 0 0 1
              2 3 0 .1 0 0 0 0 0 0 1
              1 3 0 .1 0 0 0 0 0 0 1];
"""


@pytest.fixture
def read(tmp_path):
    def read(more):
        (tmp_path / "triangle.m").write_text(TRIANGLE + more)
        return fs.read_case(tmp_path / "triangle.m")

    return read


@pytest.mark.parametrize(
    ("more", "flows"),
    [
        ("mpc.branch(end + 1, :) = mpc.branch(3, :);", [18, 18, 36, 36]),
        ("mpc.branch(mpc.branch(:, 2) == 2, :) = [];", [0, 90]),
        ("mpc.switch = [1 2 0 0 1 50 1];", [0, 45, 45, 45]),
        ("mpc.switch = [1 2 0 0 0 50 1; 1 2 0 0 1 50 0];", [30, 30, 60, 0, 0]),
        ("mpc.storage = [3 -30 zeros(1, 14) 1; 2 50 zeros(1, 15)];", [20, 20, 40]),
    ],
)
def test_the_flows_of_a_changed_triangle(read, more, flows):
    assert_allclose(fs.DCModel(read(more)).flows(), flows, atol=1e-9)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("mpc.switch = [1 9 0 0 1 50 1];", "line 10, branch 4: bus 9 is not in"),
        ("mpc.branch(4, :) = [1 9 mpc.branch(1, 3:end)];", "line 10, branch 4: bus 9 is not in"),
        ("mpc.switch = [1 2 1];", "the switch table has 3 columns"),
        ("mpc.storage = [9 ones(1, 16)];", "bus 9 of the storage table"),
    ],
)
def test_a_fault_in_an_added_row_gets_its_place(read, more, message):
    with pytest.raises(fs.InputError, match=message):
        read(more)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("mpc.busdc = [1 1]; mpc.convdc = [1 1];", r"DC grid \(busdc, convdc\)"),
        ("mpc.branch(2, 26) = 1;", "column 26 of the branch table, such as those of FUBM"),
        ("mpc.gizmo.rows = {'a', 4};", "field gizmo is not known"),
    ],
)
def test_what_changes_the_flows_is_named_on_reading(read, more, words):
    with pytest.warns(fs.FastsensWarning, match=words):
        read(more)


def over_two_intervals(net):
    return fs.dispatch_intervals(net, pd.DataFrame({3: [50, 90]}), 5, losses="none")


@pytest.mark.parametrize(
    ("more", "call", "words"),
    [
        (
            "mpc.if.map = [1 2]; mpc.branch(:, 6) = 99;",
            lambda net: fs.DCModel(net).screen(),
            "interfaces",
        ),
        ("mpc.reserves.req = 5;", fs.dispatch, "reserves"),
        ("mpc.A = [1 0]; mpc.l = 0;", fs.dispatch, "own constraints"),
        ("mpc.storage = [3 zeros(1, 15) 1];", fs.dispatch, "storage 1 is held"),
        ("mpc.gencost(2, :) = mpc.gencost(1, :);", fs.dispatch, "MVAr of generator 1"),
        ("mpc.gen(1, 12) = 9;", lambda net: fs.ACModel(net, reactive_limits=True), "curve"),
        ("mpc.gen(1, 19) = 9;", over_two_intervals, "ramp_30"),
    ],
)
def test_the_rest_is_named_by_the_call_that_it_changes(read, more, call, words):
    net = read(more)
    assert np.isfinite(fs.ACModel(net).flows()).all()
    with pytest.warns(fs.FastsensWarning, match=words):
        call(net)


def test_names_and_results_are_passed_over_in_silence(read):
    net = read("mpc.gen_name = {'coal'}; mpc.success = 1; mpc.branch(:, 14:21) = 7; mpc.mine = [];")
    assert fs.dispatch(net, losses="none").cost == pytest.approx(900)
