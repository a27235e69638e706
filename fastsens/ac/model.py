"""The AC model as users call it: ids in, labelled tables out."""

import copy
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike

from fastsens_kernels.arrays import Floats
from fastsens_kernels.threads import Schedule

from ..constraints import Constraint, Contingency, Outage, as_tuple
from ..contingency.assumptions import warn_of_assumptions
from ..contingency.batches import effects_of
from ..contingency.contingency_list import Contingencies, resolve_outage
from ..contingency.loadings import loading_table
from ..contingency.monitored import Constraints, resolve_constraints
from ..contingency.screening import Screening
from ..contingency.study import Asked, MonitoredElements
from ..errors import InputError
from ..linalg.sparse import selection
from ..network.amounts import amounts_by_bus
from ..network.arguments import (
    Columns,
    check_threads,
    check_threshold,
    float_type,
    generator_columns,
    injection_columns,
    schedule,
)
from ..network.ids import branch_positions, bus_labels, bus_positions, row_labels
from ..network.network import Case, Network, grid_of, network_of, read_case
from ..network.slack import slack_shares
from ..type_aliases import (
    AmountsByBus,
    Branches,
    Buses,
    BusesOrGroups,
    Generators,
    Injections,
    Progress,
    Slack,
)
from .base_case import BaseCase
from .controls.devices import Controls, control_words, warn_of_idle_controls
from .controls.rounds import ReactiveLimits, Regulation
from .controls.tables import control_table, generator_table
from .end_power import end_number, measured
from .outages.changed import base_case_after
from .outages.critical import ac_critical
from .outages.rows import OutageRows
from .outages.screen import ac_study
from .periods.result import ACPeriods
from .periods.schedules import Schedules
from .periods.screen import ScreenSettings, screen_in_periods
from .periods.solve import solved_periods
from .power_flow import ACSystem
from .setup import Setup, reactive_load_by_bus

# The admittances and their ordering depend only on the network, and are kept as long as it is.
_SYSTEMS: WeakKeyDictionary[Network, ACSystem] = WeakKeyDictionary()


