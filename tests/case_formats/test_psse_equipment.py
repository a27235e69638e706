"""What a RAW file says of its equipment, against the same file edited by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fastsens as fs
from tests.case_formats.test_psse_elements import LINES, TRIANGLE, raw_text

pytestmark = pytest.mark.filterwarnings("ignore:.*(no branch has a rating|outside its band)")


@pytest.fixture
def read(tmp_path):
    def read(flags="", **records):
        records.setdefault("load", ["3,'1',1,1,1,90,40"])
        text = raw_text(33, **records).replace("0,100,33", f"0,100,33{flags}")
        (tmp_path / "grid.raw").write_text(text)
        return fs.read_case(tmp_path / "grid.raw")

    return read


def transformer(
    ratio=1.0, control="0,0", status=1, magnetizing="0,0", codes="1,1,1", angle=0, rating=0
):
    """From bus 1 to bus 3. `control` is COD, CONT, RMA, RMI, VMA, VMI, NTP and TAB."""
    return [
        f"1,3,0,'T',{codes},{magnetizing},2,'',{status}",
        "0.002,0.1,100",
        f"{ratio},0,{angle},{rating},0,0,{control}",
        "230" if codes[0] == "2" else "1",
    ]


def magnitudes(model):
    return model.voltages["magnitude"].to_numpy()


@pytest.mark.parametrize(
    "records",
    [
        lambda on: {"acline": [*LINES, f"1,3,'2',0,0.1,0.3,0,0,0,0.01,-0.2,0.02,-0.5,{on}"]},
        lambda on: {"transformer": transformer(1.04, status=on, magnetizing="0.01,-0.2")},
    ],
)
def test_reactors_and_magnetizing_go_out_and_come_in_with_their_branch(read, records):
    units = {"generator": ["2,'1',0"], "bus": ["1,'A',230,1", "2,'B',230,3", "3,'C',230,1"]}
    closed, opened = (fs.ACModel(read(**records(on), **units)) for on in (1, 0))
    assert abs(magnitudes(closed) - magnitudes(opened)).max() > 0.005
    assert_allclose(closed.after(4).voltages, opened.voltages, atol=1e-8)
    assert_allclose(
        opened.after(fs.Contingency("in", close=4)).voltages, closed.voltages, atol=1e-8
    )


@pytest.mark.parametrize("flags", ["", ",1,0", ",0,1", ",1,1"])
def test_the_header_says_which_ratings_are_currents(read, flags):
    lines = [f"{line},0,1" for line in LINES]
    ac = fs.ACModel(read(flags, acline=lines, transformer=transformer(rating=1)))
    mva = np.array([ac.flows(end=end, measure="mva") for end in ("from", "to")])
    volts = magnitudes(ac)[ac.network.branches[["from_bus", "to_bus"]].to_numpy().T - 1]
    is_current = [flags.endswith("1")] * 3 + [flags.startswith(",1")]
    assert_allclose(ac.screen([2]).base_flows, np.where(is_current, mva / volts, mva).max(axis=0))


def test_emergency_voltage_limits_hold_unless_the_user_sets_others(read):
    def limits_broken(net):
        return fs.ACModel(net).screen([3]).voltages["limit"].tolist()

    def with_limits(text):
        return read(bus=[*TRIANGLE["bus"][:2], f"3,'C',230,1,1,1,1,1,0,{text}"])

    assert 0.85 < magnitudes(fs.ACModel(with_limits("")).after(3))[2] < 0.9
    assert limits_broken(with_limits("1.05,0.97")) == [0.97]
    assert limits_broken(with_limits("1.05,0.97,1.1,0.92")) == [0.92]
    assert limits_broken(net := with_limits("1.05,0.97,1.1,0.8")) == []
    assert limits_broken(net.replace(buses=pd.DataFrame({"min_voltage": [0.96]}, [3]))) == [0.96]


@pytest.mark.parametrize("model", [fs.DCModel, fs.ACModel])
def test_a_placeholder_for_an_emergency_rating_is_named(read, model):
    own = model(read(acline=[f"{line},0,200,220,1" for line in LINES]))
    with pytest.warns(
        fs.FastsensWarning, match=r"branch 1, 2, 3 looks like a placeholder \(1 beside"
    ):
        own.screen()
    assert own.screen(rating="B").violations.empty


@pytest.mark.parametrize(
    ("shunt", "setting"),
    [
        ("3,1,0,1,1.02,0.99,0,100,'',0,2,-10,1,15,3,10", 35),  # 15, 25, 35
        ("3,1,0,1,1.02,0.99,0,100,'',0,1,50,5,7", 50),
        ("3,1,1,1,1.02,0.99,0,100,'',0,1,50,5,7", 35),  # in any order
        ("3,1,0,1,1.02,0.99,0,100,'',0,2,5", 10),
        ("3,0,0,1,1.02,0.99,0,100,'',0,2,50", None),
    ],
)
def test_a_switched_shunt_takes_its_blocks_in_order(read, shunt, setting):
    ac = fs.ACModel(read(swshunt=[shunt]), controls=True)
    assert ac.controls["setting"].tolist() == ([] if setting is None else [setting])
    fixed = read(fixshunt=[f"3,'1',1,0,{setting or 0}"])
    assert_allclose(ac.voltages, fs.ACModel(fixed).voltages, atol=1e-9)


@pytest.mark.parametrize("held", [0, 2])
def test_a_continuous_shunt_holds_its_voltage_after_an_outage(read, held):
    ac = fs.ACModel(read(swshunt=[f"3,2,0,1,1,1,{held},100,'',0,1,150"]), controls="shunts")
    for model in (ac, ac.after(3)):
        assert model.voltages["magnitude"][held or 3] == pytest.approx(1, abs=2e-6)


@pytest.mark.parametrize(("codes", "unit"), [("1,1,1", 1), ("2,1,1", 230)])
def test_a_tap_changer_moves_as_the_file_edited_to_its_tap(read, codes, unit):
    def with_ratio(ratio):
        control = f"1,3,{1.1 * unit},{0.9 * unit},1.03,1.01,21,1"
        records = transformer(ratio * unit, control, magnetizing="0.01,-0.1", codes=codes)
        return read(transformer=records, acline=LINES[:2], impcor=["1,0.9,0.7,1,1,1.1,1.2"])

    ac = fs.ACModel(with_ratio(1), controls="taps")
    (ratio,) = ac.controls["setting"]
    assert 100 * ratio == pytest.approx(round(100 * ratio))
    assert 1.01 < magnitudes(ac)[2] < 1.03
    edited = fs.ACModel(with_ratio(ratio))
    assert_allclose(ac.voltages, edited.voltages, atol=1e-8)
    assert_allclose(ac.flows(measure="mvar"), edited.flows(measure="mvar"), atol=1e-6)


@pytest.mark.parametrize(
    ("control", "measure"), [("3,0,20,-20,12,10", "mw"), ("2,0,1.1,0.9,6,0,33", "mvar")]
)
def test_a_transformer_holds_its_flow(read, control, measure):
    ac = fs.ACModel(read(transformer=transformer(control=control)), controls=True)
    most, least = map(float, control.split(",")[4:6])
    for model in (ac, ac.after(1)):
        assert least <= model.flows(measure=measure)[4] <= most


@pytest.mark.parametrize("code", [3, -3])
def test_a_redispatch_may_turn_a_shifter_through_its_range_even_if_it_is_locked(read, code):
    net = read(transformer=transformer(control=f"{code},0,0.5,-20,12,10", rating=1))
    with pytest.warns(fs.FastsensWarning, match="leaves branch 4 overloaded"):
        result = fs.redispatch(net, phase_shifters="free")
    assert result.phase_shifts.to_dict() == {4: pytest.approx(0.5)}
    assert len(fs.ACModel(net, controls=True).controls) == (code > 0)


def test_plants_share_a_remote_bus_by_their_rmpct(read):
    buses = [*TRIANGLE["bus"], "4,'D',230,2"]
    unit = "{},'{}',10,0,999,-999,1.01,3,100,0,1,0,0,1,1,{}".format
    units = ["1,'1',70", unit(2, 1, 75), unit(2, 2, 75), unit(4, 1, 25)]
    net = read(bus=buses, generator=units, acline=[*LINES, "3,4,'1',0,0.1"])
    ac = fs.ACModel(net, controls="remote")
    mvar = ac.generators["reactive_output"]
    assert magnitudes(ac)[2] == pytest.approx(1.01, abs=2e-6)
    assert mvar[2] + mvar[3] == pytest.approx(3 * mvar[4], abs=0.1)
    with pytest.warns(fs.FastsensWarning, match="generator 2, 3, 4 regulates another bus"):
        fs.ACModel(net)


def test_a_unit_that_the_file_has_at_its_limit_keeps_its_scheduled_voltage(read):
    saved = fs.ACModel(read(generator=["1,'1',60", "2,'1',30,10,10,10"])).voltages
    buses = [
        f"{bus},1,1,1,{v:.9f},{a:.9f}"
        for bus, (v, a) in zip(TRIANGLE["bus"], saved.to_numpy(), strict=True)
    ]
    ac = fs.ACModel(
        read(bus=buses, generator=["1,'1',60", "2,'1',30,10,10,-50,1.02"]), reactive_limits=True
    )
    assert_allclose(ac.voltages, saved, atol=1e-8)
    some, much = (ac.after(fs.Contingency("less", reactive={3: mvar})) for mvar in (20, 120))
    assert some.generators["reactive_output"][2] == pytest.approx(10)
    assert magnitudes(much)[1] == pytest.approx(1.02)


@pytest.mark.parametrize(
    ("statement", "mvar"),
    [
        ("REMOVE SHUNT FROM BUS 3", 12),
        ("REMOVE SHUNT '1' FROM BUS 3", 12),
        ("REMOVE SWSHUNT FROM BUS 3", 30),
        ("SET BUS 3 SHUNT TO 5 MVAR", 17),
        ("DECREASE BUS 3 SHUNT BY 50 PERCENT", 27),
    ],
)
def test_a_list_switches_shunts(read, tmp_path, statement, mvar):
    net = read(fixshunt=["3,'1',1,0,30"], swshunt=["3,0,0,1,1,1,0,100,'',12,1,12"])
    (path := tmp_path / "list.con").write_text(f"CONTINGENCY a\n{statement}\nEND\nEND\n")
    (event,) = fs.read_contingencies(path, net)
    expected = fs.ACModel(read(fixshunt=[f"3,'1',1,0,{mvar}"]))
    assert_allclose(fs.ACModel(net).after(event).voltages, expected.voltages, atol=1e-9)
    assert_allclose(fs.DCModel(net).flows(outage=event), fs.DCModel(net).flows())


def test_the_n_1_opens_no_switching_device(tmp_path):
    (tmp_path / "grid.raw").write_text(raw_text(sysswd=["1,2,'@1',0.0001"]))
    dc = fs.DCModel(tmp_path / "grid.raw")
    assert dc.screen().contingency_count == 3
    assert_allclose(dc.flows(outage=[(1, 2, "@1")]), [30, 30, 60, 0], atol=1e-9)
