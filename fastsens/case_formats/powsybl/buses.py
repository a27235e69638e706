"""The buses of the bus view, and those that we add: parts, star points, boundaries and dead ends.

A closed switch that is a branch parts a bus. The part with the largest unit, or else the first,
keeps the bus's id.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fastsens_kernels.arrays import Floats, Ints
from fastsens_kernels.graphs.islands import component_roots

from ..case_builder import Table
from ..columns import ISOLATED_BUS, LOAD_BUS
from .tables import Tables, is_connected


class Buses:
    """Our bus numbers are positions from 1."""

    def __init__(self, tables: Tables) -> None:
        self._tables, self.table = tables, Table("bus")
        rows, levels = tables["buses"], tables["voltage_levels"]
        countries = (
            tables["substations"]["country"].replace("", None).reindex(levels["substation_id"])
        )
        self._area = pd.Series(pd.factorize(countries, sort=True)[0] + 1, levels.index)
        self._country = pd.Series(countries.fillna("").to_numpy(object), levels.index)
        positions = tables.extension("substationPosition")[["longitude", "latitude"]]
        self._place = positions.reindex(levels["substation_id"]).set_axis(levels.index)
        if not self._area.any():
            self._area[:] = 1
        self.ids: pd.Index = pd.Index([], dtype=object)
        self.add(rows.index, rows["voltage_level_id"], rows["name"])
        own, kv = levels.loc[rows["voltage_level_id"]], self.table["base_kv"]
        #: Per unit, and NaN where the network holds no result.
        self.solved_voltage: Floats = rows["v_mag"].where(rows["v_mag"] > 0).to_numpy() / kv
        self.table["voltage"] = np.nan_to_num(self.solved_voltage, nan=1)
        self.table["angle"] = rows["v_angle"].fillna(0)
        self.table["load"] = rows["fictitious_p0"].fillna(0)
        self.table["reactive_load"] = rows["fictitious_q0"].fillna(0)
        for ours, theirs in (("max", "high"), ("min", "low")):
            limit = own[f"{theirs}_voltage_limit"].to_numpy() / kv
            column = self.table[f"{ours}_voltage"]
            column[limit > 0] = limit[limit > 0]
        self._of_breaker_bus = self._add_parts()

    def _add_parts(self) -> pd.Series:
        """The id of our bus for each of the bus-breaker view."""
        tables, columns = self._tables, ["bus_id", "name", "voltage_level_id"]
        rows, switches = (
            tables.network.get_bus_breaker_view_buses(attributes=columns),
            tables.retained_switches,
        )
        is_closed = ~switches["open"].to_numpy(bool)
        if not switches["is_branch"][is_closed].any():
            return rows["bus_id"]
        ends = (rows.index.get_indexer(switches[f"bus_breaker_bus{n}_id"]) for n in "12")
        start, end = (own.astype(np.int32) for own in ends)
        joins = is_closed & ~switches["is_branch"].to_numpy(bool) & (start >= 0) & (end >= 0)
        root = component_roots(len(rows), start, end, joins)
        units = tables["generators"][is_connected(tables["generators"])]
        size = np.full(len(rows), -np.inf)
        np.fmax.at(size, root[rows.index.get_indexer(units["bus_breaker_bus_id"])], units["max_p"])
        roots = np.unique(root)
        ranked = rows.iloc[roots[np.argsort(-size[roots], kind="stable")]]
        parts = ranked[ranked["bus_id"].duplicated() & (ranked["bus_id"] != "")]
        ids = parts.index.where(~parts.index.isin(self.ids), parts.index + "_part")
        whole = self.numbers(parts["bus_id"])
        own = self.add(ids, parts["voltage_level_id"], parts["name"])
        for column in ("voltage", "angle", "max_voltage", "min_voltage"):
            self.table[column][own - 1] = self.table[column][whole - 1]
        self.table["section_of"][own - 1] = self.table["part_of"][own - 1] = whole
        of_parts = pd.Series(ids, parts.index, object).reindex(rows.index[root])
        return of_parts.set_axis(rows.index).fillna(rows["bus_id"])

    def of_breaker_buses(self, ids: pd.Series) -> Ints:
        """0 for one that is in no bus of the bus view."""
        return self.numbers(ids.map(self._of_breaker_bus))

    def add(
        self,
        ids: pd.Index,
        levels: pd.Series,
        names: ArrayLike = "",
        kv: ArrayLike | None = None,
        kind: ArrayLike = LOAD_BUS,
    ) -> Ints:
        """Buses that belong to these voltage levels, and their numbers."""
        numbers = len(self.table) + 1 + np.arange(len(ids))
        nominal = self._tables["voltage_levels"]["nominal_v"].loc[levels]
        self.table.add(
            labels=ids.tolist(),
            name=names,
            bus=numbers,
            type=kind,
            base_kv=nominal if kv is None else kv,
            area=self._area.loc[levels],
            area_name=self._country.loc[levels],
            x=self._place["longitude"].loc[levels],
            y=self._place["latitude"].loc[levels],
        )
        self.ids = self.ids.append(ids.astype(object))
        return numbers

    def numbers(self, ids: pd.Series) -> Ints:
        """0 for an id that is no bus."""
        return self.ids.get_indexer(pd.Index(ids, dtype=object)) + 1

    def at(self, rows: pd.DataFrame, side: str = "") -> Ints:
        """The bus at a terminal. If that is open: the bus it would join, or else a dead one."""
        ids, levels = rows[f"bus{side}_id"], rows[f"voltage_level{side}_id"]
        if (breaker_bus := f"bus_breaker_bus{side}_id") in rows:
            ids = rows[breaker_bus].map(self._of_breaker_bus).fillna(ids)
        dead = self.numbers(ids) == 0
        ids = ids.astype(object).where(~dead, levels + "_open")
        new = levels[dead & (self.numbers(ids) == 0)].drop_duplicates()
        self.add(pd.Index(new + "_open"), new, kind=ISOLATED_BUS)
        return self.numbers(ids)

    def add_to(self, column: str, numbers: Ints, amounts: Floats) -> None:
        np.add.at(self.table[column], numbers - 1, amounts)

    def add_loads_and_shunts(self) -> None:
        tables = self._tables
        loads, shunts = (
            tables[kind][is_connected(tables[kind])] for kind in ("loads", "shunt_compensators")
        )
        self.add_to("load", self.at(loads), tables.required(loads, "p0"))
        self.add_to("reactive_load", self.at(loads), tables.required(loads, "q0"))
        # PowSyBl's DC load flow leaves out a shunt's conductance.
        squared = tables.kv(shunts) ** 2
        self.add_to("ac_conductance", self.at(shunts), shunts["g"].fillna(0).to_numpy() * squared)
        self.add_to("shunt_susceptance", self.at(shunts), tables.required(shunts, "b") * squared)
