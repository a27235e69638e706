"""The published numbers of a dispatch prove it optimal, checked here from outside."""

import numpy as np
import pytest
from hypothesis import example, given, reject, settings
from numpy.testing import assert_allclose
from pypower.idx_gen import PMAX, PMIN
from scipy import sparse

import fastsens as fs
from fastsens.opf.optimizer import lp_qp
from fastsens.opf.optimizer.lp_qp import Program
from tests.grids import SEEDS
from tests.opf.congested_grids import congested
from tests.opf.mixed_options import mixed_study

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(angle limits|not unique|nearly singular|has no solution at this)"
)
NEAR = 1e-3  # MW
CENT = 0.01


def check_units(study, day):
    """Each is paid between its bids just below and above its output, with its ramps' prices."""
    gen, options, cent = study.case["gen"], study.options, CENT * study.money
    ramps = day.ramps.set_index(["interval", "generator"])["shadow_price"]
    assert_allclose(day.ramps["move"].abs(), day.ramps["limit"], atol=NEAR)
    for t, result in enumerate(day.intervals):
        for unit, mw in result.generation.items():
            most = options.get("availability", {}).get(unit, gen[unit - 1, PMAX])
            least, schedule = min(gen[unit - 1, PMIN], most), options.get("self_schedules", {})
            schedule = np.clip(schedule.get(unit, least), least, most)
            below, above = (study.bid(unit, mw + side) for side in (-NEAR, NEAR))
            if mw < schedule + NEAR:
                below = -options["curtailment_penalty"]
            if mw < schedule - NEAR:
                above = options["pricing"].bid_floor if "pricing" in options else below
            price = result.generator_prices[unit]
            price += ramps.get((t + 1, unit), 0) - ramps.get((t, unit), 0)
            assert least - NEAR <= mw <= most + NEAR
            assert mw < least + NEAR or price >= below - cent
            assert mw > most - NEAR or price <= above + cent


def check_limits(study, result):
    """Only a limit that binds has a price, and one that is passed has at least the penalty's."""
    table = result.constraints
    priced = table[table["shadow_price"] != 0]
    assert (priced["flow"].abs() >= priced["limit"].abs() - NEAR).all()
    by_element = elements(table).agg({"violation": "max", "shadow_price": lambda p: p.abs().sum()})
    by_element = by_element[~by_element.index.str.startswith("angle")]
    penalty, run = study.options["penalty"], study.options.get("pricing")
    paid = by_element.loc[by_element["violation"] > NEAR, "shadow_price"]
    assert (paid >= (run.violation_price if run else penalty) - CENT * study.money).all()
    assert (by_element["shadow_price"] <= penalty + CENT * study.money).all()


def check_flows(study, result):
    """No rating is passed in the grid solved again, unless the dispatch says so."""
    net = fs.read_case(study.case)
    net = net.replace(
        generators=result.generation.to_frame("output"),
        buses=(result.load - result.shortage).to_frame("load"),
        dc_lines=result.dc_lines.to_frame() if len(result.dc_lines) else None,
    )
    if (result.dc_lines < 0).any() and (net.dc_lines["loss_rate"] > 0).any():
        return  # in reverse, a case's own rule for losses would make power
    model = fs.ACModel(net) if study.options["losses"] == "ac" else fs.DCModel(net)
    assert_allclose(model.flows(), result.flows, atol=NEAR)
    excess = result.flows.abs() - net.branches["rating_a"]
    for branch, mw in excess[excess > NEAR].items():
        assert result.constraints.loc[f"branch {branch}", "violation"] >= mw - NEAR


def elements(table):
    return table.groupby(table.index.str.replace(r"\| .*", "|", regex=True))


def objective(study, day):
    options, total = study.options, 0
    for result in day.intervals:
        total += (
            result.cost + options["penalty"] * elements(result.constraints)["violation"].max().sum()
        )
        total += options.get("shortage_price", 0) * result.shortage.sum()
    return total


