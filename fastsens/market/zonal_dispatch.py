"""A zonal dispatch beside the nodal one, both lossless.

The zonal market is itself a network: a star with one bus for each zone. A constraint on it weighs
each spoke by that zone's shift factor.
"""

from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats, Ints

from ..case_formats.case_builder import Table, build_case
from ..case_formats.columns import EXTRA_COLUMNS, ISOLATED_BUS, LAYOUTS, REFERENCE_BUS, VOLTAGE_BUS
from ..constraints import Constraint, as_tuple
from ..contingency.contingency_list import Contingencies
from ..contingency.monitored import Constraints
from ..dc.model import DCModel
from ..errors import InputError
from ..network.network import Case, Network, grid_of, read_case
from ..network.regional_load import load_by_bus
from ..network.zones import groups_in, resolve_zones
from ..opf.api import dispatch
from ..opf.problem.argument_tables import ArgumentTables
from ..opf.problem.keywords import BusTable, DispatchOptionsWithMinutes, add_argument_help
from ..opf.results.dispatch import Dispatch
from ..type_aliases import AmountsByBus, GroupsByBus
from .table_checks import factor_table, zone_labels
from .zonal_shift_factors import zonal_factors

_OVERLOAD = 1e-4  # MW


@dataclass(frozen=True, eq=False, repr=False)
class ZonalComparison:
    """What `compare_zonal` returns.

    nodal
        The nodal `Dispatch`.
    cost
        $/h: `zonal` and `nodal`.
    generation
        MW by generator: `zonal` and `nodal`.
    prices
        By bus: its `zone`, and its `zonal` and `nodal` prices in $/MWh.
    overloads
        By name, the worst first: the true `flow` at the zonal dispatch, `limit` and `excess` MW.
    """

    nodal: Dispatch
    cost: pd.Series
    generation: pd.DataFrame
    prices: pd.DataFrame
    overloads: pd.DataFrame

    def __repr__(self) -> str:
        return (
            f"<ZonalComparison: {self.cost['zonal']:,.2f} $/h zonal, "
            f"{self.cost['nodal']:,.2f} nodal>"
        )


def capacity_by_bus(net: Network) -> pd.Series:
    """MW by bus of the units in service: the usual GSK. Output stands in for no limit."""
    units = net.generators.query("in_service")
    size = units["max_output"].where(np.isfinite(units["max_output"]), units["output"])
    return size.clip(lower=0).groupby(units["bus"]).sum()


@add_argument_help(skip=["constraints", "shift_factors", "contingencies", "load"])
def compare_zonal(
    net: Case,
    zones: GroupsByBus,
    constraints: Constraints,
    weights: AmountsByBus | None = None,
    *,
    shift_factors: str = "lossy",
    contingencies: Contingencies | None = None,
    load: BusTable | None = None,
    **options: Unpack[DispatchOptionsWithMinutes],
) -> ZonalComparison:
    """A zonal market beside the nodal one, both without losses.

    The zonal dispatch holds only `constraints`, by their zonal shift factors. The nodal one holds
    those and every rating. The `ZonalComparison` has both costs, outputs and prices, and the true
    overloads that the zonal one leaves. Raises InputError for a bad argument or a grid of several
    islands, and InfeasibleError if the units cannot meet the load.

    zones
        The zone of each bus, or `Group` objects, of which only the buses count. A group that lists
        only its key stands for the case's areas or zones that it lies in. A bus with weight needs a
        zone; any other that is left out joins the one whose factors are nearest to its own.
    constraints
        One `Constraint` or several: the flowgates that the zonal market knows.
    weights=None
        The generation shift key (GSK), by bus. None is the capacity of the units in service.
    shift_factors='lossy'
        It has no effect, since there are no losses.
    contingencies=None
        Outages after which the nodal dispatch alone holds the emergency ratings.
    load=None
        MW by bus, in place of the case's. A bus that is left out has none.
    """
    network, monitored = read_case(net), as_tuple(constraints)
    if network.islands[network.buses["type"] != ISOLATED_BUS].nunique() > 1:
        raise InputError(f"{network.source}: a zonal market needs a grid of one island")
    if load is not None:
        (demand,) = ArgumentTables(grid_of(network), None).read(
            load_by_bus(grid_of(network), load), "load", "bus", 0
        )
        network = network.replace(buses=pd.DataFrame({"load": demand}, network.buses.index))
    dc = DCModel(network)
    factors = dc.shift_factors(monitored).fillna(0)
    weights = capacity_by_bus(network) if weights is None else weights
    if groups := groups_in(zones):
        zones = resolve_zones(groups, "zones", grid_of(network))[0].labels(grid_of(network))
    zones = zone_labels(zones)
    zonal = zonal_factors(factors, zones, weights).fillna(0)
    zone = _zone_of_each_bus(factor_table(factors), zonal, zones)
    flow_at_zero = dc.constraint_flows(monitored, {})
    on_spokes = [
        Constraint(
            f"zonal {c.name}",
            dict(enumerate(zonal.loc[c.name], 1)),
            c.limit - flow_at_zero[c.name],
            lower=c.bounds[0] - flow_at_zero[c.name],
        )
        for c in monitored
    ]

    if options.get("dc_lines", "fixed") != "fixed":
        raise InputError(
            "a zonal market keeps DC lines at their set-points, so dc_lines is 'fixed'"
        )
    star = _star(network, zone, zonal.shape[1])
    # The zonal market has no contingencies, so no one picks anything up there.
    in_zones: DispatchOptionsWithMinutes = {**options, "pickup": None}
    by_zone = dispatch(star, None, "none", shift_factors, on_spokes, **in_zones)
    nodal = dispatch(network, None, "none", shift_factors, monitored, contingencies, **options)
    outputs, demand = by_zone.generation, network.buses["load"]
    shed = _spread(by_zone.shortage.to_numpy(), zone, demand.clip(lower=0).to_numpy())
    dispatched = network.replace(
        generators=outputs.to_frame("output"), buses=(demand - shed).to_frame("load")
    )
    prices = {
        "zone": zonal.columns[zone],
        "zonal": by_zone.prices["lmp"].to_numpy()[zone],
        "nodal": nodal.prices["lmp"],
    }
    return ZonalComparison(
        nodal,
        pd.Series({"zonal": by_zone.cost, "nodal": nodal.cost}, name="cost"),
        pd.DataFrame({"zonal": outputs, "nodal": nodal.generation}),
        pd.DataFrame(prices),
        _overloads(dispatched, monitored),
    )


