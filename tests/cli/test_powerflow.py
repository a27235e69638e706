"""`fastsens powerflow`, and the flags of the controls."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pypower.idx_brch import PF, QT
from pypower.idx_bus import VM
from pypower.idx_gen import PG, QG
from scipy.io import savemat

import fastsens as fs
from tests.ac.controlled_grids import controlled_case
from tests.ac.pypower_results import more_loaded_end, pypower


def test_it_prints_what_is_past_its_limits_and_writes_pypowers_solution(run, public):
    text = run("powerflow case30 -o solved.xlsx --branch-table branches.csv").output
    solved = pypower(public("case30").to_dict())
    assert "converges, with 2.444 MW of losses" in text
    assert f"from {solved['bus'][:, VM].min():.4f} per unit at bus 8" in text
    assert "Branches past rating A, in MVA: 1" in text
    assert "the case's own" not in text
    sheets = pd.read_excel("solved.xlsx", None, engine="openpyxl")
    assert list(sheets) == ["buses", "branches", "generators", "controls", "settings"]
    assert_allclose(sheets["buses"]["magnitude"], solved["bus"][:, VM])
    assert_allclose(sheets["generators"][["output", "reactive_output"]], solved["gen"][:, [PG, QG]])
    for table in (sheets["branches"], pd.read_csv("branches.csv")):
        expected = np.column_stack(
            [solved["branch"][:, PF], -solved["branch"][:, QT], more_loaded_end(solved)]
        )
        assert_allclose(table[["from_mw", "to_mvar", "flow"]], expected, atol=1e-6)


def test_it_says_how_far_a_solved_file_is_and_which_units_are_at_a_limit(run):
    assert "saved in the case by at most 4.8e-08 per unit" in run("powerflow case39").output
    assert "1 generator is past an MVAr limit" in run("powerflow case39").output
    assert "Generators at an MVAr limit: 1" in run("powerflow case39 --reactive-limits").output


def test_controls_act_in_the_power_flow_and_in_the_screen(run):
    savemat("grid.mat", {"mpc": (case := controlled_case(3))})
    assert "The case has 9 controls" in run("powerflow grid.mat").output
    text = run("powerflow grid.mat --controls taps,shunts --control-table controls.csv").output
    ac = fs.ACModel(case, controls=["taps", "shunts"])
    moved = (ac.controls["setting"] != ac.controls["setting_before"]).sum()
    assert f"{moved} of 6 controls moved" in text
    assert_allclose(pd.read_csv("controls.csv")["setting"], ac.controls["setting"])

    text = run(
        "screen grid.mat --ac --controls taps,shunts --voltage-change --voltages v.csv"
    ).output
    with pytest.warns(fs.FastsensWarning):
        found = ac.screen()
    rows = pd.read_csv("v.csv")
    assert "--controls phase_shifters,remote" in text
    assert "Change" in text
    assert_allclose(rows["magnitude"], found.voltages["magnitude"])
    assert_allclose(rows["magnitude"] - rows["change"], ac.voltages["magnitude"][rows["bus"]])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("powerflow case9 --controls tap", "'tap' is not all, or a list of shunts, taps"),
        ("powerflow case9 -o all.csv", "all the tables go to an .xlsx workbook"),
        ("powerflow case9 --bus-table a.csv --branch-table a.csv", "a.csv is named twice"),
        ("screen case9 --controls all", "--controls needs --ac"),
    ],
)
def test_a_wrong_flag_is_named(run, line, message):
    result = run(line)
    assert result.exit_code
    assert message in " ".join(result.output.split())
