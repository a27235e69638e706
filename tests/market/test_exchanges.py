"""The flow-based domain against the case solved again with other exchanges, and with none."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from pypower.idx_brch import BR_STATUS, RATE_A, RATE_C, SHIFT
from pypower.idx_bus import BUS_AREA, PD, ZONE
from pypower.idx_gen import PG

import fastsens as fs
from tests import exact
from tests.dc.transfers.test_limits import BASE_CASE, key_after
from tests.events import as_load, case_with_spares, random_events, solved_after
from tests.grids import ANY_REFERENCE, SEEDS, small_case

pytestmark = ANY_REFERENCE
few = settings(max_examples=max(1, settings().max_examples // 10))
flow_based = fs.market.flow_based


def dc_line(start, end, mw, loss=0):
    return [start, end, 1, mw, 0, 0, 0, 1, 1, -999, 999, 0, 0, 0, 0, loss, 0]


def with_areas(case, areas, lines=()):
    case["bus"][:, BUS_AREA] = areas
    return case | ({"dcline": np.array(lines, float)} if lines else {})


def triangle(lines=()):
    """A bus in each area. They export 300, 0 and -300 MW."""
    ends = [(1, 2, 0.1), (2, 3, 0.1), (1, 3, 0.1)]
    case = small_case(ends, {1: 100, 2: 100, 3: 400}, {1: 400, 2: 100, 3: 100}, 500)
    return with_areas(case, [1, 2, 3], lines)


def square(areas=(1, 1, 2, 2)):
    """The west makes 250 MW at bus 1 and uses 200. The east makes 250 at bus 3 and uses 300."""
    ends = [(1, 2, 0.1), (2, 3, 0.1), (3, 4, 0.1), (4, 1, 0.1)]
    return with_areas(small_case(ends, {2: 200, 4: 300}, {1: 250, 3: 250}, 400), areas)


KEYS = [fs.Group("west", {1: 1}), fs.Group("east", {3: 1})]


@pytest.mark.parametrize("slack", [1, 2, 3, "load"])
def test_a_region_takes_out_only_its_own_exchanges(slack):
    domain = flow_based(fs.DCModel(triangle(), slack), {1: "a", 2: "b"})
    assert_allclose(domain.net_positions, [100, -100])
    f0 = np.array([100 / 3, 400 / 3, 500 / 3])
    assert_allclose(domain.constraints["ram"][::2], 450 - f0)
    assert_allclose(domain.f0_all, 0, atol=1e-9)


@pytest.mark.parametrize(("loss", "exports"), [(0, [300, 0, -300]), (10, [305, 0, -305])])
def test_a_net_position_counts_a_dc_line_with_half_of_its_losses(loss, exports):
    net = fs.read_case(triangle([dc_line(1, 3, 200, loss)]))
    domain = flow_based(fs.DCModel(net), net.groups())
    assert_allclose(domain.net_positions, exports, atol=1e-9)
    assert_allclose(domain.f0_all, 0, atol=1e-9)


def test_a_weak_tie_is_kept_but_not_after_its_own_outage():
    ends = [(1, 2, 0.01), (1, 2, 0.25), (1, 2, 0.01), (2, 3, 0.1)]
    net = fs.read_case(with_areas(small_case(ends, {3: 50}, {1: 40, 2: 10}, 40), [1, 2, 2]))
    rows = flow_based(fs.DCModel(net), net.groups(), [1, 2]).constraints.xs(1, level="direction")
    kept = {(branch, 0 if pd.isna(lost) else lost) for branch, lost in rows.index}
    assert kept == {(1, 0), (2, 0), (3, 0), (2, 1), (3, 1), (1, 2), (3, 2)}


def test_zones_exchange_through_a_bus_with_no_zone_and_no_power():
    ends = [(1, 3, 0.5), (3, 2, 0.5), (1, 2, 0.01), (2, 4, 0.1)]
    case = small_case(ends, {2: 100}, {1: 90, 2: 10}, 200)
    domain = flow_based(fs.DCModel(case), {1: "a", 2: "b"})
    assert_allclose(domain.net_positions, [90, -90])
    assert set(domain.ptdf.index.get_level_values("branch")) == {1, 2, 3}


def by_zone_column():
    case = square([1, 1, 1, 1])
    case["bus"][:, ZONE] = [1, 1, 2, 2]
    return case


@pytest.mark.parametrize(
    ("case", "zones", "weights"),
    [
        (square(), KEYS, None),
        (by_zone_column(), KEYS, None),
        (square(), [fs.Group("west", {2: 1}), fs.Group("east", {4: 1})], None),
        (square([1] * 4), [fs.Group("west", {1: 1, 2: 0}), fs.Group("east", {3: 1, 4: 0})], None),
        (square([1] * 4), {1: "west", 2: "west", 3: "east", 4: "east"}, {1: 5, 4: 2}),
    ],
    ids=["areas", "zones", "keys of load", "weights of 0", "labels and weights"],
)
def test_a_zones_buses_are_more_than_its_key(case, zones, weights):
    domain = flow_based(fs.DCModel(case), zones, weights=weights)
    assert domain.net_positions.to_dict() == pytest.approx({"west": 50, "east": -50})
    assert domain.zones.tolist() == ["west", "west", "east", "east"]


def test_weights_are_the_key():
    dc = fs.DCModel(square())
    domain = flow_based(dc, dc.network.groups(), weights={1: 3, 2: 1, 4: 2})
    expected = dc.ptdf() @ np.array([[0.75, 0], [0.25, 0], [0, 0], [0, 1]])
    assert_allclose(domain.ptdf[::2], expected, atol=1e-12)


def test_a_key_whose_zone_is_in_doubt_is_named():
    with pytest.warns(fs.FastsensWarning, match="zone 'west', 'east' is only a shift key"):
        assert flow_based(fs.DCModel(square([1] * 4)), KEYS).zones.index.tolist() == [1, 3]


@pytest.mark.parametrize(
    ("weights", "message"),
    [({1: 1}, "zone 'b' has no weight"), ({1: 1, 2: 1, 3: 1}, "bus 3 has weight but no zone")],
)
def test_faulty_weights_are_named(weights, message):
    with pytest.raises(fs.InputError, match=message):
        flow_based(fs.DCModel(triangle()), {1: "a", 2: "b"}, weights=weights)


def four_areas(seed):
    """One balanced island with a lossy DC line, spare branches and a phase shifter."""
    while exact.islands(case := case_with_spares(seed)).any():
        seed += 1
    random = np.random.default_rng(seed)
    case["bus"][:, BUS_AREA] = random.permutation(np.arange(14) % 4 + 1)
    case["bus"][:, PD] += 1
    case["branch"][random.integers(len(case["branch"])), SHIFT] = 2
    case["gen"][:, PG] *= as_load(case)["bus"][:, PD].sum() / case["gen"][:, PG].sum()
    return case


def rows_of(domain, event):
    """Which rows are after this event and along their branch, and those branches' positions."""
    rows = domain.ptdf.index.to_frame(index=False).fillna({"contingency": BASE_CASE.name})
    chosen = ((rows["contingency"] == event.name) & (rows["direction"] == 1)).to_numpy()
    return chosen, rows["branch"][chosen].to_numpy(int) - 1


