"""The AC N-1 with reactive limits and controls. It needs a RAW file that has some, as `--case`."""

import functools
import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fastsens as fs
from bench.race import OURS, Entry
from bench.test_outages import OutageSample
from fastsens_kernels.threads import available_cores

LIMITS_ALONE, POWSYBL = "fastsens, reversible limits alone", "PowSyBl"
_PEERS_SAMPLE = 100
# Two tools may stop at different steps inside one band, so their voltages differ by about that.
_WIDTH_OF_A_BAND = 0.03


class SecurityAnalysis:
    """PowSyBl's, with a single slack, reactive limits and all controls, on every core."""

    def __init__(self, case, net, lost):
        import pypowsybl as pp

        text = Path(case).read_bytes()
        text = (gzip.decompress(text) if case.endswith(".gz") else text).decode("latin-1")
        self._network = pp.network.load_from_string("case.raw", text)
        known = set(self._network.get_branches().index)
        self._lost = [
            next(id_ for id_ in (f"{kind}-{i}-{j}-{circuit:2}" for kind in "LT") if id_ in known)
            for i, j, circuit in net.branches.loc[lost, ["from_bus", "to_bus", "circuit"]].values
        ]
        buses = self._network.get_bus_breaker_view_buses()
        self._kv = self._network.get_voltage_levels()["nominal_v"]
        slack = buses["bus_id"][[f"B{bus}" for bus in fs.DCModel(net).imbalance.index]]
        load_flow = pp.loadflow.Parameters(
            distributed_slack=False,
            read_slack_bus=False,
            transformer_voltage_control_on=True,
            phase_shifter_regulation_on=True,
            shunt_compensator_voltage_control_on=True,
            voltage_init_mode=pp.loadflow.VoltageInitMode.PREVIOUS_VALUES,
            provider_parameters={
                "slackBusSelectionMode": "NAME",
                "slackBusesIds": ",".join(slack),
                "maxOuterLoopIterations": "100",
                "transformerVoltageControlMode": "INCREMENTAL_VOLTAGE_CONTROL",
                "shuntVoltageControlMode": "INCREMENTAL_VOLTAGE_CONTROL",
                "phaseShifterControlMode": "INCREMENTAL",
            },
        )
        threads = {"threadCount": str(available_cores())}
        self._parameters = pp.security.Parameters(load_flow, provider_parameters=threads)
        self._new = pp.security.create_analysis

    def run(self, with_voltages=False):
        (analysis := self._new()).add_single_element_contingencies(self._lost)
        if with_voltages:
            analysis.add_monitored_elements(voltage_level_ids=list(self._kv.index))
        return analysis.run_ac(self._network, self._parameters)

    def lowest_voltages(self):
        buses = self.run(with_voltages=True).bus_results["v_mag"]
        per_unit = buses / self._kv[buses.index.get_level_values("voltage_level_id")].to_numpy()
        return per_unit.groupby("contingency_id").min().reindex(self._lost).to_numpy()


@pytest.mark.race([], [OURS, LIMITS_ALONE, POWSYBL])
def test_ac_n_1_with_controls(benchmark, board, case, who):
    """The peer takes a sample of the outages. The lowest voltage after each is compared."""
    entry = Entry("AC N-1 with controls, each", Path(case).name, who)
    if ".raw" not in case.lower():
        board.skip(entry, "needs a RAW file")
    net = fs.read_case(case)
    meshed = OutageSample(fs.DCModel(net)).meshed + 1
    lost = np.random.default_rng(0).permutation(meshed)[:_PEERS_SAMPLE].tolist()

    def lowest(_):
        buses = pd.DataFrame({"min_voltage": 2.0, "max_voltage": 0.0}, net.buses.index)
        limits = {f"bus_emergency_{side}_voltage": None for side in ("min", "max")}
        tables = {k: v for k, v in net.replace(buses=buses).to_dict().items() if k not in limits}
        ac = fs.ACModel(tables, reactive_limits="reversible", controls=True)
        found = ac.screen(lost, monitored=[]).voltages
        return found.groupby("contingency")["magnitude"].min().reindex(lost).to_numpy()

    if who == POWSYBL:
        board.require(entry, library="pypowsybl")
        peer, count = SecurityAnalysis(case, net, lost), len(lost)
        work, answer = peer.run, lambda _: peer.lowest_voltages()
    else:
        ac = fs.ACModel(net, reactive_limits="reversible", controls=who == OURS)
        work, answer = functools.partial(ac.screen, worst=True), lowest if who == OURS else None
        count = work().contingency_count
    entry.note = f"mean of {count:,}"
    board.run(benchmark, entry, work, answer=answer, tolerance=_WIDTH_OF_A_BAND, scale=1 / count)
