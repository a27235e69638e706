"""AC periods, against PYPOWER, finite differences, and the model of each period."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pypower.idx_brch import PF, PT, QF
from pypower.idx_bus import QD, VA, VM
from pypower.idx_gen import QMAX, QMIN

import fastsens as fs
from fastsens import memory
from fastsens.ac.periods import solutions, solve
from fastsens_cases import synthetic_grid
from tests import exact
from tests.ac.controlled_grids import controlled_case
from tests.ac.pypower_results import pypower
from tests.contingency.screens import QUIET
from tests.grids import small_case
from tests.patches import changed

pytestmark = QUIET


def hours(ac, count, seed=0, lowest=0.6):
    """The model's own state, at a level for each hour and with noise by bus."""
    random, buses = np.random.default_rng(seed), ac.network.buses
    level = random.uniform(lowest, 1, (count, 1))
    scale = level * random.normal(1, 0.02, (count, len(buses)))
    labels = pd.date_range("2030-01-01", periods=count, freq="h", name="hour")
    mw = pd.DataFrame(scale * ac.injections.to_numpy(), labels, buses.index)
    return mw, pd.DataFrame(scale * buses["reactive_load"].to_numpy(), labels, buses.index)


def assert_as_each_model(net, slack, mw, mvar, **options):
    year = fs.ACModel(net, slack, **options).periods(mw, mvar)
    factors, flows = year.loss_factors(), year.flows(end="to", measure="mvar")
    for hour in mw.index:
        try:
            one = fs.ACModel(net, slack, mw.loc[hour], reactive_load=mvar.loc[hour], **options)
        except fs.ConvergenceError:
            assert hour in year.unsolved
            continue
        assert_allclose(year.magnitudes.loc[hour], one.voltages["magnitude"], rtol=0, atol=1e-7)
        assert_allclose(year.angles.loc[hour], one.voltages["angle"], rtol=0, atol=1e-5)
        assert_allclose(flows.loc[hour], one.flows(end="to", measure="mvar"), rtol=0, atol=1e-4)
        assert_allclose(factors.loc[hour], one.loss_factors(), rtol=0, atol=1e-7)
        assert year.losses[hour] == pytest.approx(one.losses, abs=1e-5)
    return year


@pytest.mark.parametrize("name", ["case30", "case89pegase", "case118", "case1354pegase"])
def test_each_period_is_that_of_pypower(public, name):
    ac = fs.ACModel(public(name))
    mw, mvar = hours(ac, 40)
    year, case = ac.periods(mw, mvar), public(name).to_dict()
    own = exact.injections(case) + case["bus"][:, 4]
    assert year.unsolved == ()
    for hour in mw.index[::5]:
        case["bus"][:, QD] = mvar.loc[hour]
        solved = pypower(case, (mw.loc[hour] - own).to_numpy())
        bus, branch = solved["bus"], solved["branch"]
        assert_allclose(year.magnitudes.loc[hour], bus[:, VM], rtol=0, atol=1e-8)
        assert_allclose(year.angles.loc[hour], bus[:, VA], rtol=0, atol=1e-6)
        assert_allclose(year.flows().loc[hour], branch[:, PF], rtol=0, atol=1e-5)
        assert_allclose(year.flows([3, 1], end="to").loc[hour], -branch[[2, 0], PT], atol=1e-5)
        mva = np.hypot(branch[:, PF], branch[:, QF])
        assert_allclose(year.flows(measure="mva").loc[hour], mva, rtol=0, atol=1e-5)
        assert year.losses[hour] == pytest.approx(branch[:, [PF, PT]].sum(), abs=1e-5)


@pytest.mark.parametrize("distributed", [False, True])
def test_a_loss_factor_is_the_change_in_losses_for_one_more_megawatt(public, distributed):
    ac = fs.ACModel(
        public("case118"), "generation" if distributed else None, distributed=distributed
    )
    mw, mvar = hours(ac, 20)
    factors = ac.periods(mw, mvar).loss_factors(buses := [1, 41, 89])
    for bus in buses:
        step = pd.Series(0.5 * (mw.columns == bus), mw.columns)
        more, less = (ac.periods(mw + sign * step, mvar).losses for sign in (1, -1))
        assert_allclose(factors[bus], more - less, rtol=0, atol=2e-6)


