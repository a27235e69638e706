"""Small grids where two features meet, and whose answer after a change can be found by hand."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pypower.idx_brch import BR_B, BR_R, BR_STATUS, RATE_A
from pypower.idx_bus import PD, QD, VMAX, VMIN
from pypower.idx_gen import PMAX, QMAX, QMIN, VG

import fastsens as fs
from fastsens_cases import tables
from tests.grids import small_case


def star(load, generation, prices=None, rating=0):
    """Branch k joins bus k to the hub, which is the last bus. It carries all that bus k injects."""
    hub = max(*load, *generation)
    case = small_case([(bus, hub, 0.05) for bus in range(1, hub)], load, generation, rating)
    return case | ({"gencost": tables.costs(prices)} if prices else {})


def with_dc_line(case, start, end, mw, most=None):
    line = [start, end, 1, mw, 0, 0, 0, 1, 1, 0, most or mw, 0, 0, 0, 0, 0, 0]
    return case | {"dcline": np.array([line], float)}


def listed(tmp_path, net, *statements):
    path = tmp_path / "list.con"
    path.write_text("\n".join(["CONTINGENCY 'event'", *statements, "END", "END", ""]))
    return fs.read_contingencies(path, net)


def by_branch(found):
    return found.violations.set_index("branch")["flow"].to_dict()


@pytest.mark.parametrize("model", [fs.DCModel, fs.ACModel])
@pytest.mark.parametrize(("start", "end"), [(2, 3), (3, 2)])
class TestADCLineStops:
    def test_when_an_outage_cuts_off_one_end(self, model, start, end):
        case = with_dc_line(star({3: 70, 4: 20}, {1: 90}, rating=1), start, end, 40)
        assert by_branch(model(case).screen([2], **_in_mw(model))) == pytest.approx({1: 90, 3: -70})

    def test_when_the_case_has_cut_off_one_end(self, model, start, end):
        case = with_dc_line(star({3: 70, 4: 20}, {1: 90}), start, end, 40)
        case["branch"][1, BR_STATUS] = 0
        with pytest.warns(fs.FastsensWarning) as said:
            flows = model(case).flows()
        assert any("DC line" in str(each.message) for each in said)
        assert_allclose(flows, [90, 0, -70], atol=1e-6)


def _in_mw(model):
    return {"measure": "mw"} if model is fs.ACModel else {}


@pytest.mark.parametrize("model", [fs.DCModel, fs.ACModel])
@pytest.mark.parametrize("slack", [None, "load", "generation", "capacity", "headroom"])
def test_a_grid_that_loses_its_only_unit_is_dark(model, slack):
    with pytest.warns(fs.FastsensWarning, match="leaves an island with no generator"):
        found = model(star({2: 30, 3: 45}, {1: 75}, rating=1), slack).screen(
            [fs.Contingency("trip", generators=1)]
        )
    assert found.violations.empty
    assert found.islanding[["buses", "load"]].to_numpy().tolist() == [[3, 75]]


@pytest.mark.parametrize(
    ("slack", "pickups"),
    [("capacity", [40, 20]), ("headroom", [50, 10]), ("generation", [20, 40])],
)
def test_units_share_a_trip_by_their_slacks_word(slack, pickups):
    case = star({4: 210}, {1: 50, 2: 100, 3: 60})
    case["gen"][:, PMAX] = 300, 150, 60
    after = fs.DCModel(case, slack).after(fs.Contingency("trip", generators=3))
    expected = [50 + pickups[0], 100 + pickups[1]]
    assert_allclose(after.flows(), [*expected, 0], atol=1e-9)
    assert_allclose(after.network.generators["output"][:2], expected)
    assert after.network.generators["in_service"].tolist() == [1, 1, 0]


def test_the_imbalance_is_what_the_slack_supplies_in_each_island():
    case = small_case([(1, 2, 0.1), (3, 4, 0.1)], {2: 80, 4: 15}, {1: 50, 4: 35})
    assert fs.DCModel(case, "load").imbalance.to_dict() == {1: 30, 4: -20}


@pytest.mark.parametrize("losses", ["none", "ac"])
class TestADispatch:
    def test_is_secure_against_the_trip_of_the_slacks_unit(self, losses):
        """Unit 2 then carries all the load, whatever the dispatch."""
        case = star({3: 120}, {1: 120, 2: 0}, [10, 30], rating=[0, 100])
        case["gen"][:, PMAX] = 200
        with pytest.warns(fs.FastsensWarning, match="trips a generator at the slack"):
            found = fs.dispatch(case, None, losses, contingencies=[fs.Contingency("a", (), 1)])
        assert found.constraints["violation"].sum() == pytest.approx(20, abs=1e-3)

    def test_takes_no_pickup_from_a_unit_that_is_off(self, losses):
        case = star({4: 120}, {1: 40, 2: 40, 3: 40}, [10, 20, 30], rating=[100, 0, 0])
        trip = [fs.Contingency("trip", generators=2)]
        for availability, violation in (({3: 0}, 20), ({3: 100}, 0)):
            found = fs.dispatch(
                case, "generation", losses, "lossy", (), trip, availability=availability
            )
            assert found.constraints["violation"].sum() == pytest.approx(violation, abs=1e-3)

    def test_weighs_a_slack_by_the_load_of_each_interval(self, losses):
        """The price is $40 behind the full branch, and $10 at the hub."""
        case = star({2: 60, 3: 60}, {1: 100, 2: 20}, [10, 40], rating=[0, 30])
        load = pd.DataFrame({2: [50.0, 90.0], 3: [150.0, 30.0]}, index=[1, 2])
        found = fs.dispatch_intervals(case, load, 5, slack="load", losses=losses)
        energy = [interval.prices["energy"].iloc[0] for interval in found.intervals]
        assert energy == pytest.approx([(50 * 40 + 150 * 10) / 200, (90 * 40 + 30 * 10) / 120])

    def test_holds_only_the_monitored_ratings(self, losses):
        case = star({4: 150}, {1: 50, 2: 50, 3: 50}, [10, 20, 30], rating=[30, 40, 0])
        found = fs.dispatch(case, None, losses, monitored=[1])
        assert_allclose(found.generation, [30, 120, 0], atol=1e-4)
        own = fs.Monitored([], [fs.Constraint("both", {1: 1, 2: 1}, 110)])
        assert_allclose(
            fs.dispatch(case, None, losses, monitored=own).generation, [110, 0, 40], atol=1e-4
        )


@pytest.mark.parametrize("keywords", [{"losses": "none"}, {}, {"exact": True}])
@pytest.mark.parametrize("change", [{"dc_lines": 1}, {"branches": 2}, {"buses": 2}])
def test_a_dispatch_is_secure_against_the_stop_of_a_dc_line_that_it_sets(keywords, change):
    """The cheap unit is behind the line. Bus 1 replaces what that carries, over a branch of 80."""
    case = star({3: 200, 5: 0}, {1: 0, 3: 0, 4: 0}, [20, 50, 10], rating=[80, 0, 150, 0])
    case["gen"][:, PMAX] = 300
    case = with_dc_line(case, 2, 3, 10, most=300)
    stop = fs.Contingency("stop", **change)
    found = fs.dispatch(case, contingencies=[stop], dc_lines="free", **keywords)
    # Without the line, bus 3 draws all that it lacks over its one branch.
    assert found.generation[2] == pytest.approx(50, abs=1e-3)
    assert found.cost == pytest.approx(50 * 50 + 150 * 10, abs=0.1)
    assert any(name.startswith("branch 3 |") for name in found.constraints.index)


@pytest.mark.parametrize("exact", [False, True])
def test_an_ac_dispatch_holds_a_limit_after_a_closing_and_more_load(exact):
    case = small_case([(1, 2, 0.1), (1, 2, 0.05)], {2: 150}, {1: 100, 2: 50}, rating=[500, 60])
    case["branch"][1, BR_STATUS], case["gencost"] = 0, tables.costs([10, 30])
    swap = fs.Contingency("swap", 1, close=2, injections={2: -15})
    found = fs.dispatch(case, contingencies=[swap], exact=exact)
    assert_allclose(found.generation, [45, 105], atol=1e-3)
    assert found.constraints.index.tolist() == ["branch 2 | contingency swap"]


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        (
            ["MOVE 50 PERCENT LOAD FROM BUS 2 TO BUS 3"],
            lambda two, three: (two / 2, three + two / 2),
        ),
        (["INCREASE BUS 2 LOAD BY 10 PERCENT"], lambda two, three: (1.1 * two, three)),
        (["SET BUS 2 LOAD TO 25 MW"], lambda two, three: (25, three)),
        (["DECREASE BUS 2 LOAD BY 5 MW"], lambda two, three: (two - 5, three)),
        (
            ["INCREASE BUS 2 LOAD BY 20 PERCENT DISPATCH", "BUS 3 100", "END"],
            lambda two, three: (1.2 * two, three - 0.2 * two),
        ),
    ],
)
def test_a_statement_about_a_load_takes_the_periods_load(tmp_path, statements, expected):
    net = fs.read_case(star({2: 40, 3: 30, 4: 0}, {1: 70}, rating=1))
    events = listed(tmp_path, net, *statements)
    hours = pd.DataFrame({2: [-40.0, -100.0], 3: [-30.0, -55.0]})
    loads = np.array([expected(*-row) for row in hours.to_numpy()])
    dc = fs.DCModel(net)
    assert_allclose(dc.flows(hours, events[0])[[2, 3]], -loads)
    found = dc.screen(events, injections=hours, monitored=[2, 3]).violations
    assert_allclose(found.pivot_table("flow", "period", "branch"), -loads)
    ac = fs.ACModel(net, injections=hours.loc[1])
    assert_allclose(ac.after(events[0]).flows()[[2, 3]], -loads[1], atol=1e-6)


@pytest.mark.parametrize("losses", ["none", "ac"])
def test_a_statement_about_generation_takes_the_dispatched_output(tmp_path, losses):
    """Half as much again as unit 2 gives must fit on its branch."""
    net = fs.read_case(star({3: 150}, {1: 140, 2: 10}, [30, 10], rating=[0, 90]))
    events = listed(tmp_path, net, "INCREASE BUS 2 GENERATION BY 50 PERCENT")
    found = fs.dispatch(net, None, losses, contingencies=events)
    assert_allclose(found.generation, [90, 60], atol=1e-3)


def test_the_n_2_of_several_periods_weighs_each_ones_own_load():
    ring = [
        (1, 2, 0.1),
        (2, 3, 0.2),
        (3, 4, 0.1),
        (4, 1, 0.3),
        (1, 3, 0.2),
        (4, 5, 0.1),
        (2, 5, 0.1),
    ]
    case = small_case(ring, {2: 30, 3: 20, 4: 50}, {1: 60, 5: 40}, rating=55)
    hours = pd.DataFrame({1: 60.0, 2: [-90.0, -5.0], 3: -20.0, 4: [-5.0, -110.0], 5: 40.0})
    found = fs.DCModel(case, "load").screen("n-2", injections=hours).violations
    for hour, row in hours.iterrows():
        case["bus"][1:4, PD] = -row[[2, 3, 4]]
        expected = fs.DCModel(case, "load").screen("n-2").violations
        own = found[found["period"] == hour].drop(columns="period").reset_index(drop=True)
        assert len(own) > 2
        pd.testing.assert_frame_equal(own, expected)


@pytest.mark.parametrize("limits", [True, "reversible"])
def test_a_swap_of_equal_lines_changes_no_voltage(limits):
    """With both lines closed, their charging would take unit 2 to its lower limit."""
    case = small_case([(1, 2, 0.1), (1, 2, 0.1)], {2: 30}, {1: 20, 2: 10}, rating=1)
    case["branch"][:, BR_B], case["branch"][1, BR_STATUS] = 0.4, 0
    case["gen"][1, [QMIN, QMAX]], case["bus"][1, [VMIN, VMAX]] = (-28, 50), (0.9999, 1.0001)
    ac, swap = fs.ACModel(case, reactive_limits=limits), fs.Contingency("swap", 1, close=2)
    assert_allclose(ac.after(swap).voltages, ac.voltages, atol=1e-8)
    assert ac.screen([swap]).voltages.empty
    assert ac.after(fs.Contingency("both", close=2)).voltages["magnitude"][2] > 1.001


def test_a_unit_that_stays_at_its_limit_does_so_in_a_new_model_of_the_network():
    """Alone, the grid after the outage would leave unit 2 inside its limits."""
    case = small_case([(1, 2, 0.1), (1, 2, 0.1)], {2: 30}, {1: 20, 2: 10})
    case["branch"][:, BR_B], case["gen"][1, [QMIN, QMAX]] = 0.4, (-28, 50)
    after = fs.ACModel(case, reactive_limits=True).after(1)
    assert after.voltages["magnitude"][2] < 0.999
    again = fs.ACModel(after.network, reactive_limits=True)
    assert_allclose(again.voltages, after.voltages, atol=1e-8)


def test_a_voltage_was_violated_before_only_on_the_same_side():
    case = small_case([(1, 2, 0.01), (1, 2, 0.4), (1, 2, 5)], {2: 80}, {1: 80}, rating=999)
    case["gen"][0, VG], case["bus"][1, [QD, VMIN, VMAX]] = 1.06, (25, 0.95, 1.04)
    rows = fs.ACModel(case).screen().voltages.query("bus == 2").set_index("contingency")
    assert rows["limit"].to_dict() == {1: 0.95, 2: 1.04, 3: 1.04}
    assert rows["violated_before"].tolist() == [False, True, True]


@pytest.mark.parametrize("model", [fs.DCModel, fs.ACModel])
def test_a_flow_was_overloaded_before_only_in_the_same_direction(model):
    case = star({2: 100, 3: 0}, {1: 20, 2: 180}, rating=[0, 50])
    events = [fs.Contingency("reversed", (), 2), fs.Contingency("more", injections={2: 5})]
    found = model(case).screen(events, **_in_mw(model)).violations
    assert found["flow"].tolist() == pytest.approx([-100, 85])
    assert found["overloaded_before"].tolist() == [False, True]


def test_an_ac_estimate_does_not_depend_on_the_direction_of_the_lost_line():
    flows = []
    for lost in ((1, 3, 0.1), (3, 1, 0.1)):
        case = small_case([(1, 2, 0.1), (2, 3, 0.1), lost], {3: 150}, {1: 150})
        case["branch"][:, BR_R] = 0.03
        flows.append(fs.ACModel(case).constraint_flows(fs.Constraint("a", {2: 1}, outage=3)).item())
    assert flows[0] == pytest.approx(flows[1], abs=1e-8)


@pytest.mark.parametrize("exact", [False, True])
def test_an_ac_critical_list_can_measure_mva(exact):
    """Each of two lines has 30 MW and 40 MVAr, and alone 60 and 80."""
    case = small_case([(1, 2, 0.001)] * 2, {2: 60}, {1: 60}, rating=48)
    case["bus"][1, QD] = 80
    ac = fs.ACModel(case)
    assert ac.critical(1) == []
    assert [each.name for each in ac.critical(1, measure="mva")] == ["branch 1", "branch 2"]
    case["branch"][:, RATE_A] = 70
    ac = fs.ACModel(case)
    assert ac.critical(1, (), [1], exact=exact) == []
    found = ac.critical(1, (), [1], exact=exact, measure="mva")
    assert [each.name for each in found] == ["branch 2 | outage 1"]


@pytest.mark.parametrize("model", [fs.DCModel, fs.ACModel])
def test_a_list_may_mix_branches_and_contingencies(model):
    net = fs.read_case("case39")
    tower = fs.Contingency("tower", [23, 24])
    found = model(net).screen([35, 28, tower]).violations
    alone = model(net).screen([fs.Contingency(35, 35), fs.Contingency(28, 28), tower]).violations
    pd.testing.assert_frame_equal(found, alone)
    assert found["contingency"].unique().tolist() == [35, 28, "tower"]
    names = net.named(found).groupby("contingency", sort=False)["contingency_name"].first()
    assert names[35] == "21 - 22 345 kV ckt 1"


def test_a_constraint_keeps_its_whole_contingency_when_copied():
    change = fs.Contingency("event", 3, 2, dc_lines=1, close=4, injections={5: -10.0})
    flowgate = fs.Constraint("gate", {1: 1.0}, 50, change)
    assert (flowgate.outage, flowgate.generator_outage) == ((3,), (2,))
    for copy in (pickle.loads(pickle.dumps(flowgate)), dataclasses.replace(flowgate, limit=50)):
        assert copy == flowgate
        assert copy.contingency == change
    assert fs.Constraint("gate", {1: 1.0}).contingency is None
    assert fs.Constraint("gate", {1: 1.0}, outage=[3, 4]).contingency.branches == (3, 4)


STUDIES = {
    "flows": lambda net, event: fs.DCModel(net).flows(outage=event),
    "lodf": lambda net, event: fs.DCModel(net).lodf(outage=event),
    "dc.after": lambda net, event: fs.DCModel(net).after(event),
    "ac.after": lambda net, event: fs.ACModel(net).after(event),
    "flowgate": lambda net, event: fs.DCModel(net).loadings(fs.Constraint("a", {1: 1}, 9, event)),
    "dc.screen": lambda net, event: fs.DCModel(net).screen([1, event]),
    "ac.screen": lambda net, event: fs.ACModel(net).screen([1, event]),
    "critical": lambda net, event: fs.DCModel(net).critical(contingencies=[event]),
    "headroom": lambda net, event: fs.DCModel(net).headroom(contingencies=[event]),
    "dispatch": lambda net, event: fs.dispatch(net, contingencies=[event]),
}


@pytest.mark.parametrize("study", STUDIES)
@pytest.mark.parametrize(
    "field", ["branches", "generators", "buses", "dc_lines", "close", "injections", "reactive"]
)
def test_a_change_that_names_what_the_case_lacks_is_named_in_the_error(study, field):
    lacking = {77: 1.0} if field in ("injections", "reactive") else [77]
    with pytest.raises(fs.InputError, match=r"storm.*77"):
        STUDIES[study](fs.read_case("case9"), fs.Contingency("storm", **{field: lacking}))


@pytest.mark.filterwarnings("ignore:.*trips a generator at the slack")
@pytest.mark.parametrize("model", [fs.DCModel, fs.ACModel])
def test_the_slacks_unit_can_trip_as_the_second_of_two_outages(model):
    case = star({3: 90, 4: 10}, {1: 60, 2: 40}, rating=1)
    found = model(case).after(3).screen([fs.Contingency("unit", generators=[1])])
    assert abs(by_branch(found)[2]) == pytest.approx(10, rel=0.01)
    assert 1 not in by_branch(found)
