"""`fastsens compare` and `fastsens relieve`, and free phase shifters in `fastsens dispatch`."""

from pathlib import Path

import pandas as pd
import pytest

import fastsens as fs
from tests.contingency.test_limit_changes import shuffled

pytestmark = pytest.mark.filterwarnings("ignore::fastsens.FastsensWarning")


@pytest.fixture
def planned(run, public):
    """case39 with a plant at bus 19 and its branches in another order, saved as planned.m."""
    added = public("case39").add(generators=pd.DataFrame({"bus": [19], "output": [250]}))
    case = added.to_dict()
    del case["gencost"]
    fs.write_case(shuffled(case, 0)[0], "planned.m")
    return fs.read_case("planned.m")


@pytest.mark.parametrize("flags", ["", "--ac"])
def test_compare_gives_the_changes_of_the_base_case_and_of_the_screens(run, public, planned, flags):
    result = run(f"compare case39 planned.m -o changes.csv {flags}")
    table = pd.read_csv("changes.csv", index_col="branch")
    model = fs.ACModel if flags else fs.DCModel
    expected = model(planned).screen().changes(model(public("case39")).screen())
    after_outages = table[table["contingency"].notna()]
    assert after_outages["status"].to_dict() == expected["status"].to_dict()
    assert after_outages["loading_before"].notna().all()
    (base_case,) = table[table["contingency"].isna()].itertuples()
    assert set(planned.branches.loc[base_case.Index, ["from_bus", "to_bus"]]) == {16, 19}
    assert f"overloads are {(table['status'] == 'new').sum()} new," in result.stdout.splitlines()[0]


def test_the_plants_factor_times_its_mw_is_what_it_adds(run, planned):
    result = run("compare case39 planned.m --bus 19 --cutoff 10% -o changes.csv")
    table, dc = pd.read_csv("changes.csv", index_col="branch"), fs.DCModel(planned)
    assert table["factor"].abs().min() >= 0.1
    assert "left out for a factor under 10.0%" in result.output
    off = fs.DCModel(planned.replace(generators=pd.DataFrame({"output": 249}, [11])))
    for branch, row in table.iterrows():
        lost = [] if pd.isna(row["contingency"]) else [int(row["contingency"])]
        with_plant, without = (abs(own.flows(outage=lost)[branch]) for own in (dc, off))
        assert with_plant - without == pytest.approx(row["factor"], abs=1e-6)
    shown = run("compare case39 planned.m --bus 19 --sink area:1 --contingencies none").output
    assert "base case" in shown
    assert "Factor" in shown


def test_compare_follows_lists_and_flowgates_that_name_branches_by_their_ends(run, planned):
    Path("list.csv").write_text("name,from,to\nwest,16,17\n")
    Path("gates.csv").write_text("name,from,to,limit\nlead,19,16,100\n")
    lists = "--contingencies list.csv --constraints gates.csv"
    run(f"compare case39 planned.m {lists} --bus 19 -o c.csv")
    rows = pd.read_csv("c.csv", index_col="branch").loc["lead"]
    assert rows["factor"].tolist() == pytest.approx([1, 1])
    assert (rows["loading"] - rows["loading_before"]).tolist() == pytest.approx([2.5, 2.5])


@pytest.mark.parametrize("actions", ["open", "split"])
def test_relieve_writes_the_table_of_actions(run, public, actions):
    expected = fs.DCModel(public("case39")).remedial_actions(actions)
    shown = run(f"relieve case39 --actions {actions}").output
    assert f"{(expected['relief'] > 0.005).sum()} of {len(expected)} actions bring relief" in shown
    run(f"relieve case39 --actions {actions} -o actions.csv")
    written = pd.read_csv("actions.csv", index_col="action")
    assert written["relief"].to_dict() == pytest.approx(expected["relief"].to_dict())


def test_relieve_takes_a_list_of_actions_and_a_first_outage(run, public):
    Path("actions.csv").write_text("name,branch\nopen 4,4\n")
    run("relieve case39 --after 35 --contingencies none --actions actions.csv -o judged.csv")
    expected = fs.DCModel(public("case39")).after(35).remedial_actions([4], None)
    assert pd.read_csv("judged.csv")["overload"].tolist() == pytest.approx(expected["overload"])
    assert "no overload" in run("relieve case39 --contingencies none").output


def test_relieve_redispatches(run, public):
    flags = "--after 35 --contingencies none --redispatch --phase-shifters 3=2,4=-1..0"
    shown = run(f"relieve case39 {flags} -o moves.csv --phase-shifts degrees.csv").output
    expected = fs.redispatch(
        fs.DCModel(public("case39")).after(35).network, phase_shifters={3: (-2, 2), 4: (-1, 0)}
    )
    assert f"moving {expected.cost:.1f} MW" in shown
    assert "clears all limits" in shown
    assert pd.read_csv("moves.csv")["move"].tolist() == pytest.approx(expected.moves.tolist())
    assert pd.read_csv("degrees.csv")["branch"].tolist() == [3, 4]
    assert "Still overloaded" in run("relieve case39 --redispatch --ac --generators 1-5").output


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("relieve case39 --redispatch --actions split", "not both"),
        ("relieve case39 --penalty 5", "--penalty needs --redispatch"),
        ("relieve case39 --redispatch --phase-shifters 3", "like 7=-10..15"),
        ("dispatch case5 --phase-shifts a.csv", "needs --phase-shifters"),
        ("compare case39 case39 --cutoff 5%", "need --bus"),
        ("compare case39 case39 --reactive-limits", "needs --ac"),
    ],
)
def test_flags_that_do_not_go_together(run, line, message):
    result = run(line)
    assert result.exit_code == 2
    assert message in result.output
