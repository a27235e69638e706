import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastsens as fs
from fastsens.case_formats.psse.records import sections


def raw_file(version=33, cw=1, cz=1, cm=1, padding=0):
    """One grid in any version and any codes. `padding` adds spurs, enough for the quick reader."""
    rates = "100,110,120" + ",0" * 9 * (version > 33)
    name, node = "'a, line'," * (version > 33), "0," * (version >= 35)
    buses = [(1, "Süd, 1/2", 230, 3), (2, "B", 230, 2), (3, "C", 115, 1), (4, "D", 13.8, 1)]
    buses += [(10 + n, f"spur {n}", 115, 1) for n in range(padding)]
    middle = "{},1,1" if version <= 30 else "1,1,1"
    z = {1: "0.003,0.04,100", 2: "0.006,0.08,200", 3: f"1200000,{np.hypot(0.006, 0.08)},200"}[cz]
    mag = {1: "0.002,-0.004", 2: f"200000,{np.hypot(0.002, 0.004) / 2}"}[cm]

    def winding(ratio, kv, angle=0):
        given = {1: f"{ratio},0", 2: f"{ratio * kv},0", 3: f"{ratio / 1.25},{1.25 * kv}"}[cw]
        return f"{given},{angle},{rates}"

    shunt = f"3,{node}1,0,1,1.1,0.9,0,{node}100,'',12"
    if version < 32:
        shunt = "3,1,1.1,0.9,0," + "100," * (version > 29) + "'',12"
    records = {
        "bus": [
            f"{i},'{n}',{kv},{kind},{middle.format('2,5' if i == 3 else '0,0')},1.0,0"
            for i, n, kv, kind in buses
        ],
        "load": ["3,'1 ',1,,,60,10,5,0,5,0", "3,'2',0,1,1,99", "4,'1',1,1,1,20"],
        "fixshunt": ["3,'1',1,2,5"],
        "generator": ["1,'1'", f"2,'G2',30,0,50,-50,1.01,0,{node}100,0,1,0,0,1,1,100,80,10"],
        "acline": [f"1,-2,'{c}',0.01,0.1,0.02,{name}{rates}" for c in ("1 ", "BX")]
        + [f"3,{10 + n},'1',0,0.1 / a spur" for n in range(padding)],
        "transformer": [
            f"1,3,0,'T1',{cw},{cz},{cm},{mag},2,'two',1",
            z,
            winding(1.05, 230, 2),
            winding(0.98, 115),
            f"2,3,4,'T2',{cw},{cz},1,0,0,2,'three',1",
            f"{z},{z},{z},1,0",
            winding(1.02, 230),
            winding(1, 115),
            winding(1, 13.8),
        ],
        "twotermdc": ["'link',1,10,10,100", "2,1", "3,1"],
        "swshunt": [shunt],
    }
    lines = [
        f"0,100,{version},0,1,60" if version > 30 else f"0,100 / PSS/E-{version}.3",
        "a title",
        "",
    ]
    lines += ["GENERAL, THRSHZ=0.0001", "0 / end of system-wide data", "@! I,'NAME'"] * (
        version > 33
    )
    for section in sections.in_order(version):
        lines += [*records.get(section, []), f"0 / end of {sections.TITLES[section]} data"]
    return "\n".join([*lines, "Q", ""])


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "grid.raw").write_bytes(text.encode(encoding))
        return fs.read_case(tmp_path / "grid.raw")

    return read


def assert_same(net, other):
    for key in ("bus", "gen", "branch", "dcline"):
        assert_allclose(net.to_dict()[key], other.to_dict()[key], rtol=1e-12)


def test_each_record_becomes_what_the_format_says(read):
    net = read(raw_file())
    assert net.buses["name"].tolist() == ["Süd, 1/2", "B", "C", "D", "star of B"]
    assert_allclose(net.buses["load"], [0, 0, 70, 20, 0])
    shunts = net.buses[["shunt_conductance", "shunt_susceptance"]]
    assert_allclose(shunts.loc[[1, 3]], [[0, 0], [2, 17]])
    case, at_bus_1 = net.to_dict(), (net.branches["from_bus"] == 1).to_numpy()
    behind_tap = 100 / net.branches["tap"].replace(0, 1).to_numpy() ** 2
    of_branches = [(case[f"branch_{part}_from"] * behind_tap)[at_bus_1].sum() for part in "gb"]
    assert_allclose(of_branches, [0.2, -0.4])
    assert_allclose(
        net.generators[["output", "max_output", "voltage"]], [[0, 9999, 1], [30, 80, 1.01]]
    )
    assert net.branches["circuit"].tolist() == ["1", "BX", "T1", "T2", "T2", "T2"]
    assert_allclose(
        net.branches.loc[3, ["x", "tap", "shift", "rating_c"]].tolist(),
        [0.04 * 0.98**2, 1.05 / 0.98, 2, 120],
    )
    assert_allclose(
        net.branches.loc[4:, ["to_bus", "x", "tap"]],
        [[11, 0.02, 1.02], [11, 0.02, 1], [11, 0.02, 1]],
    )
    current = (np.sqrt(100**2 + 4 * 10 * 10) - 100) / 20  # kA, with 100 kV at the inverter
    assert_allclose(net.dc_lines.loc[1, ["setpoint", "delivered"]].tolist(), [10, 100 * current])
    assert fs.DCModel(net).ptdf([(1, 2, "bx"), (1, 2, 1)]).index.tolist() == [2, 1]


