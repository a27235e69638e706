"""Other tools' networks with rows added, and with their phase shifters set free."""

import pandapower as pp
import pandas as pd
import pypowsybl.network as shipped
import pytest

import fastsens as fs

pytestmark = pytest.mark.filterwarnings("ignore")


def with_shifter():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 380.0)
    pp.create_ext_grid(net, 0, min_p_mw=0, max_p_mw=900)
    pp.create_load(net, 1, 500)
    pp.create_line_from_parameters(net, 0, 1, 100, 0, 0.3, 0, 0.1)
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 1, "tap_min": -3, "tap_max": 5}
    taps |= {"tap_step_degree": 0.5, "tap_changer_type": "Ideal"}
    pp.create_transformer_from_parameters(net, 0, 1, 900, 380, 380, 0, 18, 0, 0, **taps)
    return net


def test_a_pandapower_shifter_turns_as_far_as_its_last_tap():
    net = with_shifter()
    result = fs.redispatch(net, phase_shifters="free")
    net.trafo["tap_pos"] = -3
    pp.rundcpp(net)
    assert result.phase_shifts.to_dict() == {("trafo", 0): pytest.approx(-1.5)}
    assert result.flows["line", 0] == pytest.approx(net.res_line["p_from_mw"][0])


def test_a_powsybl_shifter_that_does_not_regulate_has_its_range():
    net = shipped.create_four_substations_node_breaker_network()
    net.update_phase_tap_changers(id="TWT", regulating=False)
    ours, steps = fs.read_case(net), fs.read_case(net).to_dict()["control_step"]
    (free,) = fs.redispatch(ours, phase_shifters="free").phase_shifts.index
    assert free == ("transformer", "TWT")
    alpha = net.get_phase_tap_changer_steps()["alpha"]
    assert {-alpha.min(), -alpha.max()} <= set(steps[:, 1].round(9))
    assert "phase_shifters" not in fs.ACModel(ours, controls=True).controls["kind"].tolist()


def test_rows_added_to_a_pandapower_network_give_its_flows():
    net = with_shifter()
    line = fs.read_case(net).branches.loc[[("line", 0)]].reset_index(drop=True)
    added = fs.read_case(net).add(
        pd.DataFrame({"load": [20.0]}),
        line.assign(from_bus=1, to_bus=2),
        pd.DataFrame({"bus": [2], "output": [70.0]}, [("sgen", 0)]),
    )
    pp.create_bus(net, 380.0)
    pp.create_line_from_parameters(net, 1, 2, 100, 0, 0.3, 0, 0.1)
    pp.create_load(net, 2, 20)
    pp.create_sgen(net, 2, 70)
    pp.rundcpp(net)
    flows = fs.DCModel(added).flows()
    assert [flows["line", 0], flows["added", 1]] == pytest.approx(
        net.res_line["p_from_mw"].tolist()
    )
