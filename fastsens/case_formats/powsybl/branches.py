"""Lines, transformers, tie lines and boundary lines, per unit of each end's nominal voltage."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fastsens_kernels.arrays import Floats, Ints, Mask, Phasors

from ..case_builder import Table
from ..columns import FROM_OPEN, ISOLATED_BUS, LOAD_BUS, TO_OPEN
from .buses import Buses
from .limits import Limits, rating_columns
from .tables import BASE_MVA, Tables, is_connected


class _End(NamedTuple):
    bus: Ints
    connected: Mask
    shunt: Phasors  # per unit, behind the tap
    ratings: Floats  # as `Limits.at` gives them


class BranchReader:
    def __init__(self, tables: Tables, buses: Buses) -> None:
        self._tables, self._buses, self._limits = tables, buses, Limits(tables)
        self.table = Table("branch")
        self._lines()
        self._transformers()
        self._tie_lines()
        self._three_windings()
        self._boundary_lines()
        self._switches()

    def _end(self, rows: pd.DataFrame, side: str, shunt: ArrayLike = 0) -> _End:
        ratings = self._limits.at(rows.index, side, self._tables.kv(rows, side))
        shunts = np.zeros(len(rows), complex) + np.asarray(shunt)
        return _End(self._buses.at(rows, side), is_connected(rows, side), shunts, ratings)

    @staticmethod
    def _inner_end(buses: Ints, on: Mask) -> _End:
        return _End(buses, on, np.zeros(len(on), complex), np.full((2, len(on), 3), np.inf))

    def _add(
        self, kind: str, ids: pd.Index, start: _End, end: _End, z: Phasors, **more: Floats
    ) -> None:
        self.table.add(
            more | rating_columns(start.ratings, end.ratings),
            labels=[(kind, id_) for id_ in ids],
            from_bus=start.bus,
            to_bus=end.bus,
            r=z.real,
            x=z.imag,
            g_from=start.shunt.real,
            b_from=start.shunt.imag,
            g_to=end.shunt.real,
            b_to=end.shunt.imag,
            in_service=start.connected & end.connected,
            open_end=(start.connected != end.connected)
            * np.where(end.connected, FROM_OPEN, TO_OPEN),
        )

    def _add_lines(
        self, kind: str, ids: pd.Index, ends: list[_End], kv: list[Floats], ohms: Phasors
    ) -> None:
        """The ends have their shunts in siemens. If their kV differ, shunts make up for that."""
        z = ohms * BASE_MVA / (kv[0] * kv[1])
        y = np.divide(1, z, out=np.zeros_like(z), where=z != 0)
        start, end = (
            end._replace(shunt=end.shunt * own**2 / BASE_MVA + y * (own / other - 1))
            for end, own, other in zip(ends, kv, kv[::-1], strict=True)
        )
        self._add(kind, ids, start, end, z)

    def _lines(self) -> None:
        rows = self._tables["lines"]
        ends = [self._end(rows, side, _complex(rows, f"g{side}", f"b{side}")) for side in "12"]
        kv = [self._tables.kv(rows, side) for side in "12"]
        self._add_lines("line", rows.index, ends, kv, _complex(rows, "r", "x"))

    def _tie_lines(self) -> None:
        rows = self._tables["tie_lines"]
        halves = [self._tables["boundary_lines"].loc[rows[f"boundary_line{n}_id"]] for n in "12"]
        ends = [self._end(half, "", _complex(half, "g", "b")) for half in halves]
        ohms = _complex(halves[0], "r", "x") + _complex(halves[1], "r", "x")
        self._add_lines("tie_line", rows.index, ends, list(map(self._tables.kv, halves)), ohms)

    def _boundary_lines(self) -> None:
        """One with no partner ends at a bus of its own, which has its load."""
        rows = self._tables["boundary_lines"]
        rows = rows[~rows["paired"].astype(bool)]
        on, kv = is_connected(rows), self._tables.kv(rows)
        kind = np.where(on, LOAD_BUS, ISOLATED_BUS)
        far = self._buses.add(rows.index + "_boundary", rows["voltage_level_id"], kind=kind)
        for ours, theirs in (("load", "p0"), ("reactive_load", "q0")):
            self._buses.add_to(ours, far, self._tables.required(rows, theirs) * on)
        ends = [self._end(rows, "", _complex(rows, "g", "b")), self._inner_end(far, on)]
        self._take_voltage(far, ends[0].bus)
        self._add_lines("boundary_line", rows.index, ends, [kv, kv], _complex(rows, "r", "x"))

    def _winding(
        self, rows: pd.DataFrame, n: str, side: str, far_kv: Floats
    ) -> tuple[_End, Phasors, dict[str, Floats]]:
        """PowSyBl has the ratio rho and the angle alpha first, then the shunt and the impedance."""
        ohms = far_kv**2 / BASE_MVA
        shunt, z = (
            _complex(rows, *(f"{c}{n}_at_current_tap" for c in pair)) for pair in ("gb", "rx")
        )
        tap = far_kv / (rows[f"rho{n}"].to_numpy(float) * self._tables.kv(rows, side))
        more = {"tap": tap, "shift": 0.0 - rows[f"alpha{n}"].to_numpy(float)}
        return self._end(rows, side, shunt * ohms), z / ohms, more

    def _transformers(self) -> None:
        rows = self._tables["2_windings_transformers"]
        start, z, more = self._winding(rows, "", "1", self._tables.kv(rows, "2"))
        self._add("transformer", rows.index, start, self._end(rows, "2"), z, **more)

    def _three_windings(self) -> None:
        rows = self._tables["3_windings_transformers"]
        kv, on = rows["rated_u0"].to_numpy(float), np.any([is_connected(rows, n) for n in "123"], 0)
        names, kind = "star of " + rows["name"], np.where(on, LOAD_BUS, ISOLATED_BUS)
        stars = self._buses.add(rows.index + "_star", rows["voltage_level1_id"], names, kv, kind)
        for n in "321":
            self._take_voltage(
                stars[is_connected(rows, n)], self._buses.at(rows, n)[is_connected(rows, n)]
            )
        for n in "123":
            start, z, more = self._winding(rows, n, n, kv)
            more["trafo3w"] = np.arange(1.0, len(rows) + 1)
            self._add(f"trafo3w_{n}", rows.index, start, self._inner_end(stars, on), z, **more)

    def _switches(self) -> None:
        rows = self._tables.retained_switches
        start, end = (self._buses.of_breaker_buses(rows[f"bus_breaker_bus{n}_id"]) for n in "12")
        is_branch = rows["is_branch"].to_numpy(bool) & (start > 0) & (end > 0)
        if not len(rows := rows[is_branch]):
            return
        self.table.add(
            labels=[("switch", id_) for id_ in rows.index],
            from_bus=start[is_branch],
            to_bus=end[is_branch],
            x=0,
            rating_a=3**0.5 * self._tables.kv(rows) * rows["amperes"] / 1000,
            from_current_a=1,
            to_current_a=1,
            in_service=~rows["open"].to_numpy(bool),
            switch=1,
        )

    def _take_voltage(self, buses: Ints, neighbours: Ints) -> None:
        """As a first guess for the power flow."""
        for column in ("voltage", "angle"):
            self._buses.table[column][buses - 1] = self._buses.table[column][neighbours - 1]


def _complex(rows: pd.DataFrame, real: str, imaginary: str) -> Phasors:
    return rows[real].to_numpy(float) + 1j * rows[imaginary].to_numpy(float)