def _zone_of_each_bus(factors: pd.DataFrame, zonal: pd.DataFrame, zones: pd.Series) -> Ints:
    """For each bus, the position of its zone."""
    from scipy.spatial import KDTree

    given = zonal.columns.get_indexer(pd.Index(zones.reindex(factors.columns)))
    if (given < 0).any() and not len(factors):
        raise InputError("with no constraints, every bus needs a zone")
    if (given < 0).any():
        given[given < 0] = KDTree(zonal.T).query(factors.T[given < 0], p=np.inf)[1]
    return given


def _spread(by_zone: Floats, zone: Ints, weights: Floats) -> Floats:
    """MW by bus, in proportion to the weights."""
    total = np.bincount(zone, weights)[zone]
    return by_zone[zone] * weights / np.where(total > 0, total, 1)


def _star(network: Network, zone: Ints, count: int) -> Network:
    """A bus for each of `count` zones, with its load and units, and a spoke from it to a hub."""
    grid, bus, gen, spokes = grid_of(network), Table("bus"), Table("gen"), Table("branch")
    demand = grid.at_generator_buses(grid.gen["output"]) - grid.injections
    zones, hub = np.arange(1, count + 1), count + 1
    bus.add(bus=zones, type=VOLTAGE_BUS, load=np.bincount(zone, demand, count))
    bus.add(bus=hub, type=REFERENCE_BUS)
    units = {name: grid.gen[name] for name in LAYOUTS["gen"].names}
    units |= {name: grid.extra("gen", name) for name in EXTRA_COLUMNS["gen"]}
    gen.add(
        units, labels=grid.labels.get("gen"), bus=zone[grid.gen_bus] + 1, in_service=grid.gen_on
    )
    spokes.add(from_bus=zones, to_bus=hub, x=0.1)
    case = build_case(grid.name, f"{grid.source}, by zone", 100.0, [bus, gen, spokes])
    return Network(replace(case, tables={**case.tables, "gencost": grid.gencost}))


def _overloads(dispatched: Network, constraints: tuple[Constraint, ...]) -> pd.DataFrame:
    dc = DCModel(dispatched)
    critical = dc.critical(1.0, constraints)
    flow = dc.constraint_flows(critical)
    lower, upper = np.array([c.bounds for c in critical], np.float64).reshape(-1, 2).T
    limit = np.where(flow - upper >= lower - flow, upper, abs(lower))
    table = pd.DataFrame(
        {"flow": flow, "limit": limit, "excess": np.maximum(flow - upper, lower - flow)}
    )
    return table[table["excess"] > _OVERLOAD].sort_values("excess", ascending=False)
