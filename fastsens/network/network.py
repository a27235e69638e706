"""The network as users see it: tables indexed by id."""

import dataclasses
from collections.abc import Hashable, Mapping
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from ..case_formats.case_data import CaseData
from ..case_formats.caveats import Affects, announce
from ..case_formats.choose_reader import load
from ..case_formats.columns import COORDINATES, LAYOUTS, TEXT_COLUMNS
from ..errors import InputError, listing, warn
from ..groups import Group
from ..type_aliases import Branches, BusId, FilePath, Generators
from .additions import added_case
from .arguments import require
from .bus_split import split_case
from .edits import BUS_COLUMNS, edited_case
from .grid import Grid
from .ids import branch_positions, bus_labels, locate_bus, row_labels, row_positions
from .named_tables import LISTED_CONTINGENCIES, named
from .names import Names
from .references import tied
from .shift_keys import check_key, keyed_group

_WHOLE_COLUMNS = (*BUS_COLUMNS, "type", "area", "zone")


class Network:
    """A checked case, with tables indexed by id. Get one from `read_case`.

    The columns are MATPOWER's, in its order and units: MW, MVAr, degrees, and impedances and
    voltages per unit. It never changes. Each table is a fresh copy: edit it and pass it to
    `replace`.
    """

    def __init__(self, case: CaseData) -> None:
        self._grid = tied(Grid(case))

    def __repr__(self) -> str:
        grid = self._grid
        return (
            f"<Network {grid.name}: {grid.bus_count:,} buses, {grid.listed_count:,} branches, "
            f"{len(grid.gen):,} generators>"
        )

    @property
    def name(self) -> str:
        return self._grid.name

    @property
    def source(self) -> str:
        """The file or package that it was read from."""
        return self._grid.source

    @property
    def base_mva(self) -> float:
        """The MVA base of the per-unit values."""
        return self._grid.base_mva

    @property
    def susceptance(self) -> str:
        """Whose DC model it has: "matpower", "psse" or "powermodels". See `read_case`."""
        return self._grid.susceptance

    @property
    def references(self) -> str:
        """Which reference buses of an island hold their angle: the "first", or "all"."""
        return self._grid.references

    @property
    def buses(self) -> pd.DataFrame:
        """By bus id: `type`, `load`, `voltage`, `base_kv` and the rest of MATPOWER's `bus`.

        A model that has coordinates also has `x` and `y`, which are NaN for a bus with none.
        """
        table = self._frame("bus").drop(columns="bus").set_axis(bus_labels(self._grid))
        if np.isfinite(coordinates := self._grid.coordinates).any():
            table[list(COORDINATES)] = coordinates.T
        return table

    @property
    def branches(self) -> pd.DataFrame:
        """By branch id: `from_bus`, `to_bus`, `x` and the rest of MATPOWER's `branch`."""
        return self._frame("branch")

    @property
    def generators(self) -> pd.DataFrame:
        """By generator id: `bus`, `output`, `max_output` and the rest of MATPOWER's `gen`."""
        return self._frame("gen")

    @property
    def dc_lines(self) -> pd.DataFrame:
        """By DC line id: `from_bus`, `to_bus`, `setpoint` and the rest of MATPOWER's `dcline`."""
        return self._frame("dcline")

    @property
    def injections(self) -> pd.Series:
        """The case's net MW by bus: generation and DC lines, less load and shunt conductance."""
        return pd.Series(self._grid.injections.copy(), bus_labels(self._grid), name="injection")

    @property
    def islands(self) -> pd.Series:
        """The island of each bus, counted from 1. A bus without branches is one by itself."""
        return pd.Series(self._grid.island + 1, bus_labels(self._grid), name="island")

    @property
    def caveats(self) -> pd.DataFrame:
        """What the case holds that is not modelled: what each `affects`, and its `message`."""
        rows = [
            (c.affects.name.lower().replace("_", " "), str(c)) for c in self._grid.caveats_in_force
        ]
        return pd.DataFrame(rows, columns=["affects", "message"], dtype=str)

    def named(self, table: pd.DataFrame | pd.Series) -> pd.DataFrame:
        """Any of our tables or Series, with names, ends and kV beside each id.

        Its titles say what each id is. A bus gains `bus_name` and `kv`; a generator its `bus` with
        those, `machine` and `fuel`; and a branch its `from_bus`, `from_name`, `from_kv`, the same
        with `to`, and `circuit`. A critical constraint gains those of its branch and an
        `outage_name`, and a contingency of "n-1" a `contingency_name`. Columns that are ids, as
        in a PTDF, gain a header level `name`.
        """
        is_listed = getattr(table, "attrs", {}).get(LISTED_CONTINGENCIES)
        return named(Names(self._grid, {} if is_listed else None), table)

    def _frame(self, key: str) -> pd.DataFrame:
        records, layout = self._grid.untied.tables[key], LAYOUTS[key]
        columns: dict[str, Any] = {name: records[name].copy() for name in layout.names}
        for name in columns.keys() & _WHOLE_COLUMNS:
            if np.isfinite(columns[name]).all() and not (columns[name] % 1).any():
                columns[name] = columns[name].astype(np.int64)
        if "bus" in self._grid.labels:  # the numbers of named buses are their rows
            columns |= {
                name: self._grid.bus_ids[columns[name] - 1] for name in columns.keys() & BUS_COLUMNS
            }
        if "in_service" in columns:
            columns["in_service"] = columns["in_service"] > 0
        for name, field in TEXT_COLUMNS[key].items():
            if field in self._grid.texts:
                columns[name] = list(self._grid.texts[field][: len(records)])
        label = layout.element.lower().replace(" ", "_")
        return pd.DataFrame(columns, row_labels(self._grid, None, label) if key != "bus" else None)

    def to_dict(self) -> dict[str, Any]:
        """A copy of the case as a PYPOWER dict.

        What MATPOWER's tables have no column for, such as iron losses, stands beside them under
        keys like `branch_g_from`, with a number for each row. Controls, capability curves and
        switches have tables of their own. `read_case` takes all those back.
        """
        grid = self._grid.untied
        case: dict[str, Any] = {"version": "2", "baseMVA": grid.base_mva}
        case |= {key: LAYOUTS[key].table(records) for key, records in grid.tables.items()}
        if not len(grid.dcline):
            del case["dcline"]
        if grid.gencost.size:
            case["gencost"] = grid.gencost.copy()
        if grid.susceptance != "matpower":
            case["susceptance"] = grid.susceptance
        if grid.references != "first":
            case["references"] = grid.references
        case |= {field: values.copy() for field, values in grid.extras.items()}
        case |= grid.equipment_tables
        return case | {field: list(texts) for field, texts in grid.texts.items()}

    def replace(
        self,
        *,
        buses: pd.DataFrame | None = None,
        branches: pd.DataFrame | None = None,
        generators: pd.DataFrame | None = None,
        dc_lines: pd.DataFrame | None = None,
    ) -> "Network":
        """A new network in which these cells are changed.

        Each table may hold any of the rows and columns of the one that it updates, under the same
        ids and names. Set `in_service` to take an element out, and use `add` for a new one. The
        buses of any network take the coordinates `x` and `y`.
        Raises InputError for an unknown or repeated id or column, or a value that is not valid.
        """
        changes = {"bus": buses, "branch": branches, "gen": generators, "dcline": dc_lines}
        return Network(edited_case(self._grid.untied, changes, f"{self.source}, changed"))

    def add(
        self,
        buses: pd.DataFrame | None = None,
        branches: pd.DataFrame | None = None,
        generators: pd.DataFrame | None = None,
    ) -> "Network":
        """A new network that has these rows too. It keeps its labels, names, controls and caveats.

        Each table has any of the columns of the network's own. A branch needs `from_bus`, `to_bus`
        and `x`, and a generator its `bus`; all else has a default. The index holds the new ids,
        and with pandas' default index the rows take the next ones. A unit that is given a
        `voltage` holds it. Raises InputError, with the row, for a repeated id or a missing bus.
        """
        additions = {"bus": buses, "branch": branches, "gen": generators}
        return Network(added_case(self._grid.untied, additions))

    def split_bus(
        self, bus: BusId, branches: Branches, generators: Generators = (), load: float = 0.0
    ) -> "Network":
        """A network with a new bus that takes these `branches`, `generators` and MW of `load`.

        A closed coupler of zero reactance, its last branch, joins the new bus to the old one. So
        no flow changes until that is opened, like any other outage. MVAr of load move in
        proportion. Raises InputError for an element that is not at the bus.
        """
        grid = self._grid
        require("load", load, np.isfinite, "a number of MW")
        moved = branch_positions(grid, branches, signed=False)
        units = row_positions(grid, generators, "generator")
        return Network(split_case(grid.untied, locate_bus(grid, bus), moved, units, load))

    def groups(self, by: str = "area", key: str = "generation") -> dict[int, Group]:
        """A `Group` for each "area" or "zone", under its number.

        Its shift key is the units' "generation" or "capacity", or the buses' "load". One that has
        none of that is left out, with a warning.
        """
        grid = self._grid
        if by not in ("area", "zone"):
            raise InputError(f"groups are by 'area' or 'zone', not {by!r}")
        check_key(key)
        if key == "generation":
            grid.announce(Affects.SETPOINTS)
        numbers = np.unique(grid.bus[by][grid.bus_on]).astype(int).tolist()
        found = {n: keyed_group(grid, n, grid.bus[by] == n, key) for n in numbers}
        if empty := [number for number, group in found.items() if group is None]:
            warn(f"{grid.source}: {by} {listing(empty)} has no {key}, so it is left out")
        return {number: group for number, group in found.items() if group}