class ACModel:
    """A network's AC power flow, solved once, with its Jacobian factored when it is first needed.

    `net` is a Network, or whatever `read_case` takes. `slack` is as for a `DCModel`.
    The reference bus balances the power flow, so that `slack` changes only the factors, unless that
    is `distributed` by its weights. `injections` are net MW by bus and replace the case's.
    `reactive_load` is MVAr by bus, and a bus that is left out keeps the case's. With
    `reactive_limits`, a PV bus at its MVAr limit becomes PQ; with "reversible", it can also take
    its voltage back. `controls` lets the model's "shunts", "taps", "phase_shifters" and "remote"
    regulation act; True is all of them. `threads` limits the cores that a call uses. Raises
    ConvergenceError if the power flow does not converge. If its Jacobian is singular, asking for a
    factor raises SingularError.

    Buses and branches are chosen by one id, several, or a boolean mask; None means all. An `outage`
    is branches or a `Contingency`, and moves flows and factors by the DC model's LODF. With
    `exact`, and in `screen` and `after`, the power flow is solved again.
    """

    def __init__(
        self,
        net: Case,
        slack: Slack = None,
        injections: AmountsByBus | None = None,
        *,
        reactive_load: AmountsByBus | None = None,
        reactive_limits: ReactiveLimits = False,
        distributed: bool = False,
        controls: Controls = (),
        threads: int | None = None,
    ) -> None:
        check_threads(threads)
        network = read_case(net)
        grid = grid_of(network)
        shares = slack_shares(grid, slack)
        by_bus = None if injections is None else amounts_by_bus(grid, injections, "injections")
        mvar = None if reactive_load is None else reactive_load_by_bus(grid, reactive_load)
        regulation = Regulation(grid, reactive_limits, control_words(controls))
        if (ac_system := _SYSTEMS.get(network)) is None:
            ac_system = _SYSTEMS[network] = ACSystem.of(grid, threads)
        setup = Setup(ac_system, regulation, shares, distributed, threads, by_bus, mvar)
        base = setup.solved()
        self._take(network if base.grid is grid else network_of(base.grid), setup, base)

    def _take(self, network: Network, setup: Setup, base: BaseCase) -> None:
        self._network, self._setup, self._base = network, setup, base
        self._grid, self._jacobian = base.grid, base.jacobian

    def __repr__(self) -> str:
        return f"<ACModel of {self._grid.name}: {self.losses:,.1f} MW of losses>"

    @property
    def network(self) -> Network:
        """With the settings that the controls have come to."""
        return self._network

    @property
    def slack(self) -> pd.Series:
        """By bus: its share of its island's imbalance. The shares sum to 1 in each island."""
        return self._by_bus(self._base.slack.weights, "weight")

    @property
    def losses(self) -> float:
        """MW lost in the branches."""
        return self._jacobian.losses

    @property
    def injections(self) -> pd.Series:
        """Net MW by bus, with what the reference bus supplies. Shunts are not counted."""
        return self._by_bus(self._base.injections, "injection")

    @property
    def voltages(self) -> pd.DataFrame:
        """By bus: `magnitude` in per unit and `angle` in degrees."""
        voltage = self._jacobian.solution.voltage
        columns = {"magnitude": abs(voltage), "angle": np.degrees(np.angle(voltage))}
        return pd.DataFrame(columns, bus_labels(self._grid))

    @property
    def generators(self) -> pd.DataFrame:
        """By generator: its `output` and `reactive_output`, and whether its MVAr are `at_limit`."""
        return generator_table(self._base.regulated, self._base.outputs)

    @property
    def controls(self) -> pd.DataFrame:
        """A row for each control that acts.

        It has its `kind`, its `element`, the `bus` whose voltage it holds or None, its
        `setting_before` and its `setting`, and whether it is `at_limit`. A setting is MVAr at 1 per
        unit, a ratio, degrees, or a unit's own voltage.
        """
        return control_table(self._base.settings)

    def flows(self, *, end: str = "from", measure: str = "mw") -> pd.Series:
        """By branch, at its "from" or "to" end: "mw", "mvar" or "mva".

        MW and MVAr are positive from the from-bus to the to-bus.
        """
        at = end_number(end)
        flows = measured(self._jacobian.end_power[at], at, measure)[: self._grid.listed_count]
        series = pd.Series(flows, row_labels(self._grid), name="flow")
        if measure != "mw":
            series.attrs["measure"] = measure  # so that a picture names the right unit
        return series

    def periods(
        self,
        injections: Injections,
        reactive_load: Injections | None = None,
        *,
        progress: Progress | None = None,
    ) -> ACPeriods:
        """Solve the AC power flow of many periods, such as the hours of a year.

        `injections` are net MW as periods × buses, with 0 for a bus that is left out.
        `reactive_load` is MVAr in the same periods, or by bus for all of them, and a bus that is
        left out keeps the case's. Each period equals the `ACModel` that has its injections, and
        this one's other arguments. A period with no solution is named in a warning, and in the
        result's `unsolved`.
        """
        schedules = Schedules.of(self._setup, injections, reactive_load)
        solutions = solved_periods(schedules, self._base.flow.voltage, self._schedule(progress))
        return ACPeriods(solutions, schedules.active.labels.copy(), self._base.threads)

    def voltage_factors(
        self,
        buses: Buses | None = None,
        at: Buses | None = None,
        *,
        power: str = "mvar",
        dtype: DTypeLike = np.float64,
        progress: Progress | None = None,
    ) -> pd.DataFrame:
        """Voltage sensitivities ∂|V|/∂Q or ∂|V|/∂P: `buses` × the buses `at` which to inject.

        An entry is per unit of voltage for each "mvar" or "mw" of `power`, with the slack keeping
        the balance. A bus that holds its voltage has a row of 0, and for MVAr a column of 0 too.
        """
        if power not in ("mvar", "mw"):
            raise InputError(f"power must be 'mvar' or 'mw', not {power!r}")
        grid, jacobian = self._grid, self._jacobian
        rows, columns = bus_positions(grid, buses), bus_positions(grid, at)
        sides = jacobian.reactive_sides if power == "mvar" else jacobian.sides
        readouts, how = jacobian.voltage_readouts[rows], self._schedule(progress)
        advice = "ask for fewer buses, as `buses` or as `at`"
        values = jacobian.inverse.between(readouts, sides[columns], how, float_type(dtype), advice)
        return pd.DataFrame(values, bus_labels(grid, rows), bus_labels(grid, columns), copy=False)

    def loss_factors(self) -> pd.Series:
        """Marginal loss factors by bus: ∂losses / ∂injection, with the slack keeping the balance.

        Losses are those of branches and shunt conductance. A factor is negative where injecting
        lowers them. The factors' mean under the slack's weights is 0.
        """
        return self._by_bus(1 - self._jacobian.delivery_factor, "loss_factor")

    def penalty_factors(self) -> pd.Series:
        """By bus: the MW to inject there for 1 MW at the slack, 1 / (1 − loss factor)."""
        return self._by_bus(1 / self._jacobian.delivery_factor, "penalty_factor")

    def ptdf(
        self,
        branches: Branches | None = None,
        buses: BusesOrGroups | None = None,
        outage: Outage = (),
        *,
        end: str = "from",
        exact: bool = False,
        dtype: DTypeLike = np.float64,
        progress: Progress | None = None,
    ) -> pd.DataFrame:
        """Lossy shift factors (the AC PTDF): `branches` × `buses`.

        An entry is ∂flow / ∂injection at the branch's "from" or "to" `end`, positive from → to.
        For 1 MW at the bus, the slack withdraws 1 − loss factor. With J the Jacobian, F the
        flows' gradients, e[i] 1 MW at bus i, and w the slack's weights,

            PTDF[:, i] = F J⁻¹ (e[i] − (1 − loss factor[i]) · w)

        An `outage` combines these rows by the DC model's LODF, or with `exact` is
        solved. A bus that it cuts off has NaN. `dtype` is float64 or float32.
        """
        grid = self._grid
        positions, lost = branch_positions(grid, branches), resolve_outage(grid, outage)
        rows = OutageRows(
            self._base, selection(positions, grid.branch_count), lost, 0 * positions, exact
        )
        injections, columns = injection_columns(grid, buses, None)
        values = self._factors(rows, injections, end, dtype, progress)
        return pd.DataFrame(values, row_labels(grid, positions), columns, copy=False)

    def shift_factors(
        self,
        constraints: Constraints,
        buses: BusesOrGroups | None = None,
        *,
        end: str = "from",
        exact: bool = False,
        dtype: DTypeLike = np.float64,
        progress: Progress | None = None,
    ) -> pd.DataFrame:
        """Lossy shift factors of flowgates, interfaces and nomograms: constraint names × `buses`.

        An entry is the MW on the constraint for 1 MW injected at the bus and balanced by the
        slack, with each branch measured at its "from" or "to" `end`. A constraint's outage acts by
        the DC model's LODF. With `exact`, the power flow after it is solved, and ConvergenceError
        raised if there is none. A bus that it cuts off has NaN. `dtype` is float64 or float32.
        """
        rows, labels = self._rows(constraints, exact)
        injections, columns = injection_columns(self._grid, buses, None)
        values = self._factors(rows, injections, end, dtype, progress)
        return pd.DataFrame(values, labels, columns, copy=False)

    def generator_factors(
        self,
        constraints: Constraints,
        generators: Generators | None = None,
        *,
        end: str = "from",
        exact: bool = False,
        dtype: DTypeLike = np.float64,
        progress: Progress | None = None,
    ) -> pd.DataFrame:
        """Lossy generation shift factors: constraint names × `generators`.

        An entry is the lossy shift factor at the unit's bus, whether or not the unit is in service.
        It is 0 if the constraint's own outage trips that unit. `exact` is as in `shift_factors`.
        """
        units, buses, columns = generator_columns(self._grid, generators)
        rows, labels = self._rows(constraints, exact)
        values = self._factors(rows, buses, end, dtype, progress)
        values[rows.trips(units).nonzero()] = 0
        return pd.DataFrame(values, labels, columns, copy=False)

    def loadings(self, constraints: Constraints, *, exact: bool = False) -> pd.DataFrame:
        """By constraint name: the `flow` in MW at the more loaded end, `limit` and `loading`.

        They mean what they do in a `Screening`, so a loading of 1 is 100%. With `exact`, the power
        flow after each outage is solved.
        """
        given = as_tuple(constraints)
        return loading_table(given, self._rows(given, exact)[0].flows())

    def constraint_flows(
        self, constraints: Constraints, *, end: str = "from", exact: bool = False
    ) -> pd.Series:
        """MW on each of the `constraints`, by name, from the flows at the "from" or "to" `end`.

        A constraint's outage moves the flows by the DC model's LODF, or with `exact` is solved.
        """
        (rows, labels), at = self._rows(constraints, exact), end_number(end)
        return pd.Series(rows.flows()[at], labels, name="flow")

    def critical(
        self,
        threshold: float = 0.8,
        constraints: Constraints = (),
        contingencies: Contingencies | None = None,
        *,
        rating: str | None = None,
        worst: bool = False,
        exact: bool = False,
        measure: str = "mw",
        monitored: MonitoredElements = None,
        progress: Progress | None = None,
    ) -> list[Constraint]:
        """The given `constraints`, then one for each branch with a flow ≥ `threshold` × its limit.

        The more loaded end counts, in "mw" or "mva". Branches are checked against rating A in the
        base case, and against `rating` after each of the `contingencies` ("n-1" or a list).
        `rating` is "C" by default; where it is 0, the letter before counts. With `worst`, a branch
        keeps only the contingency that loads it the most. With `exact`, the power flow after each
        is solved, and one with no solution is named in a warning. `monitored` narrows the branches.
        """
        check_threshold(threshold)
        study = ac_study(self._base, Asked(contingencies, constraints, monitored, rating), measure)
        how = self._schedule(progress)
        return ac_critical(self._base, study, threshold, measure == "mva", worst, exact, how)

    def screen(
        self,
        contingencies: Contingencies = "n-1",
        threshold: float = 1.0,
        constraints: Constraints = (),
        *,
        injections: Injections | None = None,
        reactive_load: Injections | None = None,
        measure: str = "mva",
        rating: str | None = None,
        worst: bool = False,
        monitored: MonitoredElements = None,
        progress: Progress | None = None,
    ) -> Screening:
        """AC contingency analysis: the power flow after each contingency, against its limits.

        `contingencies` are "n-1" (each branch in service) or a list of Contingency objects and
        branches. A violation is a flow past `threshold` × its limit at the more loaded end, or a
        voltage past its bus's limit. The `monitored` branches, by default all, are held to their
        `rating` ("C", else the letter before) in "mva" or "mw". `constraints` are always in MW.
        With `worst`, each limit keeps only its worst contingency. Those with no solution are in the
        result's `unsolved`. What `read_monitored` gives also brings its interfaces, and its limits
        on voltages. `injections` and `reactive_load` replace the model's, as in `periods`. With
        tables of them, each period is screened from its own power flow.
        """
        asked, how = Asked(contingencies, constraints, monitored, rating), self._schedule(progress)
        settings = ScreenSettings(asked, threshold, measure, worst)
        return screen_in_periods(
            self._setup, self._base, settings, (injections, reactive_load), how
        )

    def after(self, contingency: Contingency | Branches) -> "ACModel":
        """The model of the grid after a Contingency, or after the outage of some branches.

        Its `network` holds the whole new state: what is lost is out of service, what is cut off is
        isolated, and the outputs and voltages are those of the solution. N-1-1 is
        `ac.after(first).screen()`. Raises ConvergenceError if there is no solution.
        """
        base, model = self._base, copy.copy(self)
        if not (listed := resolve_outage(self._grid, contingency)).are_empty:
            effects, are_given = (
                effects_of(base.grid, base.slack, listed),
                base.user_injections is not None,
            )
            warn_of_assumptions(base.grid, base.slack, [[effects]], base.state.mean, are_given)
            warn_of_idle_controls(base.grid, base.regulation.words)
            after = base_case_after(base, effects)
            model._take(network_of(after.grid), Setup.at(after), after)  # noqa: SLF001
        return model

    def _by_bus(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(values.copy(), bus_labels(self._grid), name=name)

    def _schedule(self, progress: Progress | None) -> Schedule:
        return schedule(self._base.threads, progress)

    def _rows(self, constraints: Constraints, exact: bool) -> tuple[OutageRows, pd.Index]:
        given = resolve_constraints(self._grid, constraints)
        rows = OutageRows(self._base, given.terms, given.contingencies, given.contingency_of, exact)
        return rows, given.labels

    def _factors(
        self,
        rows: OutageRows,
        injections: Columns,
        end: str,
        dtype: DTypeLike,
        progress: Progress | None,
    ) -> Floats:
        return rows.factors(
            injections, end_number(end), self._schedule(progress), float_type(dtype)
        )


def base_case_of(ac: ACModel) -> BaseCase:
    """The solved power flow behind a user's model, for the other packages of fastsens."""
    return ac._base  # noqa: SLF001


def setup_of(ac: ACModel) -> Setup:
    """Likewise, its arguments."""
    return ac._setup  # noqa: SLF001
