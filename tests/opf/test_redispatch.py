"""The fewest MW that clear the limits, against an LP on dense factors and the screens."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from pypower.idx_brch import RATE_A, RATE_C
from pypower.idx_gen import PMAX
from scipy.optimize import linprog

import fastsens as fs
from tests.dc.test_remedial_actions import balanced, excesses, rated
from tests.grids import SEEDS, small_case
from tests.law import situations

pytestmark = pytest.mark.filterwarnings("ignore::fastsens.FastsensWarning")
EVENTS = [fs.Contingency(name, **parts) for name, parts in situations.CHANGES.items()]


def with_outputs(net, result):
    return net.replace(generators=result.generation.to_frame("output"))


@pytest.mark.parametrize("slack", ["reference", "weights", "load", "capacity"])
def test_the_moves_are_the_fewest_that_an_lp_on_dense_rows_finds(slack):
    """The limits are set so that a dispatch some way off keeps them, under every kind of change."""
    net, slack = fs.read_case(situations.random_grid(7)), situations.SLACKS[slack]
    start = balanced(fs.DCModel(net, slack)).network
    units, outages = start.generators, [(), *EVENTS]

    def flows(move):
        dc = fs.DCModel(
            start.replace(generators=units.assign(output=units["output"] + move)), slack
        )
        return np.array([dc.flows(outage=outage) for outage in outages])

    secure, now = abs(flows(np.array([-12, 8, 14, -10, 0]))), flows(0)
    ratings = np.array([secure[0], secure[1:].max(axis=0)]) + 1
    net = net.replace(
        branches=pd.DataFrame(ratings.T, net.branches.index, ["rating_a", "rating_c"])
    )
    rows = np.array([(flows(step) - now).ravel() for step in np.eye(5)]).T
    rows, limits = np.hstack([rows, -rows]), ratings[[0] + [1] * len(EVENTS)]
    fewest = linprog(
        np.ones(10),
        np.vstack([rows, -rows]),
        np.append(limits - now, limits + now),
        np.array([[1, 1, 1, 1, 0, -1, -1, -1, -1, 0], [0, 0, 0, 0, 1, 0, 0, 0, 0, -1]]),
        [0, 0],
        [
            (0, room)
            for room in (*(units["max_output"] - units["output"]), *units["output"].clip(0))
        ],
    )
    result = fs.redispatch(net, slack, contingencies=EVENTS, penalty=1e5)
    assert fewest.fun > 5
    assert result.cost == pytest.approx(fewest.fun) == pytest.approx(result.moves.abs().sum())
    assert (result.generation - result.moves).tolist() == pytest.approx(units["output"])
    assert not result.constraints["violation"].any()


@settings(max_examples=6)
@given(SEEDS)
def test_no_limit_gets_worse_and_what_stays_is_reported(seed):
    case = rated(seed, 24, odd=False)
    case["branch"][:, RATE_C] = case["branch"][:, RATE_A]
    net = balanced(fs.DCModel(case, "capacity")).network
    result = fs.redispatch(net, "capacity", contingencies="n-1")
    for asked in (None, "n-1"):
        before, after = (
            excesses(fs.DCModel(own, "capacity"), asked) for own in (net, with_outputs(net, result))
        )
        assert (after <= before.reindex(after.index, fill_value=0) + 2e-3).all()
    assert result.converged
    assert result.constraints["violation"].max() == pytest.approx(after.max(), abs=1e-2)
    assert result.cost <= 2 * 100 * (before.sum() - after.sum()) + 1e-6


def barely_relievable():
    """Branch 1 feeds bus 2. The unit at bus 3 takes only 0.5% of its MW off it."""
    case = small_case(
        [(1, 2, 0.01), (1, 3, 0.01), (3, 2, 1.98)], {2: 100}, {1: 100, 3: 0}, rating=[90, 0, 0]
    )
    case["gen"][1, PMAX] = 5000
    return case


@pytest.mark.filterwarnings("error")
def test_a_limit_that_no_unit_can_relieve_is_named_and_moves_nothing():
    with pytest.warns(fs.FastsensWarning, match=r"leaves branch 1 overloaded, by up to 9\.5 MW"):
        result = fs.redispatch(barely_relievable())
    assert result.cost == 0
    assert repr(result).endswith("0.00 MW moved>")
    with pytest.warns(fs.FastsensWarning, match="by up to 9 MW"):
        assert fs.redispatch(barely_relievable(), penalty=1000).cost == pytest.approx(200)


def test_effectiveness_monitored_and_generators_narrow_it():
    case = barely_relievable()
    assert fs.redispatch(case, penalty=1000, effectiveness=0.02).cost == pytest.approx(0, abs=1e-6)
    assert fs.redispatch(case, penalty=1000, monitored=[2]).cost == 0
    assert fs.redispatch(case, penalty=1000, generators=[1]).cost == 0


def test_a_phase_shifter_goes_before_the_units_and_turns_no_further_than_it_must():
    case = small_case([(1, 2, 0.1), (1, 2, 0.1)], {2: 100}, {1: 100, 2: 0}, rating=[40, 200])
    assert fs.redispatch(case).cost == pytest.approx(40)
    result = fs.redispatch(case, phase_shifters={1: (-20, 20)})
    assert (result.cost, result.phase_shifts[1]) == pytest.approx((0, np.degrees(0.02)))
    assert fs.redispatch(case, phase_shifters={1: (0, np.degrees(0.01))}).cost == pytest.approx(20)


@pytest.mark.filterwarnings("error")
def test_a_unit_outside_its_range_is_not_moved_for_that_alone():
    case = small_case([(1, 2, 0.1)], {2: 100}, {1: 100, 2: 0}, rating=200)
    case["gen"][0, PMAX] = 80
    with pytest.warns(fs.FastsensWarning, match="generator 1 starts up to 20 MW outside"):
        assert fs.redispatch(case).cost == 0
    assert fs.redispatch(case, availability={1: 70}).moves.tolist() == pytest.approx([-30, 30])


@pytest.mark.parametrize("slack", situations.SLACKS)
def test_in_ac_a_secure_case_stays_and_an_overloaded_one_is_cleared(slack):
    net, slack = fs.read_case(situations.random_grid(1)), situations.SLACKS[slack]
    assert fs.redispatch(net, slack, "ac").cost == pytest.approx(0, abs=1e-3)
    flows = fs.ACModel(net, slack, distributed=slack is not None).flows(measure="mva")
    branch = flows[:15].idxmax()
    tight = net.replace(branches=pd.DataFrame({"rating_a": flows[branch] - 3}, [branch]))
    result = fs.redispatch(tight, slack, "ac", measure="mva")
    held = with_outputs(tight, result).replace(buses=result.load.to_frame())
    ends = [fs.ACModel(held).flows(measure="mva", end=end)[branch] for end in ("from", "to")]
    assert result.converged
    assert max(ends) == pytest.approx(flows[branch] - 3, abs=1e-3)


def test_n_minus_1_minus_1_with_an_adjustment_in_between(public):
    first = fs.DCModel(public("case_ACTIVSg200"), "generation").after(60)
    tight = first.network.replace(branches=first.network.branches[["rating_a"]] * 0.8)
    before = excesses(fs.DCModel(tight), "n-1")
    result = fs.redispatch(tight, contingencies="n-1")
    assert excesses(fs.DCModel(with_outputs(tight, result)), "n-1").sum() < before.sum() - 1


@pytest.mark.parametrize(
    ("asked", "error"),
    [
        ({"bids": None}, TypeError),
        ({"losses": {1: 1.0}}, fs.InputError),
        ({"penalty": 0}, fs.InputError),
        ({"generators": [9]}, fs.InputError),
    ],
)
def test_bad_arguments_are_refused(asked, error):
    with pytest.raises(error):
        fs.redispatch(barely_relievable(), **asked)