def check_against_more_load(study, day, bus, step=0.02):
    """Since the cost is convex, the LMP lies between its slopes to either side."""
    totals = []
    for sign in (-1, 1):
        load = study.load.copy()
        load.loc[0, bus] += sign * step
        totals.append(objective(study, other := study.run(load=load)))
        assert other.converged
    less, more = np.diff([totals[0], objective(study, day), totals[1]]) / step
    lmp = day.lmp.loc[0, bus]
    # The MW that a limit may be off by, at its price, are the noise of a slope.
    priced = sum(result.constraints["shadow_price"].abs().sum() for result in day.intervals)
    noise = (
        CENT * study.money + (priced + abs(lmp)) * (study.options["losses"] == "ac") * 2e-4 / step
    )
    assert less - noise <= lmp <= more + noise


def check_study(seed):
    study = mixed_study(seed)
    day = study.run()
    assert day.converged
    check_units(study, day)
    for result in day.intervals:
        check_limits(study, result)
        check_flows(study, result)
    if "pricing" in study.options:
        return
    bus = int(study.load.loc[0].idxmax())
    why = day.explain(bus, 0)
    if why.unique:
        explained = why.moves["cost"].sum() + why.violations["cost"].sum()
        assert explained == pytest.approx(why.price["lmp"], abs=CENT * study.money)
    if not study.options.keys() & {"self_schedules", "angle_limits"}:  # which `cost` leaves out
        check_against_more_load(study, day, bus)


@pytest.mark.slow
@settings(max_examples=settings().max_examples // 2)
@given(SEEDS)
@example(354)  # a costly unit must move by a trace
def test_a_dispatch_with_any_options_meets_the_optimality_conditions(seed):
    try:
        check_study(seed)
    except fs.InfeasibleError:
        reject()


@pytest.mark.parametrize("penalty", [1e4, 1e6])
def test_in_an_ac_pricing_run_the_marginal_unit_is_paid_its_bid(penalty):
    case = congested(25, 3, room=0.9)
    result = fs.dispatch(case, contingencies="n-1", pricing=fs.PricingRun(), penalty=penalty)
    free = (result.generation > NEAR) & (result.generation < case["gen"][:, PMAX] - NEAR)
    assert result.converged
    assert free.any()
    assert result.constraints["violation"].any()
    assert_allclose(result.generator_prices[free], case["gencost"][free, 5], atol=CENT)


def test_prices_do_not_depend_on_the_unit_of_money(public):
    case = public("case9").to_dict()
    case["branch"][[4, 7], 5] = 60
    in_millions = case | {"gencost": case["gencost"] * [1, 1, 1, 1, 1e-6, 1e-6, 1e-6]}
    lmp = fs.dispatch(in_millions, losses="none").prices["lmp"] * 1e6
    assert_allclose(lmp, fs.dispatch(case, losses="none").prices["lmp"], atol=1e-4)
    assert np.ptp(lmp) > 1


def test_where_the_interior_point_method_stalls_the_simplex_method_takes_over(monkeypatch):
    def stall(*_):
        raise fs.ConvergenceError("stalled")

    case = congested(25, 1, quadratic=True)
    usual = fs.dispatch(case, losses="none", contingencies="n-1", penalty=1000)
    monkeypatch.setattr(lp_qp, "solve_qp", stall)
    second = fs.dispatch(case, losses="none", contingencies="n-1", penalty=1000)
    assert second.converged
    assert_allclose(second.generator_prices, usual.generator_prices, atol=1e-3)
    assert_allclose(second.generation, usual.generation, atol=1e-3)


def test_a_large_linear_program_that_breaks_its_rows_is_refined():
    """The least x with x[k] ≥ k / 7, from a solution that rounding has left short."""
    program, least = Program(1.0), np.arange(1500) / 7
    columns = program.add_columns(len(least), 1.0, 0.0, np.inf)
    program.add_rows([(columns, sparse.eye_array(len(least)))], least, np.full(len(least), np.inf))
    solved = program.solve()
    refined = program._refined(solved._replace(values=solved.values - 2e-4))
    assert_allclose(refined.values, least, atol=1e-12)
