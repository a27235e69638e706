"""A solved AC power flow with its slack and its Jacobian: all that lies behind an `ACModel`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastsens_kernels.arrays import Floats

from ..b_matrix.dc_system import DCSystem
from ..b_matrix.states import Supplied
from ..network.grid import Grid
from ..network.injections import Periods
from ..network.references import over_ties
from ..network.slack import NO_POWER, SlackShares, among_units
from ..network.studied_load import studied_load
from .controls.rounds import Regulation
from .controls.settled import Regulated, Settings
from .end_power import EndPower
from .jacobian import Jacobian
from .mean_state import MeanState
from .newton import PowerFlow
from .power_flow import ACSystem


@dataclass(frozen=True, eq=False)
class BaseCase:
    """`user_injections` replace the case's MW. A dispatch knows its own `given_devices`.

    The `jacobian` has every control held. An outage starts from `regulated`, where they act.
    """

    jacobian: Jacobian
    slack: SlackShares
    regulated: Regulated
    threads: int | None
    user_injections: Floats | None
    given_devices: Floats | None = None
    settings: Settings | None = None

    @classmethod
    def of_dispatch(
        cls, jacobian: Jacobian, slack: SlackShares, threads: int | None, devices: Floats
    ) -> "BaseCase":
        """With no limits on MVAr, and no controls."""
        ac_system = jacobian.ac_system
        plain = Regulated(
            Regulation(ac_system.grid), ac_system, ac_system.controls, None, jacobian.solution
        )
        return cls(jacobian, slack, plain, threads, None, devices)

    @property
    def regulation(self) -> Regulation:
        return self.regulated.regulation

    @property
    def ac_system(self) -> ACSystem:
        return self.jacobian.ac_system

    @property
    def flow(self) -> PowerFlow:
        return self.jacobian.solution

    @property
    def grid(self) -> Grid:
        return self.ac_system.grid

    @property
    def delivery_if_distributed(self) -> Floats | None:
        return None if self.flow.shares is None else self.jacobian.delivery_factor

    @cached_property
    def dc_system(self) -> DCSystem:
        """For estimates of what an outage does."""
        return DCSystem(self.grid, self.slack, self.threads)

    @cached_property
    def ends(self) -> EndPower:
        return EndPower(self.jacobian)

    @cached_property
    def state(self) -> MeanState:
        """A unit's MW include its part of what balanced the power flow."""
        if self.given_devices is not None:
            return MeanState.of(self.ends, self.given_devices)
        grid, flow, devices = self.grid, self.flow, self.grid.device_mw.copy()
        if self.user_injections is not None:
            devices[grid.first_load :] = load_behind(grid, self.user_injections)
        elif flow.shares is not None:
            devices[: len(grid.gen)] -= grid.extra("gen", "balancing") * grid.gen_on
        by_bus, by_device = self.jacobian.injections - flow.power.real, np.zeros(len(devices))
        if flow.shares is None:
            at_reference = grid.by_bus(flow.reference, by_bus[flow.reference])
            units = np.maximum(grid.at_generator_buses(np.ones(len(grid.gen))), 1)
            by_device[: len(grid.gen)] = (at_reference / units)[grid.gen_bus] * grid.gen_on
        else:
            by_island = grid.by_island(by_bus)[grid.island[grid.gen_bus]]
            by_device[: len(grid.gen)] = self.slack.unit_shares * by_island
        state = MeanState.of(self.ends, devices + by_device)
        supplied = Supplied(by_bus, by_device, flow.shares is not None)
        return state._replace(mean=state.mean._replace(supplied=supplied))

    @property
    def injections(self) -> Floats:
        """Net MW by bus, with what each reference supplies."""
        return self.jacobian.injections + over_ties(self.grid, self.jacobian.flows[0])

    @property
    def outputs(self) -> Floats:
        """By generator: its MW in the solution."""
        grid, state = self.grid, self.state.mean
        outputs, load = state.devices[: len(grid.gen)], state.devices[grid.first_load :]
        rest = self.injections - grid.by_bus(grid.gen_bus, outputs) - grid.dcline_injections + load
        if self.slack.kind == "load" and state.supplied and state.supplied.is_distributed:
            rest -= state.supplied.by_bus
        return np.asarray(outputs + among_units(grid, rest * (abs(rest) > NO_POWER)))


def load_behind(grid: Grid, injections: Floats) -> Floats:
    """In AC, injections do not count the shunts."""
    return np.asarray(studied_load(Periods.one(grid, injections - grid.shunt_load))[0])