@pytest.mark.parametrize("padding", [0, 60])
@pytest.mark.parametrize("version", range(29, 37))
def test_every_version_gives_the_same_grid(read, version, padding):
    assert_same(read(raw_file(version, padding=padding)), read(raw_file(padding=padding)))


@pytest.mark.parametrize("codes", [{"cw": 2}, {"cw": 3}, {"cz": 2}, {"cz": 3}, {"cz": 2, "cm": 2}])
def test_every_code_gives_the_same_transformer(read, codes):
    assert_same(read(raw_file(**codes)), read(raw_file()))


@pytest.mark.parametrize("padding", [0, 60])
def test_how_a_file_was_saved_changes_nothing(read, padding):
    text = raw_file(padding=padding)
    blanks = text.replace(",,,", ",1,1,").replace(",", " ")
    for other, encoding in (
        (text.replace("\n", "\r\n"), "cp1252"),
        (text.lower(), "utf-16"),
        (blanks, "utf-8"),
        (text.replace("',", "' "), "utf-8"),
    ):
        assert_same(read(other, encoding), read(text))


@pytest.mark.parametrize(
    ("status", "on"), [(0, [0, 0, 0]), (2, [1, 0, 1]), (3, [1, 1, 0]), (4, [0, 1, 1])]
)
def test_the_status_of_three_windings(read, status, on):
    assert_array_equal(
        read(raw_file().replace("'three',1", f"'three',{status}")).branches["in_service"][3:], on
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace("100,33", "100,37"), "line 1: RAW version 37 is not supported"),
        (
            lambda text: text[: text.index("0 / end of branch")],
            "line 19: the branch section has no end",
        ),
        (lambda text: text.replace("4,'1',1,1,1,20", "7,'1',1,1,1,20"), "line 11: bus 7 is not in"),
        (lambda text: text.replace("1,-2,'BX'", "1,9,'BX'"), "line 19: bus 9 is not in"),
        (
            lambda text: text.replace("'BX',0.01,0.1", "'BX',0.01,x"),
            "line 19: field 5 .* 'x', not a number",
        ),
        (
            lambda text: text.replace("1,0,0,100,110,120\n0 / end of t", "0 / end of t"),
            "line 25: .*cut off",
        ),
        (lambda text: text.replace("'B'", "'B"), "line 5: a quote"),
    ],
)
def test_a_damaged_file_gets_the_line(read, change, message):
    with pytest.raises(fs.InputError, match=message):
        read(change(raw_file()))


def test_a_con_file(read, tmp_path):
    net, path = read(raw_file()), tmp_path / "list.con"
    path.write_text(
        "COM it's a list\nCONTINGENCY 'tower 1'\n OPEN BRANCH FROM BUS 2 TO BUS 1\n"
        " trip line from bus 1 to bus 2 ckt 'bx' / second\nEND\n"
        "contingency bank\n DISCONNECT BRANCH FROM BUS 3 TO BUS 4 TO BUS 2 CIRCUIT T2\n"
        " REMOVE UNIT G2 FROM BUS 2\nend\nEND\n"
    )
    assert fs.read_contingencies(path, net) == [
        fs.Contingency("tower 1", (1, 2)),
        fs.Contingency("bank", (4, 5, 6), (2,)),
    ]
    path.write_text("CONTINGENCY a\n SET BUS 3 VOLTAGE TO 1 PU\n REMOVE UNIT 9 FROM BUS 2\n")
    with pytest.raises(
        fs.InputError,
        match=r"(?s)line 1: 'a' has no END.*line 2: .*VOLTAGE.*line 3: bus 2 has no unit",
    ):
        fs.read_contingencies(path, net)


@pytest.mark.parametrize("padding", [0, 60])
def test_a_doubled_quote_is_one_quote(read, padding):
    net = read(raw_file(padding=padding).replace("'B'", "'St John''s'"))
    assert net.buses.loc[2, "name"] == "St John's"


def test_a_code_of_zero_is_the_default(read):
    with pytest.warns(fs.FastsensWarning, match="taken as the default"):
        net = read(raw_file().replace("'T1',1,1,1", "'T1',0,0,0"))
    assert_same(net, read(raw_file()))


def test_the_command_takes_a_circuit_with_letters(read, run):
    read(raw_file())
    assert run("ptdf grid.raw --branches 1:2:bx").output == run("ptdf grid.raw --branches 2").output
