"""A generator's name in the case serves wherever its id does."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import fastsens as fs
from fastsens_cases import tables
from tests.grids import small_case


def three_units(names=("101_CT_1", "Big Coal", "G1")):
    case = small_case([(1, 2, 0.1), (2, 3, 0.1)], {3: 150}, {1: 0, 2: 0, 3: 0})
    return case | {"gencost": tables.costs([10, 20, 30]), "gen_name": list(names)}


@pytest.fixture
def sheet(tmp_path):
    def write(text):
        (tmp_path / "units.csv").write_text(text)
        return tmp_path / "units.csv"

    return write


def test_arguments_take_names():
    bids = pd.DataFrame({"generator": ["big  coal"], "mw": 100, "price": 5})
    found = fs.dispatch(
        three_units(),
        losses="none",
        bids=bids,
        availability={"101_ct_1": 25, 2: 70},
        self_schedules={"G1": 60},
    )
    assert found.generation.tolist() == pytest.approx([20, 70, 60])


def test_sheets_take_names_and_give_ids(sheet):
    net = fs.read_case(three_units())
    assert fs.read_generation(sheet("unit,MW\nG1,5\n2,6"), net).to_dict() == {3: 5, 2: 6}
    wide = sheet("Year,Month,Day,Period,Big Coal (MW),101_CT_1\n2020,1,1,1,5,6")
    assert fs.read_generation(wide, net).iloc[0].to_dict() == {2: 5, 1: 6}
    assert fs.read_bids(sheet("unit,mw,price\nBig Coal,5,6"), net)["generator"].tolist() == [2]
    assert net.named(net.generators).columns.isin(["name", "bus_name"]).sum() == 2


def test_an_id_comes_before_a_name_that_looks_like_it(sheet):
    with pytest.warns(fs.FastsensWarning, match="'G1' is taken as row 1.*write 3"):
        assert fs.read_generation(sheet("hour,G1\n1,5"), three_units()).columns.tolist() == [1]
    case = three_units(["2", "G70", ""])
    with pytest.warns(fs.FastsensWarning, match="2 is taken as row 2"):
        assert fs.read_generation(sheet("unit,MW\n2,5"), case).index.tolist() == [2]
    assert fs.read_generation(sheet("hour,G70\n1,5"), case).columns.tolist() == [2]


def test_a_name_that_is_shared_or_unknown_is_an_error(sheet):
    case = three_units(["Twin", "Big Coal", "twin"])
    with pytest.raises(fs.InputError, match="named 'Twin': 1 at bus 1, 3 at bus 3; give the id"):
        fs.dispatch(case, availability={"Twin": 0})
    with pytest.raises(fs.InputError, match=r"row 2: 'Big Cole' .* the nearest: Big Coal"):
        fs.read_generation(sheet("unit,MW\nBig Cole,5"), case)


def test_names_beside_types_and_fuels_are_read_and_listed(tmp_path, run):
    case = three_units()
    cells = [[name, "CT", "Oil"] for name in case["gen_name"]]
    savemat(tmp_path / "grid.mat", {"mpc": case | {"gen_name": np.array(cells, object)}})
    lines = [
        f"mpc.{key} = {case[key].tolist()};".replace("], [", "; ")
        for key in ("bus", "gen", "branch")
    ]
    rows = ";\n".join("\t".join(map(repr, row)) for row in cells)
    (tmp_path / "grid.m").write_text(
        "\n".join(["mpc.baseMVA = 100;", *lines, f"mpc.gen_name = {{\n{rows}\n}};"])
    )
    for name in ("grid.m", "grid.mat"):
        assert fs.read_case(tmp_path / name).generators["name"].tolist() == case["gen_name"]
    assert "1 generator of 3" in run("list grid.m generators big coal").output
