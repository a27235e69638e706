"""`Screening.changes`: the same branch is found whatever its row, direction and id."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from pypower.idx_brch import BR_R, BR_X, RATE_A, RATE_C, SHIFT, TAP

import fastsens as fs
from tests.dc.test_remedial_actions import rated
from tests.grids import SEEDS, SLACKS, small_case
from tests.law import situations


def shuffled(case, seed):
    """With its rows in another order, and the lines turned round. Also the old row of each."""
    random = np.random.default_rng(seed)
    order = random.permutation(len(case["branch"]))
    branch = case["branch"][order]
    is_line = (branch[:, TAP] == 0) & (branch[:, SHIFT] == 0)
    branch[is_line, :2] = random.permuted(branch[is_line, :2], axis=1)
    return case | {"branch": branch, "bus": random.permutation(case["bus"])}, order + 1


def worst_loadings(screen):
    return screen.worst.set_index("branch")["loading"]


@settings(max_examples=12)
@given(SEEDS, SLACKS)
@pytest.mark.filterwarnings("ignore::fastsens.FastsensWarning")
def test_the_statuses_follow_the_loadings_in_any_order_of_rows(seed, slack):
    case = rated(seed, 20, odd=False)
    grown = case | {"bus": case["bus"].copy()}
    grown["bus"][seed % 20, 2] += 25
    mixed, old_row = shuffled(grown, seed)
    before, plain, after = (fs.DCModel(own, slack).screen() for own in (case, grown, mixed))
    assert fs.DCModel(shuffled(case, seed)[0], slack).screen().changes(before).empty

    both = pd.concat([worst_loadings(before), worst_loadings(plain)], axis=1, keys=["old", "new"])
    both = both[~(abs(both["old"] - both["new"]) <= 1e-6)]
    is_each = both["old"].isna(), both["new"].isna(), both["new"] > both["old"]
    expected = pd.Series(np.select(is_each, ["new", "gone", "worse"], "better"), both.index)
    table = after.changes(before)
    table.index = old_row[table.index.to_numpy(int) - 1]
    assert table["status"].to_dict() == expected.to_dict()
    assert table["loading"].tolist() == pytest.approx(both["new"][table.index], nan_ok=True)
    assert table["loading_before"].tolist() == pytest.approx(both["old"][table.index], nan_ok=True)


@pytest.mark.parametrize("kind", ["n-1", "n-2", "list", "AC", "periods"])
@pytest.mark.filterwarnings("ignore::fastsens.FastsensWarning")
def test_every_kind_of_screen_can_be_compared(kind):
    case = situations.random_grid(2)
    case["branch"][:, [RATE_A, RATE_C]] /= 4
    events = [fs.Contingency(name, **parts) for name, parts in situations.CHANGES.items()]
    interface = fs.Constraint("north", {1: 1, 10: -1}, 1)

    def screen(net):
        if kind == "AC":
            return fs.ACModel(net).screen(constraints=interface)
        hours = pd.DataFrame([net.injections, net.injections * 1.1]) if kind == "periods" else None
        listed = {"n-2": kind, "list": events}.get(kind, "n-1")
        return fs.DCModel(net).screen(listed, constraints=interface, injections=hours)

    net = fs.read_case(case)
    grown = net.add(generators=pd.DataFrame({"bus": [6], "output": [30]}))
    before, after = screen(net), screen(grown)
    there, back = after.changes(before), before.changes(after)
    opposite = {"new": "gone", "gone": "new", "worse": "better", "better": "worse"}
    assert len(there) > 3
    assert there["status"].map(opposite).to_dict() == back["status"].to_dict()
    stays = there[there["status"] != "gone"]
    worst = after.worst.set_index("branch").loc[stays.index]
    assert stays["contingency"].tolist() == worst["contingency"].tolist()
    assert len(grown.named(there)) == len(there)


def parallel(*circuits):
    """Each is (x, rating), between buses 1 and 2."""
    case = small_case(
        [(1, 2, x) for x, _ in circuits], {2: 90}, {1: 90}, [mw for _, mw in circuits]
    )
    case["branch"][:, BR_R] = case["branch"][:, BR_X] / 10
    return case


def screened(case, threshold=1.0):
    return fs.DCModel(case).screen(threshold=threshold)


def test_parallel_circuits_are_matched_by_their_ids_or_else_their_data():
    weak, strong, new = (0.2, 40), (0.1, 80), (0.05, 200)
    before = screened(parallel(weak, strong))
    table = screened(parallel(new, strong, weak)).changes(before)
    assert table["status"].to_dict() == {3: "gone", 2: "gone"}
    assert table["contingency"].to_dict() == {3: 2, 2: 3}
    with_ids = screened(parallel(weak, strong) | {"circuit": ["A", "B"]})
    replaced = screened(parallel(strong, weak) | {"circuit": ["b ", "C"]})
    assert replaced.changes(with_ids)["status"].to_dict() == {2: "new", (1, 2, "A"): "gone"}


def test_a_lower_threshold_gives_the_loadings_on_both_sides():
    before, after = (screened(parallel((0.1, mw), (0.1, 200)), 0) for mw in (100, 60))
    table = after.changes(before, threshold=1)
    assert table.loc[1].tolist() == [pytest.approx(0.9), pytest.approx(1.5), 2, "new"]
    assert len(table) == 1
    assert after.changes(before)["status"].tolist() == ["worse"]


def test_a_split_bus_keeps_its_branches(public):
    net = public("case39")
    split = fs.DCModel(net.split_bus(16, [26, 27]))
    assert split.screen(range(1, 47)).changes(fs.DCModel(net).screen()).empty


def test_what_one_screen_did_not_see_is_named(public):
    dc = fs.DCModel(public("case39"))
    with pytest.warns(fs.FastsensWarning, match="gone only because that has no limit"):
        dc.screen(monitored=[1]).changes(dc.screen())
    other = fs.DCModel(public("case30")).screen()
    with pytest.warns(
        fs.FastsensWarning, match="branches with the same ends and circuit|gone only"
    ):
        other.changes(dc.screen())
    with pytest.raises(fs.InputError, match="before must be a Screening"):
        dc.screen().changes(dc)
