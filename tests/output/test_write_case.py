"""What holds for every format, and MATPOWER's own."""

import os
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pypower.ext2int import ext2int
from pypower.idx_bus import VM
from pypower.ppoption import ppoption
from pypower.runpf import runpf
from scipy.io import loadmat

import fastsens as fs
from fastsens.errors import held_warnings
from fastsens_cases import tables
from tests.grids import SEEDS, random_cases, small_case
from tests.output.saved_cases import equipped_case, everything, phasors, saved

FORMATS = pytest.mark.parametrize("suffix", [".m", ".mat", ".raw"])
MATPOWER = pytest.mark.parametrize("suffix", [".m", ".mat"])
TRIANGLE = small_case([(1, 2, 0.1), (2, 3, 0.1), (1, 3, 0.1)], {3: 90}, {1: 90})
pytestmark = pytest.mark.filterwarnings("ignore::fastsens.FastsensWarning")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("saved")


def assert_same_fields(back, net):
    ours, theirs = net.to_dict(), back.to_dict()
    assert theirs.keys() == ours.keys()
    for field, value in ours.items():
        if isinstance(value, np.ndarray):
            assert_allclose(theirs[field], value, rtol=1e-15, atol=1e-14, err_msg=field)
        else:
            assert theirs[field] == value


@MATPOWER
@settings(max_examples=8)
@given(case=random_cases())
def test_a_random_case_comes_back_from_matpower_as_it_was(case, suffix, folder):
    case["bus"][:, 0] += 1  # MATPOWER has no bus 0
    case["gen"][:, 0] += 1
    case["branch"][:, :2] += 1
    assert_same_fields(saved(case, folder / f"grid{suffix}")[0], fs.read_case(case))


@MATPOWER
def test_all_that_a_raw_file_holds_comes_back_from_matpower(suffix, folder):
    net = fs.read_case(everything(folder), susceptance="psse", references="all")
    back, said = saved(net, folder / f"grid{suffix}")
    assert_same_fields(back, net)
    for words in ("controls", "emergency voltage", "currents", "`susceptance`", "windings"):
        assert re.search(f"MATPOWER does not: .*{words}", said)
    assert "does not carry this caveat: in the AC model, generator 2 regulates another" in said


@pytest.mark.slow
@MATPOWER
def test_costs_dc_lines_and_fuels_are_kept_with_no_warning(suffix, folder, public):
    back, said = saved(public("case_ACTIVSg200"), folder / f"grid{suffix}")
    assert_same_fields(back, public("case_ACTIVSg200"))
    assert said == ""
    net = public("case_RTS_GMLC")
    assert_same_fields(saved(net, folder / f"grid{suffix}")[0], net)


@settings(max_examples=3)
@given(seed=SEEDS)
def test_the_standard_tables_alone_give_pypower_our_voltages(seed, folder):
    net = fs.read_case(equipped_case(seed)).split_bus(3, [2])
    back, said = saved(net, folder / "grid.mat")
    struct = loadmat(folder / "grid.mat", simplify_cells=True)["mpc"]
    standard = {key: struct[key] for key in ("version", "baseMVA", "bus", "gen", "branch")}
    solved, success = runpf(standard, ppoption(VERBOSE=0, OUT_ALL=0))
    assert success
    assert_allclose(solved["bus"][:, VM], abs(phasors(net)), atol=2e-6)  # the coupler has 1e-6
    assert "reactance of 0, so branch 21 has" in said
    assert "DC model takes as load" in said
    assert_allclose(fs.DCModel(back).flows(), fs.DCModel(net).flows(), atol=1e-9)
    assert_allclose(phasors(back, controls=True), phasors(net, controls=True), atol=1e-9)


def test_rows_that_were_added_without_their_equivalents_are_refused():
    with pytest.raises(fs.InputError, match="added_reactance has 2 numbers, and the branch table"):
        fs.read_case(TRIANGLE | {"added_reactance": [0, 0]})


NAMES = st.text(st.sampled_from("ab'\"%#{}[];,/\\. \t\n\r\x1a\x85\u2028é東😀-0Q@!"), max_size=15)


@MATPOWER
@settings(max_examples=20)
@given(names=st.lists(NAMES, min_size=3, max_size=3))
@example(names=["'}; mpc.baseMVA = 1; x = {'", "a\n};\nmpc.baseMVA = 1;\n%{", "\n%}\n"])
def test_any_name_comes_back_from_matpower(names, suffix, folder):
    back, _ = saved(TRIANGLE | {"bus_name": names}, folder / f"grid{suffix}")
    assert back.buses["name"].tolist() == names
    assert back.base_mva == 100


def test_each_name_is_one_line_of_strings_to_matlab(folder):
    saved(TRIANGLE | {"bus_name": ["it's", "a\r\nb", "\0"]}, folder / "grid.m")
    expected = "\t'it''s';\n\t['a', char(13), '', char(10), 'b'];\n\t['', char(0), ''];\n};\n"
    assert (folder / "grid.m").read_text().endswith(expected)