SLACKS = [None, 7, "load", "generation", fs.Group("some", {3: 1, 9: 2})]


@few
@given(SEEDS)
def test_f0_and_f0_all_are_the_flows_of_the_case_without_those_exchanges(seed):
    case = four_areas(seed)
    net, area = fs.read_case(case), case["bus"][:, BUS_AREA]
    groups = [area_group(case, k) for k in range(1, 5)]
    slack, count = [None, 7, "load", "generation"][seed % 4], 2 + seed % 3
    events = random_events(case, seed, 5)
    domain = flow_based(fs.DCModel(net, slack), net.buses["area"][area <= count], events, cutoff=0)
    assert domain.net_positions.sum() == pytest.approx(0, abs=1e-9)

    ends = case["dcline"][0, :2].astype(int) - 1
    is_border = area[ends[0]] != area[ends[1]]
    at_ends = np.zeros(14)
    at_ends[ends] = np.array([-12, 11]) * is_border
    exports = np.bincount(area.astype(int), exact.injections(as_load(case)) - at_ends)[1:]
    for event in [BASE_CASE, *events]:
        factors, flows, cut = solved_after(case, slack, event)
        keys = np.nan_to_num([key_after(case, group, event, cut) for group in groups]).T
        runs = not (event.dc_lines or cut[ends].any() or np.isin(ends + 1, event.buses).any())
        chosen, branches = rows_of(domain, event)
        for f0, taken_out in (
            (domain.constraints["f0"], keys[:, :count] @ domain.net_positions),
            (domain.f0_all, keys @ exports + at_ends * runs),
        ):
            expected = flows - np.nan_to_num(factors) @ taken_out
            assert_allclose(f0[chosen], expected[branches], atol=1e-7)


