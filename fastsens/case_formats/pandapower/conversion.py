"""pandapower's own conversion to per unit, which its DC power flow leaves in `_ppc`.

That takes care of tap changers, characteristic tables, star equivalents, open switches, shunts,
wards and motors. The branches are those that `runpp` builds under its default options.
"""

import copy
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints, Mask
from fastsens_kernels.graphs.islands import component_roots

from ...errors import InputError
from ..columns import ISOLATED_BUS, REFERENCE_BUS
from .account import DC_GRID, SHUNT_FACTS
from .elements import Net, flags, in_service, is_ideal_switch, numbers

if TYPE_CHECKING:
    from pandapower import pandapowerNet

# pandapower fuses the buses of an ideal switch. With any impedance, it keeps it as a branch.
_STAND_IN_OHMS = 1e-2


class Conversion:
    """A solved copy of a network, and where its buses stand in the `_ppc`."""

    def __init__(self, original: Net, source: str) -> None:
        self._source = source
        self.net = net = _prepared_copy(original)
        switches = net.switch
        net.switch = switches.assign(
            z_ohm=np.where(is_ideal_switch(switches), _STAND_IN_OHMS, switches["z_ohm"])
        )
        self._solve()
        # pandapower looks for a slack even through buses that are out of service.
        if (stranded := self._has_no_slack()[self.positions(net.bus.index)]).any():
            net.bus.loc[stranded, "in_service"] = False
            self._solve()
        net.switch = switches
        #: Which switches are branches of the `_ppc`.
        self.switch_is_branch: Mask = np.array(net._impedance_bb_switches, bool)

        #: By bus of the `_ppc`: its index in `net.bus`, or a higher number if it is auxiliary.
        self.bus_numbers: Ints = np.full(len(self.bus), -1)
        self.bus_numbers[self.positions(net.bus.index)] = net.bus.index
        auxiliary = self.bus_numbers < 0
        self.bus_numbers[auxiliary] = net.bus.index.max() + 1 + np.arange(auxiliary.sum())

        if len(self.slacks()) > 1 and is_ideal_switch(switches).any():
            self._run()  # the stand-in impedances have changed what each slack supplies

    def positions(self, buses: pd.Index | pd.Series | Ints) -> Ints:
        return np.asarray(self._position_of_bus[np.asarray(buses, int)])

    def is_energized(self, buses: pd.Index | pd.Series | Ints) -> Mask:
        return np.asarray(self.energized[self.positions(buses)])

    def slacks(self) -> pd.Series:
        """The bus of each external grid and slack generator that runs, by its label."""
        grids, gens = in_service(self.net, "ext_grid"), in_service(self.net, "gen")
        buses = pd.concat({"ext_grid": grids["bus"], "gen": gens["bus"][flags(gens, "slack")]})
        return buses[self.is_energized(buses)]

    def branches_at(self, positions: Mapping[tuple[str, int], float]) -> Floats:
        """The `_ppc`'s branches with these transformers at these taps, where they then stay."""
        for (kind, index), position in positions.items():
            self.net[kind]["tap_pos"] = self.net[kind]["tap_pos"].astype(float)
            self.net[kind].loc[index, "tap_pos"] = position
        self._run()
        return np.array(self.net._ppc["branch"].real)

    def _run(self) -> None:
        import pandapower

        try:
            with warnings.catch_warnings(action="ignore"):
                pandapower.rundcpp(self.net)
        except Exception as error:  # it raises many kinds, even UserWarning
            raise InputError(
                f"{self._source}: pandapower cannot solve its DC power flow: {error}"
            ) from None

    def _solve(self) -> None:
        from pandapower.pypower.idx_brch import BR_STATUS, F_BUS, T_BUS
        from pandapower.pypower.idx_bus import BUS_TYPE

        self._run()
        ppc, lookups = self.net._ppc, self.net._pd2ppc_lookups
        self.bus, self.branch = np.array(ppc["bus"]), np.array(ppc["branch"].real)
        self._position_of_bus = lookups["bus"].copy()
        self.branch_rows = {kind: slice(*ends) for kind, ends in lookups["branch"].items()}
        self.xward_buses = np.array(lookups["aux"].get("xward", []), int)
        self.bus_type = self.bus[:, BUS_TYPE]
        self.energized = self.bus_type != ISOLATED_BUS
        self.from_bus, self.to_bus = (self.branch[:, k].astype(np.int32) for k in (F_BUS, T_BUS))
        live = self.energized[self.from_bus] & self.energized[self.to_bus]
        self.branch_on = live & (self.branch[:, BR_STATUS] > 0)
        self.island = component_roots(len(self.bus), self.from_bus, self.to_bus, self.branch_on)

    def _has_no_slack(self) -> Mask:
        supplied = self.island[self.bus_type == REFERENCE_BUS]
        return np.asarray(self.energized & ~np.isin(self.island, supplied))


def _prepared_copy(original: Net) -> "pandapowerNet":
    net: pandapowerNet = copy.deepcopy(original)
    for kind in (*DC_GRID, *(kind for kind in ("svc", *SHUNT_FACTS) if len(in_service(net, kind)))):
        net[kind] = net[kind][:0]
    _add_asymmetric_elements_as_loads(net)
    if net.user_pf_options.get("consider_line_temperature"):
        warming = numbers(net.line, "temperature_degree_celsius", 20) - 20
        net.line["r_ohm_per_km"] *= 1 + numbers(net.line, "alpha", 4e-3) * warming
    return net


def _add_asymmetric_elements_as_loads(net: "pandapowerNet") -> None:
    """`runpp` counts the sum of their phases, and `rundcpp` would leave them out."""
    for kind, sign in (("asymmetric_load", 1), ("asymmetric_sgen", -1)):
        if len(elements := in_service(net, kind)):
            loads = elements[["bus", "in_service"]].assign(
                p_mw=sum(numbers(elements, f"p_{phase}_mw") for phase in "abc"),
                q_mvar=sum(numbers(elements, f"q_{phase}_mvar") for phase in "abc"),
                scaling=sign * numbers(elements, "scaling"),
            )
            loads.index = max(net.load.index, default=-1) + 1 + np.arange(len(loads))
            with warnings.catch_warnings(action="ignore"):  # of the columns that these lack
                net.load = pd.concat([net.load, loads])
