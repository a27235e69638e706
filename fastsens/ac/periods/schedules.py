"""The MW and the MVAr of each period: checked, and put by position."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints
from fastsens_kernels.newton_lanes.periods import Table

from ...case_formats.caveats import Affects
from ...errors import InputError, listing
from ...linalg.sparse import selection
from ...network.amounts import resolve_amounts
from ...network.grid import Grid
from ...network.injections import Periods, resolve_periods
from ...network.studied_load import studied_load, weights_by_load
from ...type_aliases import Injections
from ..setup import Setup, reactive_load_by_bus

_CELLS_AT_ONCE = 2**20


@dataclass(frozen=True)
class Schedules:
    """The `setup` has the MVAr of each bus that `reactive` lacks."""

    setup: Setup
    active: Periods
    reactive: Periods | None

    @classmethod
    def of(
        cls, setup: Setup, injections: Injections | None, reactive_load: Injections | None
    ) -> "Schedules":
        """What is no table holds in every period. Raises InputError."""
        grid, reactive = setup.grid, None
        if isinstance(reactive_load, pd.DataFrame):
            values, buses = resolve_amounts(grid, reactive_load, "reactive_load", check_cells=False)
            reactive = Periods(grid, values, buses, reactive_load.index, "reactive_load")
            setup = replace(setup, reactive_load=None)
            reactive.require_finite()
        elif reactive_load is not None:
            setup = replace(setup, reactive_load=reactive_load_by_bus(grid, reactive_load))
        if injections is not None:
            active = resolve_periods(grid, injections)
        else:
            active = replace(
                Periods.one(grid, setup.net_mw), are_given=setup.injections is not None
            )
        if reactive and isinstance(injections, pd.DataFrame):
            _require_same_periods(active.labels, reactive.labels)
        elif reactive:
            every = np.broadcast_to(active.values, (len(reactive.labels), grid.bus_count))
            active = replace(active, values=every, labels=reactive.labels)
        if not len(active.labels):
            raise InputError("injections: there is no period")
        active.require_finite()
        if len(active.labels) > 1:
            given = () if reactive_load is None else ("reactive_load",)
            grid.announce(Affects.AC_PERIODS, controls=given)
        return cls(setup, active, reactive)

    def __len__(self) -> int:
        return len(self.active.labels)

    @property
    def grid(self) -> Grid:
        return self.setup.grid

    def in_period(self, period: int) -> Setup:
        mw = self.grid.by_bus(self.active.buses, self.active.values[period])
        setup = replace(self.setup, injections=mw if self.active.are_given else None)
        if self.reactive is None:
            return setup
        mvar = self.grid.bus["reactive_load"].copy()
        mvar[self.reactive.buses] = self.reactive.values[period]
        return replace(setup, reactive_load=mvar)

    def by_load(self) -> Ints:
        """The periods, sorted by the MW that their buses draw. Neighbours are then alike."""
        values, step = self.active.values, max(1, _CELLS_AT_ONCE // max(1, len(self.active.buses)))
        drawn = [np.minimum(values[k : k + step], 0).sum(axis=1) for k in range(0, len(self), step)]
        return np.argsort(np.concatenate(drawn), kind="stable")

    def tables(self, periods: Ints) -> tuple[Table, Table]:
        """Their P and Q, as the kernels take them."""
        grid, none = self.grid, np.zeros(self.grid.bus_count)
        scale, fixed = 1 / grid.base_mva, self.setup.ac_system.controls.reactive.copy()
        active = Table(self._rows(self.active, periods), self._columns(self.active), none, scale)
        if self.reactive is None:
            return active, Table(active.values, np.full(len(none), -1), fixed * scale, -scale)
        fixed[self.reactive.buses] += grid.bus["reactive_load"][self.reactive.buses]
        given = self._rows(self.reactive, periods), self._columns(self.reactive)
        return active, Table(*given, fixed * scale, -scale)

    @staticmethod
    def _rows(table: Periods, periods: Ints) -> Floats:
        return np.ascontiguousarray(table.values[periods])

    def _columns(self, table: Periods) -> Ints:
        columns = np.full(self.grid.bus_count, -1)
        columns[table.buses] = np.arange(len(table.buses))
        return columns

    @property
    def has_moving_slack(self) -> bool:
        """A slack by load follows each period's."""
        return self.setup.slack.kind == "load" and self.active.are_given

    def slack_weights(self, periods: Ints) -> Floats:
        """Periods × buses, for a slack that moves. In AC, injections do not count the shunts."""
        grid, active = self.grid, self.active
        net = active.values[periods] @ selection(active.buses, grid.bus_count) - grid.shunt_load
        return weights_by_load(grid, self.setup.slack, studied_load(active.with_values(net)))


def _require_same_periods(active: pd.Index, reactive: pd.Index) -> None:
    if active.equals(reactive):
        return
    if len(lacking := active.difference(reactive, sort=False)):
        raise InputError(f"reactive_load lacks period {listing(lacking, 3)} of the injections")
    if len(lacking := reactive.difference(active, sort=False)):
        raise InputError(f"the injections lack period {listing(lacking, 3)} of reactive_load")
    place = next((k for k, pair in enumerate(zip(active, reactive)) if pair[0] != pair[1]), -1)  # noqa: B905
    raise InputError(
        "injections and reactive_load must have their periods in the same order, and as often; "
        f"they differ at period {active[place]}"
    )