def area_group(case, number):
    """By generation, or else by load."""
    is_in = case["bus"][:, BUS_AREA] == number
    units = np.flatnonzero(is_in[case["gen"][:, 0].astype(int) - 1])
    by_bus = exact.by_bus(case, PG) if len(units) else case["bus"][:, PD]
    weights = dict(zip((np.flatnonzero(is_in) + 1).tolist(), by_bus[is_in], strict=True))
    return fs.Group(number, weights, generators={k + 1: case["gen"][k, PG] for k in units.tolist()})


def assert_same_margins(domains):
    for domain in domains[1:]:
        assert_frame_equal(domain.constraints, domains[0].constraints, atol=1e-7)
        assert_allclose(domain.f0_all, domains[0].f0_all, atol=1e-7)
        assert_allclose(domain.net_positions, domains[0].net_positions, atol=1e-7)


@few
@given(SEEDS)
def test_the_margins_of_a_balanced_case_are_the_same_for_every_slack(seed):
    case = four_areas(seed)
    dc = fs.DCModel(case)
    meshed = np.setdiff1d(np.flatnonzero(case["branch"][:, BR_STATUS]) + 1, dc.bridges).tolist()
    zones = [area_group(case, k) for k in range(1, 3 + seed % 3)]
    assert_same_margins([flow_based(fs.DCModel(case, s), zones, meshed) for s in SLACKS])
    if meshed:
        after = [flow_based(fs.DCModel(case, s).after(meshed[:1]), zones) for s in SLACKS]
        assert_same_margins(after)
        by_hand = flow_based(fs.DCModel(opened(case, meshed)), zones)
        assert_same_margins([after[0], by_hand])


def opened(case, branches):
    return exact.without(case, branches[:1]) | {"dcline": case["dcline"]}


def test_the_slacks_part_of_an_unbalanced_case_is_in_its_zones_net_position():
    case = square()
    case["bus"][3, PD] += 40
    west, east = (flow_based(fs.DCModel(case, bus), KEYS) for bus in (1, 3))
    assert_allclose([west.net_positions["west"], east.net_positions["west"]], [90, 50])
    assert_allclose(west.constraints["ram"], east.constraints["ram"])  # each slack is a zone's key


def linked(exports=(80, 20, -100), areas=(1, 1, 2, 2, 3, 3, 3)):
    """A ring of areas 1 and 2, and two DC lines to a triangle, which share 3 to 1."""
    ring = [(1, 2, 0.1), (2, 3, 0.2), (3, 4, 0.1), (4, 1, 0.3)]
    ends = [*ring, (5, 6, 0.1), (6, 7, 0.2), (5, 7, 0.1)]
    outputs = dict(zip([1, 3, 5], np.add(exports, [100, 150, 200]), strict=True))
    case = small_case(ends, {2: 100, 4: 150, 7: 200}, outputs, 400)
    lines = [dc_line(2, 6, -0.75 * exports[2]), dc_line(7, 4, 0.25 * exports[2])]
    return with_areas(case, areas, lines)


@pytest.mark.parametrize("slack", [None, "load", {4: 1, 6: 1}])
@pytest.mark.parametrize("exports", [(0, 0, 0), (-30, 70, -40), (10, -60, 50)])
def test_the_domain_of_islands_gives_the_flows_at_other_net_positions(slack, exports):
    net = fs.read_case(linked())
    domain = flow_based(fs.DCModel(net, slack), net.groups(), [1, 5], cutoff=0)
    assert_allclose(domain.net_positions, [80, 20, -100])
    assert_allclose(domain.f0_all, domain.constraints["f0"], atol=1e-9)
    flows = domain.constraints["f0"] + domain.ptdf @ np.array(exports)
    for (branch, lost, sign), flow in flows.items():
        case = exact.without(as_load(linked(exports)), [] if pd.isna(lost) else [lost])
        assert flow == pytest.approx(sign * exact.flows(case)[branch - 1], abs=1e-9)