@settings(max_examples=settings().max_examples // 4)
@given(
    st.integers(0, 10**6),
    st.sampled_from([None, "load", "generation"]),
    st.sampled_from([False, True, "reversible"]),
    st.booleans(),
)
def test_each_period_equals_its_own_model(seed, slack, limits, distributed):
    random = np.random.default_rng(seed)
    case = synthetic_grid(int(random.integers(12, 50)), seed)
    supplied = pypower(case)["gen"][:, 2]
    case["gen"][:, QMIN] = supplied - random.uniform(1, 20, len(supplied))
    case["gen"][:, QMAX] = supplied + random.uniform(-1, 6, len(supplied))
    mw, mvar = hours(fs.ACModel(case), 5, seed)
    assert_as_each_model(case, slack, mw, mvar, reactive_limits=limits, distributed=distributed)


@pytest.mark.parametrize("slack", [None, "load"])
@pytest.mark.parametrize("distributed", [False, True])
def test_each_island_balances_itself(slack, distributed):
    lines = [(1, 2, 0.1), (2, 3, 0.1), (1, 3, 0.2), (4, 5, 0.1), (5, 6, 0.2), (4, 6, 0.1)]
    case = small_case(lines, load={2: 60, 3: 30, 5: 40, 6: 20}, generation={1: 95, 4: 55})
    case["branch"][:, 2], case["bus"][:, QD] = 0.02, 5
    mw, mvar = hours(fs.ACModel(case), 20)
    assert_as_each_model(case, slack, mw, mvar, distributed=distributed)


def test_a_period_with_no_solution_is_listed_and_spoils_no_other(public):
    net = public("case39")
    mw, mvar = hours(fs.ACModel(net), 9)
    mw.iloc[[2, 4, 5, 6]] *= 8
    with pytest.warns(fs.FastsensWarning, match="in period 2030-01-01 02:00:00, .* no solution"):
        year = assert_as_each_model(net, None, mw, mvar)
    assert year.unsolved == tuple(mw.index[[2, 4, 5, 6]])
    assert repr(year) == "<ACPeriods of case39: 9 periods, 4 unsolved>"
    for table in (year.magnitudes, year.angles, year.flows(), year.loss_factors(), year.losses):
        assert (mw.index.isin(year.unsolved) == np.isnan(table).to_numpy().reshape(9, -1).T).all()


def test_a_long_run_with_no_solution_is_searched_less_and_says_so(public):
    ac = fs.ACModel(public("case9"))
    mw, mvar = hours(ac, 30)
    mw.iloc[:24] *= 10
    with pytest.warns(fs.FastsensWarning) as said:
        year = ac.periods(mw, mvar)
    assert "shorter than an ACModel's" in str(said[0].message)
    assert "likewise in 15 more" in str(said[0].message)
    assert year.unsolved == tuple(mw.index[:24])


def test_hardly_any_period_needs_a_power_flow_of_its_own(public):
    ac, alone, original = fs.ACModel(public("case1354pegase")), [], solve._Work.alone
    with changed(solve._Work, alone=lambda *given: alone.append(1) or original(*given)):
        assert ac.periods(*hours(ac, 100)).unsolved == ()
    assert not alone


def test_threads_and_the_layout_of_the_tables_change_nothing(public):
    mw, mvar = hours(one := fs.ACModel(public("case57"), threads=1), 70)
    seen = []
    with changed(solutions, _FEWEST_IN_A_GROUP=20, _CELLS_IN_A_GROUP=0):
        whole = one.periods(mw, mvar)
        year = fs.ACModel(public("case57"), threads=3).periods(
            mw.iloc[:, ::-1], mvar.loc[:, mvar.any()], progress=lambda *step: seen.append(step)
        )
        pd.testing.assert_frame_equal(year.loss_factors(), whole.loss_factors(), atol=1e-12)
    pd.testing.assert_frame_equal(year.magnitudes, whole.magnitudes, atol=1e-12)
    assert seen == sorted(seen)
    assert seen[-1] == (70, 70)


def test_a_bus_that_is_left_out_keeps_its_reactive_load(public):
    case = public("case30").to_dict()
    ac = fs.ACModel(case, reactive_load={7: 40})
    mw, _ = hours(ac, 3)
    by_hour = fs.ACModel(case).periods(mw, pd.DataFrame({7: 40.0}, mw.index))
    for year in (ac.periods(mw), fs.ACModel(case).periods(mw, {7: 40})):
        assert_allclose(year.magnitudes, by_hour.magnitudes, rtol=0, atol=1e-9)
    after = ac.after(10).voltages["magnitude"]
    case["bus"][6, QD] = 40
    assert_allclose(ac.voltages["magnitude"], pypower(case)["bus"][:, VM], rtol=0, atol=1e-9)
    assert_allclose(after, fs.ACModel(case).after(10).voltages["magnitude"], rtol=0, atol=1e-9)


def test_periods_after_an_outage_are_those_of_its_network(public):
    after = fs.ACModel(public("case39")).after(3)
    mw, mvar = hours(after, 4, lowest=0.9)
    year = assert_as_each_model(after.network, None, mw, mvar)
    assert_allclose(after.periods(mw, mvar).flows(), year.flows(), rtol=0, atol=1e-5)


@pytest.mark.parametrize("study", ["periods", "screen"])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda mw, mvar: (mw, mvar[1:]), "reactive_load lacks period 2030-01-01 00:00"),
        (lambda mw, mvar: (mw[:2], mvar), "injections lack period 2030-01-01 02:00"),
        (lambda mw, mvar: (mw, mvar[::-1]), "same order.* 2030-01-01 00:00"),
        (lambda mw, mvar: (mw.replace(mw.iat[1, 4], np.nan), mvar), "bus 5 .* 2030-01-01 01:00"),
        (
            lambda mw, mvar: (mw, mvar.astype(object).replace(mvar.iat[2, 6], "")),
            "reactive_load: bus 7 has no finite number in period 2030-01-01 02:00",
        ),
        (lambda mw, mvar: (mw, mvar.rename(columns={3: 77})), "reactive_load: .*bus 77"),
        (lambda mw, mvar: (mw.rename(columns={3: 77}), mvar), "injections: .*bus 77"),
        (lambda mw, mvar: (mw[:0], None), "there is no period"),
        (lambda mw, mvar: (mw.to_numpy(), None), "not ndarray"),
    ],
)
def test_a_fault_in_the_tables_is_named(public, study, spoil, message):
    ac = fs.ACModel(public("case9"))
    mw, mvar = spoil(*hours(ac, 3))
    with pytest.raises(fs.InputError, match=message):
        getattr(ac, study)(injections=mw, reactive_load=mvar)


