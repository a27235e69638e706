"""The compiled Newton method, its fallbacks, the distributed slack, and reversible limits."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pypower import newtonpf
from pypower.idx_brch import BR_R, BR_X, PF
from pypower.idx_bus import VA, VM
from pypower.idx_gen import QMAX, QMIN, VG

import fastsens as fs
from fastsens.ac import jacobian, newton, power_flow, rescue, setup
from fastsens.network.network import grid_of
from tests.ac.pypower_results import phasors, pypower
from tests.grids import small_case
from tests.patches import changed


def voltages(ac):
    return ac.voltages["magnitude"] * np.exp(1j * np.radians(ac.voltages["angle"]))


@pytest.mark.parametrize("name", ["case33bw", "case145", "case300", "case1888rte", "case3012wp"])
def test_pypower_has_no_step_left_and_superlu_is_not_needed(public, name):
    steps, real = [], newtonpf.newtonpf

    def counting(*given):
        steps.append((result := real(*given))[2])
        return result

    with (
        changed(power_flow, with_silent_solver=lambda _: counting),
        changed(jacobian, factor_pivoted=None),
    ):
        ac = fs.ACModel(public(name))
    assert steps == [0]
    assert_allclose(voltages(ac), phasors(pypower(public(name).to_dict())), rtol=0, atol=1e-8)


@pytest.mark.parametrize("distributed", [False, True])
def test_pypower_and_superlu_take_over_with_the_same_results(public, distributed):
    def refuse(*_):
        raise newton.PivotError

    ac = fs.ACModel(public("case118"), "load", distributed=distributed)
    with changed(newton.CompiledNewton, solve=refuse), changed(jacobian, if_stable=lambda *_: None):
        slow = fs.ACModel(public("case118"), "load", distributed=distributed)
        after = slow.after([9, 30])
    assert_allclose(voltages(slow), voltages(ac), rtol=0, atol=1e-8)
    assert_allclose(slow.ptdf(), ac.ptdf(), atol=1e-8)
    assert_allclose(after.flows(), ac.after([9, 30]).flows(), atol=1e-6)


def test_a_singular_jacobian_leaves_the_warning_filters_alone():
    """The screen's threads come here, and the filters are not safe to change on a thread."""
    case = small_case([(1, 2, 0.1), (1, 2, -0.1)], load={2: 30}, generation={1: 30})
    system = power_flow.ACSystem.of(grid_of(fs.read_case(case)), threads=1)
    with changed(warnings, catch_warnings=None):
        assert system.attempt(system.problem(np.array([30.0, -30]), system.start())) is None


def test_a_series_capacitor_that_cancels_its_line_needs_pivoting():
    lines = [
        (1, 2, 0.1),
        (2, 3, -0.1),
        (3, 4, 0.2),
        (4, 1, 0.3),
        (3, 5, 0.1),
        (5, 1, 0.1),
        (4, 5, 0.1),
    ]
    case = small_case(lines, load={3: 30, 4: 20}, generation={1: 50})
    ac = fs.ACModel(case)
    assert_allclose(ac.flows(), pypower(case)["branch"][:, PF], atol=1e-6)
    assert_allclose(ac.loss_factors(), 0, atol=1e-8)


def test_lines_of_resistance_alone_swap_the_rows_of_their_pivots():
    case = small_case([(1, 2, 0.1), (2, 3, 0.1), (3, 4, 0.1), (4, 2, 0.1)], {3: 20, 4: 10}, {1: 30})
    case["branch"][:, [BR_R, BR_X]] = 0.1, 0
    with changed(jacobian, factor_pivoted=None):
        ac = fs.ACModel(case)
    up, down = (pypower(case, np.array([0, 0, mw, 0]))["branch"][:, PF] for mw in (0.01, -0.01))
    assert_allclose(ac.ptdf()[3], (up - down) / 0.02, atol=1e-6)


def test_a_distributed_slack_shares_the_imbalance_in_each_island(public):
    for name, slack in (("case300", "generation"), ("case16ci", "load")):
        net = public(name)
        ac = fs.ACModel(net, slack, distributed=True)
        extra = ac.injections - net.injections - net.buses["shunt_conductance"]
        assert_allclose(extra, ac.slack * extra.groupby(net.islands).transform("sum"), atol=1e-6)
        assert abs(extra).sum() > 0.01
        assert_allclose(fs.ACModel(net, injections=ac.injections).flows(), ac.flows(), atol=1e-6)


def test_with_reversible_limits_each_bus_is_on_the_right_side_of_its_set_point(public):
    def faults(ac):
        net, magnitude = ac.network, ac.voltages["magnitude"]
        branches, units = net.branches, net.generators[net.generators["in_service"]]
        sent = ac.flows(measure="mvar").groupby(branches["from_bus"]).sum()
        received = ac.flows(end="to", measure="mvar").groupby(branches["to_bus"]).sum()
        own = net.buses["reactive_load"] - net.buses["shunt_susceptance"] * magnitude**2
        supplied = own.add(sent, fill_value=0).sub(received, fill_value=0)
        held = units.groupby("bus").agg(
            {"min_reactive": "sum", "max_reactive": "sum", "voltage": "last"}
        )
        held = held[
            (net.buses["type"] == 2)[held.index] & (held["max_reactive"] > held["min_reactive"])
        ]
        q, above = supplied[held.index], magnitude[held.index] - held["voltage"]
        assert q.between(held["min_reactive"] - 1e-4, held["max_reactive"] + 1e-4).all()
        wrong = (above > 1e-6) & (q > held["min_reactive"] + 1e-4)
        return (wrong | (above < -1e-6) & (q < held["max_reactive"] - 1e-4)).sum()

    assert faults(fs.ACModel(public("case2383wp"), reactive_limits=True)) > 0
    assert faults(fs.ACModel(public("case2383wp"), reactive_limits="reversible")) == 0
    with pytest.raises(fs.InputError, match="'reversible'"):
        fs.ACModel(public("case9"), reactive_limits="both")


def test_reversible_limits_give_the_solution_that_a_case_was_saved_with(public):
    net = public("case_ACTIVSg2000")
    off = [
        (fs.ACModel(net, reactive_limits=kind).voltages["magnitude"] - net.buses["voltage"])
        .abs()
        .max()
        for kind in (True, "reversible")
    ]
    assert off[0] > 0.01
    assert off[1] < 1e-4


def test_a_bus_takes_its_voltage_back_once_its_rival_is_at_its_limit():
    case = small_case([(1, 2, 0.2), (2, 3, 0.02)], load={2: 10}, generation={1: 0, 2: 0, 3: 0})
    case["gen"][1:, [VG, QMIN, QMAX]] = [1.0, -60, 60], [1.05, -5, 20]
    assert fs.ACModel(case, reactive_limits=True).voltages["magnitude"][2] < 0.95
    assert fs.ACModel(case, reactive_limits="reversible").voltages["magnitude"][2] == pytest.approx(
        1
    )


def test_continuation_finds_what_no_start_leads_to(public):
    case = public("case3012wp").to_dict()
    expected = fs.ACModel(case).flows()
    case["bus"][:, [VM, VA]] = 1, 0
    with changed(setup, initial_guesses=lambda *_: []):
        with (
            changed(rescue, _by_sharing=lambda *_: None),
            pytest.raises(fs.ConvergenceError),
        ):
            fs.ACModel(case)
        assert_allclose(fs.ACModel(case).flows(), expected, atol=1e-6)
