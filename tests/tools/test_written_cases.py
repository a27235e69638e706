"""Other tools read the files that we write, and we write the networks of other tools."""

import numpy as np
import pandapower as pp
import pypowsybl
import pypowsybl.loadflow as lf
import pytest
from numpy.testing import assert_allclose
from pandapower.converter.matpower import from_mpc

import fastsens as fs
from tests.output.saved_cases import equipped_case, everything, phasors, saved
from tests.tools import random_pandapower, random_pypsa

pytestmark = pytest.mark.filterwarnings("ignore")


def equipped(seed, **options):
    case = equipped_case(seed, **options)
    case["bus"][:, 9] = 230
    # PowSyBl lets every unit of a .mat file hold its voltage, and ignores RAW's shares of MVAr.
    case["gen"], case["control"] = case["gen"][:5], case["control"][:-2]
    case["gen_fixed_reactive"] = case["gen_fixed_reactive"][:5]
    case["control"][1, 2] = 0  # it also reads this continuous shunt as 0 MVAr, whatever BINIT is
    return fs.read_case(case)


def powsybl_voltages(path):
    """Per unit by bus number, with units regulating other buses where the file says so."""
    net = pypowsybl.network.load(path)
    options = {"newtonRaphsonConvEpsPerEq": "1e-9"}
    parameters = lf.Parameters(
        distributed_slack=False, use_reactive_limits=False, provider_parameters=options
    )
    assert lf.run_ac(net, parameters)[0].status == lf.ComponentStatus.CONVERGED
    buses = net.get_bus_breaker_view_buses()
    nominal = net.get_voltage_levels()["nominal_v"][buses["voltage_level_id"]].to_numpy()
    voltages = buses["v_mag"] / nominal * np.exp(1j * np.radians(buses["v_angle"]))
    return voltages.rename(lambda bus: int(bus.removeprefix("BUS-").removeprefix("B"))), net


def test_powsybl_finds_the_equipment_and_the_power_flow_of_a_raw_file(tmp_path):
    net = everything(tmp_path)
    saved(net, tmp_path / "case.raw")
    voltages, theirs = powsybl_voltages(tmp_path / "case.raw")
    assert_allclose(voltages, phasors(net, controls="remote")[voltages.index], atol=1e-6)
    assert theirs.get_bus_breaker_view_buses()["name"].sort_index().tolist() == list(
        net.buses["name"][:8]
    )
    assert len(theirs.get_3_windings_transformers()) == len(theirs.get_hvdc_lines()) == 1
    assert sorted(theirs.get_ratio_tap_changers().query("regulating")["step_count"]) == [17, 33]
    assert {"L-1-2-BX", "B2-GA", "B3-LB"} <= {i.strip() for i in theirs.get_identifiables().index}


@pytest.mark.parametrize("suffix", [".raw", ".mat"])
def test_powsybl_solves_our_files_to_our_voltages(suffix, tmp_path):
    net = equipped(3, iron_losses=suffix == ".mat")
    saved(net, tmp_path / f"case{suffix}")
    voltages, _ = powsybl_voltages(tmp_path / f"case{suffix}")
    ours = phasors(net)
    assert_allclose(voltages, ours[voltages.index], atol=1e-6)


def test_pandapower_solves_a_mat_file_to_our_voltages(tmp_path):
    saved(net := equipped(5), tmp_path / "case.mat")
    theirs = from_mpc(str(tmp_path / "case.mat"))
    pp.runpp(theirs, trafo_model="pi", numba=False)
    assert_allclose(theirs.res_bus["vm_pu"], abs(phasors(net)), atol=1e-8)


@pytest.mark.parametrize("suffix", [".m", ".raw"])
def test_labels_become_names_and_the_voltages_stay(suffix, tmp_path):
    for case in (random_pypsa.random_network(4)[0], pypowsybl.network.create_ieee14()):
        net = fs.read_case(case)
        back, _ = saved(net, tmp_path / f"case{suffix}")
        assert back.buses.index.tolist() == list(range(1, len(net.buses) + 1))
        assert back.buses["name"].tolist() == net.buses.index.tolist()
        assert_allclose(phasors(back), phasors(net), atol=1e-7)


@pytest.mark.parametrize("suffix", [".mat", ".raw"])
def test_a_pandapower_network_keeps_its_lines_and_dc_flows(suffix, tmp_path):
    net = fs.read_case(random_pandapower.random_network(1))
    back, _ = saved(net, tmp_path / f"case{suffix}")
    ours, theirs = (np.sort(abs(fs.DCModel(each).flows())) for each in (net, back))
    assert_allclose(theirs, ours, atol=1e-6)
    charging = net.branches["b"][[kind == "line" for kind, _ in net.branches.index]]
    assert_allclose(back.branches["b"][: len(charging)], charging)