def test_memory_beyond_the_result_does_not_grow_and_too_much_is_refused(public):
    ac, beyond = fs.ACModel(public("case1354pegase"), threads=1), []
    for count in (20, 300, 1200):
        mw, mvar = hours(ac, count)
        tracemalloc.start()
        ac.periods(mw, mvar)
        beyond.append(tracemalloc.get_traced_memory()[1] - 16 * mw.size)
        tracemalloc.stop()
    assert beyond[2] < 1.1 * beyond[1] + 2**23
    with (
        changed(memory, available_bytes=lambda: 10**6, _ALWAYS_FITS=0),
        pytest.raises(fs.TooLargeError, match="1,200 periods at 1,354 buses needs 26 MB"),
    ):
        ac.periods(mw, mvar)


@pytest.mark.parametrize("worst", [False, True])
@pytest.mark.parametrize("options", [{}, {"reactive_limits": "reversible", "distributed": True}])
def test_the_screen_of_each_period_is_that_of_its_own_model(public, options, worst):
    net, gate = public("case30"), fs.Constraint("gate", {3: 1.0}, limit=1, outage=1)
    ac = fs.ACModel(net, "load", **options)
    mw, mvar = hours(ac, 4, lowest=0.9)
    mw.iloc[1] *= 20
    with pytest.warns(fs.FastsensWarning, match="in period 2030-01-01 01:00:00 the AC power flow"):
        found = ac.screen("n-1", 0.8, [gate], injections=mw, reactive_load=mvar, worst=worst)
    assert found.unsolved_periods == (mw.index[1],)
    assert found.base_flows.iloc[1].isna().all()
    for hour in mw.index.delete(1):
        one = fs.ACModel(net, "load", mw.loc[hour], reactive_load=mvar.loc[hour], **options)
        own = one.screen("n-1", 0.8, [gate], worst=worst)
        for name in ("violations", "voltages", "islanding"):
            table = getattr(found, name)
            table = table[table["period"] == hour].drop(columns="period").reset_index(drop=True)
            assert len(table)
            pd.testing.assert_frame_equal(table, getattr(own, name))
        assert_allclose(found.base_voltages.loc[hour], own.base_voltages)
    top = found.worst.iloc[0]
    assert top["base_flow"] == found.base_flows.loc[top["period"], top["branch"]]
    alone = ac.screen(
        "n-1", 0.8, [gate], injections=mw.iloc[-1], reactive_load=mvar.iloc[-1], worst=worst
    )
    pd.testing.assert_frame_equal(alone.violations, own.violations)


def test_a_screen_in_which_no_period_has_a_solution_has_empty_tables(public):
    ac = fs.ACModel(public("case9"))
    with pytest.warns(fs.FastsensWarning, match="no solution"):
        found = ac.screen(injections=20 * hours(ac, 2)[0])
    assert len(found.unsolved_periods) == 2
    assert found.violations.empty
    assert list(found.voltages)[-1] == "period"


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("controls", [True, ["shunts"], ["taps", "phase_shifters"]])
def test_controls_act_in_each_period_from_the_settings_of_the_case(seed, controls):
    net, limits = fs.read_case(controlled_case(seed)), [False, True, "reversible"][seed % 3]
    mw, mvar = hours(fs.ACModel(net), 3, seed)
    assert_as_each_model(net, "generation", mw, mvar, reactive_limits=limits, controls=controls)