@pytest.mark.parametrize(
    "zones",
    [[1, 1, 2, 2, 2, 2, 2], [1, 1, 2, 2, None, None, None], [1, 1, None, None, 3, 3, 3]],
    ids=["a zone in both", "an island outside", "a region across"],
)
@pytest.mark.parametrize("are_linked", [True, False])
def test_the_margins_of_islands_are_the_same_for_every_slack(zones, are_linked):
    case, zones = linked(), pd.Series(zones, range(1, 8))
    if not are_linked:
        case = as_load(case)
    models = [fs.DCModel(case, slack) for slack in (None, "load", {4: 1, 6: 1})]
    if zones[5] == 2 and not are_linked:
        with pytest.warns(fs.FastsensWarning, match="zone 2 lies in islands that no DC line joins"):
            flow_based(models[0], zones)
    elif zones[5] == 3 and not are_linked:  # the two zones can exchange nothing
        with pytest.warns(fs.FastsensWarning, match="nothing limits the domain"):
            assert flow_based(models[1], zones, [1, 5]).ptdf.empty
    else:
        assert_same_margins([flow_based(dc, zones, [1, 5]) for dc in models])


@few
@given(SEEDS)
def test_the_rows_as_constraints_have_their_flows_and_phase_shifter_factors(seed):
    case = four_areas(seed)
    case["branch"][:, [RATE_A, RATE_C]] = 100
    dc, events = fs.DCModel(case, "load"), random_events(case, seed, 3)
    gates = fs.Constraint("sum", {1: 1, 2: -1}, 90), fs.Constraint("gate", {3: 1}, 80, events[0])
    study = dc.network.buses["area"], events
    options = {"cutoff": 0, "monitored": fs.Monitored(range(1, 9), gates)}
    domain = flow_based(dc, *study, **options)
    assert_allclose(dc.constraint_flows(domain), domain.constraints["fref"], atol=1e-7)
    assert [each.limit for each in domain] == domain.constraints["fmax"].tolist()
    case["branch"][1, SHIFT] += 1
    turned = flow_based(fs.DCModel(case, "load"), *study, **options)
    moved = turned.constraints["fref"].to_numpy() - domain.constraints["fref"].to_numpy()
    assert_allclose(dc.phase_shifter_factors(domain, [2])[2], moved, atol=1e-7)


def test_some_rows_are_constraints_after_a_round_trip(public):
    dc = fs.DCModel(public("case39"))
    domain = pickle.loads(pickle.dumps(flow_based(dc, dc.network.groups(), "n-1")))
    rows = domain.constraints.nlargest(5, "amr")
    assert_allclose(dc.constraint_flows(domain.as_constraints(rows)), rows["fref"])
    for wrong, message in (
        (domain.ptdf, "some rows of the domain's `constraints`"),
        (rows.rename(index=lambda _: "x", level="branch"), "no branch 'x'"),
        (rows.rename(index=lambda _: "x", level="contingency"), "no contingency 'x'"),
    ):
        with pytest.raises(fs.InputError, match=message):
            domain.as_constraints(wrong)
    with pytest.raises(fs.InputError, match="only a domain that flow_based made"):
        dataclasses.replace(domain, _rows=None).as_constraints()


def test_a_flowgate_whose_outage_changes_nothing_is_a_row_after_each_contingency():
    dc, gate = fs.DCModel(square()), fs.Constraint("gate", {2: 1}, 80, fs.Contingency("none"))
    domain = flow_based(dc, KEYS, [1, 4], monitored=fs.Monitored((), (gate,)))
    assert_allclose(dc.constraint_flows(domain), domain.constraints["fref"], atol=1e-9)
    assert len(domain.constraints) == 6


def test_a_zone_with_only_load_in_another_island_is_named():
    zones = pd.Series([1, 1, 2, 2, 3, 3, 2], range(1, 8))
    with pytest.warns(fs.FastsensWarning, match="zone 2 lies in islands that no DC line joins"):
        flow_based(fs.DCModel(as_load(linked())), zones)