def network_of(grid: Grid) -> Network:
    """A grid as users see it, for the other packages of fastsens."""
    network = object.__new__(Network)
    network._grid = grid
    return network


class PyPSANetwork(Protocol):
    """Stands for `pypsa.Network`, which need not be installed."""

    @property
    def snapshots(self) -> object: ...


class PowSyBlNetwork(Protocol):
    """Stands for `pypowsybl.network.Network`, which need not be installed."""

    def get_working_variant_id(self) -> str: ...


# A PYPOWER case and a pandapower network are both mappings.
Case: TypeAlias = Network | FilePath | Mapping[str, object] | PyPSANetwork | PowSyBlNetwork


class _Default(str):
    """Tells the default from the same word given, so that a network keeps what it has."""


_MATPOWER, _FIRST = _Default("matpower"), _Default("first")


def read_case(
    case: Case,
    *,
    susceptance: str = _MATPOWER,
    snapshot: Hashable | None = None,
    references: str = _FIRST,
    switches: str = "rated",
) -> Network:
    """Read and check a case, and return it as a `Network`.

    `case` is a public case's name such as "case118", a PYPOWER dict, a pandapower, PyPSA or
    pypowsybl network, a `Network`, or a path, which may also end in `.gz` or `.zip`:

        MATPOWER     .m, .mat            pandapower    .json
        PSS/E        .raw, .rawx         PyPSA         .nc, or a folder of CSV files
        CGMES        .zip, or a folder   UCTE, XIIDM   .uct, .xiidm

    `susceptance` chooses a branch's b in every DC result: "matpower" is 1/(x·tap), "psse" is 1/x,
    and "powermodels" is x/(r² + x²), with no phase shifts. A `Network` keeps its own unless one
    is given. So it does with `references`: of several reference buses in one island, the "first"
    holds its angle, or "all" do, as in pandapower and PSS/E. `snapshot` is the label of a PyPSA
    network's snapshot; by default the first. In a RAW file or a PowSyBl network, the closed
    `switches` inside a bus are branches if they are "rated", or "all" of them are.

    Whatever the case holds that is not modelled is named in a warning, here or by the first call
    whose result it could change. Raises InputError, which lists every fault with its element.
    """
    if switches not in ("rated", "all"):
        raise InputError(f"switches must be 'rated' or 'all', not {switches!r}")
    if switches == "all" and isinstance(case, Network):
        raise InputError("switches='all' can be chosen only as a case is read")
    given = {"susceptance": susceptance, "references": references}
    options: dict[str, Any] = {
        name: str(word).lower() for name, word in given.items() if not isinstance(word, _Default)
    }
    if isinstance(case, Network) and snapshot is None:
        if all(word == getattr(case, name) for name, word in options.items()):
            return case
        grid = case._grid.untied  # noqa: SLF001
        return Network(dataclasses.replace(edited_case(grid, {}, grid.source), **options))
    data = dataclasses.replace(load(case, snapshot, switches == "all"), **options)
    network = Network(data)
    announce(data.source, data.caveats, Affects.EVERYTHING)
    return network


def grid_of(case: Case) -> Grid:
    """The grid behind a user's network, by position, for the other packages of fastsens."""
    return read_case(case)._grid  # noqa: SLF001
