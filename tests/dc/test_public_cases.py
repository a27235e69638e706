import numpy as np
import pytest

import fastsens as fs
import fastsens_cases

# Σ|flow| in MW from MATPOWER 8.1's rundcpf, for one case of each quirk.
TOTAL_FLOW = {
    "case141": 187.163625,  # a power factor, in code
    "case33bw": 27.02,  # ohms and kilowatts, in code
    "case533mt_hi": 81.6254136,  # arithmetic in the tables
    "case16ci": 59.1,  # islands
    "case300": 55152.9038,  # shunt conductance
    "case3375wp": 198855.024,  # a bus commented out
    "case8387pegase": 1774055.6,  # a dead `if` block
    "case9241pegase": 1902303.72,  # phase shifters
    "case_RTS_GMLC": 13612.0192,  # a DC line
    "case_ACTIVSg70k": 5779372.83,  # negative reactances
    "case_SyntheticUSA": 7354387.55,  # islands joined by DC lines
}


@pytest.mark.parametrize("name", TOTAL_FLOW)
def test_total_flow_matches_matpower(public, name):
    assert fs.DCModel(public(name)).flows().abs().sum() == pytest.approx(TOTAL_FLOW[name], rel=1e-7)


@pytest.mark.parametrize("name", [name for name in fastsens_cases.names() if "__" not in name])
def test_every_installed_case_takes_the_compiled_path_and_balances(name):
    dc = fs.DCModel(name, "load")
    assert dc.factorization.method == "ldl"
    net, flows = dc.network, dc.flows()
    leaving = flows.groupby(net.branches["from_bus"]).sum().reindex(net.buses.index, fill_value=0)
    leaving = leaving.sub(flows.groupby(net.branches["to_bus"]).sum(), fill_value=0)
    imbalance = net.injections.groupby(net.islands).transform("sum")
    assert np.max(abs(leaving - net.injections + dc.slack * imbalance).to_numpy()) < 1e-6
