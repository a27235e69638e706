"""The voltages in a file, and whether they are the solution of its power flow."""

from functools import cached_property

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints

from ..case_builder import Table
from ..columns import REFERENCE_BUS
from .buses import Buses
from .records.tables import Records

# A bus balances within this, per unit, plus what the rounding of its voltages can explain.
_MISMATCH, _ROUNDING = 0.005, 1e-4


class SavedSolution:
    """In a solved file, a control that missed its set-point was at a limit."""

    def __init__(self, records: Records, buses: Buses, bus: Table, branch: Table) -> None:
        self.buses, self.records, self._bus, self._branch = buses, records, bus, branch

    def voltage(self, number: float, record: int) -> float:
        """The magnitude at a bus that `record` names."""
        return float(self.buses.at(pd.Series([number], [record]), "vm")[0])

    def add_ac_loss(self, number: float, record: int, mw: float) -> None:
        """As a conductance that takes these MW at the file's voltage."""
        at = self.buses.positions(pd.Series([number], [record]))
        self._bus["ac_conductance"][at] += mw / self.voltage(number, record) ** 2

    def keep_schedule(self, positions: Ints, setpoints: Floats) -> None:
        """For buses whose sources the solution has left at a limit, off these set-points."""
        self._bus["scheduled_voltage"][positions] = setpoints

    @cached_property
    def is_balanced(self) -> bool:
        """Whether most buses balance. Not all can, since the file omits what converters draw."""
        bus, branch, units = self._bus, self._branch, self.records["generator"]
        if not bus["angle"].any():
            return False
        position = pd.Index(bus["bus"]).get_indexer
        voltage = bus["voltage"] * np.exp(1j * np.radians(bus["angle"]))
        shunt = bus["shunt_conductance"] - 1j * bus["shunt_susceptance"]
        mismatch = bus["load"] + 1j * bus["reactive_load"] + shunt * bus["voltage"] ** 2
        output = (units["pg"] + 1j * units["qg"]) * (units["stat"] > 0)
        np.subtract.at(mismatch, position(pd.Index(units["ibus"])), output.to_numpy())
        mismatch /= self.records.base_mva

        start, end = (position(pd.Index(branch[side])) for side in ("from_bus", "to_bus"))
        z, on = branch["r"] + 1j * branch["x"], branch["in_service"] > 0
        y = on / np.where(z == 0, _ROUNDING, z)
        tap = np.where(branch["tap"] == 0, 1, branch["tap"]) * np.exp(
            1j * np.radians(branch["shift"])
        )
        sides = voltage[start] / tap, voltage[end]
        allowed = np.full(len(voltage), _MISMATCH)
        for side, at, near, far in (("from", start, *sides), ("to", end, *sides[::-1])):
            shunt = branch[f"g_{side}"] + 1j * (branch[f"b_{side}"] + branch["b"] / 2)
            current = y * (near - far) + shunt * on * near
            np.add.at(mismatch, at, near * current.conj())
            np.add.at(allowed, at, _ROUNDING * abs(y))
        balances = (abs(mismatch) < allowed)[bus["type"] < REFERENCE_BUS]
        return bool(2 * balances.sum() > len(balances))