@pytest.mark.parametrize("stem", ["x; disp(1)", "2030", "end", "été", "a%b"])
def test_a_file_name_that_is_no_function_name_stays_out_of_the_code(stem, folder):
    back, said = saved(TRIANGLE, folder / f"{stem}.m")
    assert (folder / f"{stem}.m").read_text().startswith("function mpc = saved_case\n")
    assert "MATLAB can load it only under a name" in said
    assert len(back.buses) == 3


@pytest.mark.slow
@FORMATS
def test_a_bus_number_out_of_range_moves_with_all_that_names_it(suffix, folder):
    case = equipped_case(1, iron_losses=False)
    for table, columns in (("bus", [0]), ("gen", [0]), ("branch", [0, 1]), ("control", [6])):
        case[table][:, columns] *= case[table][:, columns] != 3
    case["control"][0, 1] = 0
    back, said = saved(case, folder / f"grid{suffix}")
    assert "bus 0 is outside the format's range of numbers, and becomes bus 15" in said
    assert back.buses["name"].tolist() == ["", "", "0", *[""] * 11]
    assert_allclose(phasors(back, controls=True), phasors(case, controls=True), atol=1e-8)


@FORMATS
def test_a_lone_bus_with_no_branch_or_unit_is_written(suffix, folder):
    case = tables.case(tables.buses([3], [5]), np.empty((0, 21)), np.empty((0, 13)))
    back, _ = saved(case, folder / f"grid{suffix.upper()}")
    assert (back.buses["load"].tolist(), len(back.branches), len(back.generators)) == ([5], 0, 0)


CHANGES = {
    "none": lambda net: net,
    "replace": lambda net: net.replace(buses=pd.DataFrame({"load": [5]}, [2])),
    "add": lambda net: net.add(generators=pd.DataFrame({"bus": [2]}, [2])),
    "split_bus": lambda net: net.split_bus(2, [1]),
    "after": lambda net: fs.DCModel(net).after(1).network,
    "after in AC": lambda net: fs.ACModel(net).after(1).network,
    "convention": lambda net: fs.read_case(net, susceptance="psse"),
}


def test_the_file_that_was_read_is_never_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = tmp_path / "grid.m"
    fs.write_case(TRIANGLE, path)
    net, content = fs.read_case(path.name), path.read_bytes()
    (tmp_path / "other").mkdir()
    monkeypatch.chdir("other")
    os.link(path, "hard.m")
    spellings = [path, f"../other/../{path.name}", "hard.m"]
    if os.name != "nt":
        (tmp_path / "soft.raw").symlink_to(path)
        spellings.append("../soft.raw")
    for change in CHANGES.values():
        changed = change(net)
        for spelling in spellings:
            with pytest.raises(fs.InputError, match="was read from this file"):
                fs.write_case(changed, spelling)
        fs.write_case(changed, path.name)  # the same name in another folder
    assert path.read_bytes() == content


@FORMATS
def test_a_failure_leaves_the_old_file_and_nothing_else(suffix, tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / f"grid{suffix}").write_text("old")
    with warnings.catch_warnings(action="error"), pytest.raises(fs.FastsensWarning):
        fs.write_case(fs.read_case(TRIANGLE, susceptance="psse"), path)
    monkeypatch.setattr("shutil.copymode", fail)
    with pytest.raises(fs.FastsensError, match="No space left"):
        fs.write_case(TRIANGLE, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("path", "message"),
    [("grid.rawx", "ends in .m, .mat or .raw"), ("no/grid.m", "no folder"), (3, "not to int")],
)
def test_a_path_that_cannot_take_a_case_is_refused(path, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(fs.InputError, match=message):
        fs.write_case(TRIANGLE, path)


def test_convert_writes_warns_and_keeps_its_input(run, public):
    done = run("convert case14 case14.raw")
    assert (done.exit_code, done.stdout) == (0, "Wrote case14.raw\n")
    assert "Warning: case14.raw: RAW has no field for costs" in done.stderr
    assert run("convert case14.raw back.m --susceptance psse").exit_code == 0
    with held_warnings():
        assert fs.read_case("back.m").susceptance == "psse"
    assert_allclose(phasors("back.m"), phasors(public("case14")), atol=1e-9)
    for line, message in (
        ("convert back.m ./back.m", "is named twice"),
        ("convert missing.m out.csv", "ends in .m, .mat or .raw"),
    ):
        done = run(line)
        assert done.exit_code == 1
        assert message in done.stderr


def test_a_unit_with_no_cost_gets_the_row_that_pypower_needs_and_still_has_none(folder, public):
    net = public("case9").add(generators=pd.DataFrame({"bus": [5], "max_output": [50.0]}))
    with pytest.warns(fs.FastsensWarning, match="from row 4 on have no cost"):
        fs.write_case(net, folder / "plant.m")
    saved = fs.read_case(folder / "plant.m")
    assert ext2int(saved.to_dict())["gencost"].shape == (4, 7)
    with pytest.raises(fs.InputError, match="generator 4 has no cost"):
        fs.dispatch(saved)
