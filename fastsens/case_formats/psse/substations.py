"""Node-breaker substations, reduced to buses.

Nodes that closed switches join make a *section*. Where open breakers leave a bus in several, one
keeps its number, and each other that has a branch becomes a new bus. The rest are dead, and their
equipment is out of service. A closed switch with a rating is a branch, so it parts a section into
buses that are lost together.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Ints
from fastsens_kernels.graphs.islands import component_roots

from ..case_builder import Table
from ..caveats import Affects
from ..columns import ISOLATED_BUS, LOAD_BUS, VOLTAGE_BUS
from ..equipment import id_code
from .branches import DISCONNECTOR, RATINGS, switch_ratings
from .buses import Buses
from .records.tables import Records
from .regulated_nodes import follow_regulated_nodes
from .transformers import WINDING_OFF_AT_STATUS

# The type of a terminal, its bus, the element's other buses and its id.
Terminal = tuple[str, float, frozenset[float], str]

_BRANCH_TYPES = ("B", "2", "3", "A")
# By table: the type of its terminals, the field of its id, those of its buses, and its status.
_EQUIPMENT = {
    "load": ("L", "loadid", ("ibus",), "stat"),
    "fixshunt": ("F", "shntid", ("ibus",), "stat"),
    "swshunt": ("S", "shntid", ("ibus",), "stat"),
    "generator": ("M", "machid", ("ibus",), "stat"),
    "indmach": ("I", "imid", ("ibus",), "stat"),
    "acline": ("B", "ckt", ("ibus", "jbus"), "stat"),
    "sysswd": ("B", "ckt", ("ibus", "jbus"), "stat"),
    "transformer": ("2", "ckt", ("ibus", "jbus", "kbus"), "stat"),
    "twotermdc": ("D", "name", ("ipr", "ipi"), "mdc"),
    "vscdc": ("V", "name", ("ibus1", "ibus2"), "mdc"),
    "facts": ("A", "name", ("ibus", "jbus"), "mode"),
}
_DEAD = -1


def split_buses(records: Records, buses: Buses, all_switches: bool) -> None:
    """Add the new buses, and move the equipment to them, in the tables of `records`."""
    if not records.has("subnode"):
        return
    nodes, terminals = records["subnode"], records["subterm"]
    nodes["bus_in_file"] = nodes["ibus"].to_numpy().copy()
    node = _node_positions(records, terminals, "inode")
    on = nodes["stat"].to_numpy()[node] != 0
    terminals = terminals.assign(
        type=terminals["type"].str.upper(), section=np.where(on, _sections(records)[node], _DEAD)
    )
    divided = terminals.groupby("ibus")["section"].transform("nunique") > 1
    is_divided = divided | (terminals["section"] == _DEAD)
    bus_of = _number_sections(records, buses, terminals[is_divided]) if is_divided.any() else {}
    keys = zip(terminals["ibus"], terminals["section"], strict=True)
    to = np.where(is_divided, [bus_of.get(key, _DEAD) for key in keys], terminals["ibus"])
    live = np.append(terminals["section"][to != _DEAD], _coupled_sections(records))
    nodes["is_live"], before = (
        np.isin(_sections(records), live) & (nodes["stat"] != 0),
        nodes["ibus"].to_numpy().copy(),
    )
    _part_at_rated_switches(
        records, buses, node[to != _DEAD], terminals["type"][to != _DEAD] == "M", all_switches
    )
    after = nodes["ibus"].to_numpy()
    terminals = terminals.assign(to=np.where((after != before)[node], after[node], to))
    is_divided |= terminals["ibus"].isin(terminals["ibus"][terminals["to"] != terminals["ibus"]])
    if not is_divided.any():
        return
    moves: dict[Terminal, float] = {}
    for _, row in records.each(terminals[is_divided]):
        kind, others = row["type"], frozenset({row["jbus"], row["kbus"]} - {0})
        others = others if kind in ("B", "2", "3") else frozenset()
        key = "2" if kind == "3" else kind, row["ibus"], others, row["eqid"].upper()
        moves[key] = row["to"]
    unplaced = [bus for table in _EQUIPMENT for bus in _move(records, table, moves)]
    text = "bus {} is split by open breakers, and equipment with no terminal stays at that number"
    records.note(Affects.EVERYTHING, text, map(int, unplaced))
    moved = [int(bus) for (kind, bus, *_), to in moves.items() if kind == "N" and to != bus]
    text = "the multi-terminal converter at bus {} stays there, though an open breaker parts them"
    records.note(Affects.EVERYTHING, text, moved)
    follow_regulated_nodes(records, buses)


def _node_positions(records: Records, rows: pd.DataFrame, field: str) -> Ints:
    nodes = pd.MultiIndex.from_frame(records["subnode"][["isub", "inode"]])
    repeated = records["subnode"].index[nodes.duplicated()]
    records.refuse((record, "this node's number is repeated") for record in repeated)
    found = nodes.get_indexer(pd.MultiIndex.from_frame(rows[["isub", field]]))
    unknown = rows[field][found < 0]
    faults = zip(unknown.index, unknown, strict=True)
    records.refuse((record, f"its substation has no node {node:g}") for record, node in faults)
    return found


def _switches(records: Records, are_closed: bool = True) -> tuple[pd.DataFrame, Ints, Ints]:
    """The closed or the open ones, with the buses of their ends, and those nodes' positions."""
    nodes, switches = records["subnode"], records["subswd"]
    start, end = (_node_positions(records, switches, field) for field in ("inode", "jnode"))
    on, bus = nodes["stat"].to_numpy() != 0, nodes["ibus"].to_numpy()
    chosen = ((switches["stat"] != 0).to_numpy() == are_closed) & on[start] & on[end]
    return switches.assign(ibus=bus[start], jbus=bus[end])[chosen], start[chosen], end[chosen]


def _sections(records: Records) -> Ints:
    """For each node, the first that closed switches join it to."""
    _, start, end = _switches(records)
    ends = start.astype(np.int32), end.astype(np.int32)
    return component_roots(len(records["subnode"]), *ends, np.ones(len(start), bool))


def _number_sections(
    records: Records, buses: Buses, terminals: pd.DataFrame
) -> dict[tuple[float, int], float]:
    """The bus of each live section. One with a machine, or else the largest, keeps the number."""
    terminals = terminals[terminals["section"] != _DEAD]
    counts = terminals.assign(
        record=terminals.index,
        machines=terminals["type"] == "M",
        branches=terminals["type"].isin(_BRANCH_TYPES),
    )
    sections = counts.groupby(["ibus", "section"], as_index=False).agg(
        record=("record", "first"), machines=("machines", "any"), branches=("branches", "sum")
    )
    live = (sections["branches"] > 0) | sections["section"].isin(_coupled_sections(records))
    sections = sections[live].set_index("record")
    sections = sections.sort_values(
        ["ibus", "machines", "branches"], ascending=[True, False, False]
    )
    is_new = sections["ibus"].duplicated().to_numpy()
    first = buses.first_free_number + np.count_nonzero(records["transformer"]["kbus"])
    numbers = np.where(is_new, first - 1 + np.cumsum(is_new), sections["ibus"])
    whole = buses.rows.iloc[buses.positions(sections["ibus"][is_new])]
    holds_voltage = sections["machines"].to_numpy()[is_new] & (whole["ide"] != LOAD_BUS)
    kind = np.where(holds_voltage, VOLTAGE_BUS, LOAD_BUS)
    buses.append(
        whole.assign(
            ibus=numbers[is_new],
            name="section of " + whole["name"],
            ide=np.where(whole["ide"] == ISOLATED_BUS, ISOLATED_BUS, kind),
            section_of=whole["ibus"],
        )
    )
    keys = zip(sections["ibus"], sections["section"], strict=True)
    bus_of = dict(zip(keys, numbers, strict=True))
    nodes = records["subnode"]
    of_nodes = zip(nodes["ibus"], _sections(records), strict=True)
    nodes["ibus"] = [bus_of.get(key, key[0]) for key in of_nodes]
    return bus_of


def _part_at_rated_switches(
    records: Records, buses: Buses, terminals: Ints, is_machine: pd.Series, every: bool
) -> None:
    """Give a new bus to the nodes beyond each rated switch, or beyond `every` one.

    `terminals` are the nodes of the live equipment.
    """
    nodes, (switches, start, end) = records["subnode"], _switches(records)
    ratings = pd.DataFrame(switch_ratings(records, switches, switches["ibus"]))[list(RATINGS)]
    if not (is_rated := ratings.any(axis=1).to_numpy() | every).any():
        return
    count = len(nodes)
    parts = nodes[["ibus"]].assign(
        part=component_roots(count, start.astype(np.int32), end.astype(np.int32), ~is_rated),
        machines=np.bincount(terminals, is_machine, count),
        terminals=np.bincount(terminals, None, count),
    )[nodes["is_live"]]
    sizes = parts.groupby(["ibus", "part"], as_index=False).sum()
    sizes = sizes.sort_values(["ibus", "machines", "terminals"], ascending=[True, False, False])
    new = sizes[sizes["ibus"].duplicated()]
    stars = np.count_nonzero(records["transformer"]["kbus"])
    first = max(buses.first_free_number + stars, buses.rows["ibus"].max() + 1)
    new = new.assign(number=first + np.arange(len(new)))
    whole = buses.rows.iloc[buses.positions(new["ibus"])]
    kind = np.where(
        (new["machines"] > 0).to_numpy() & (whole["ide"] != LOAD_BUS), VOLTAGE_BUS, LOAD_BUS
    )
    buses.append(
        whole.assign(
            ibus=new["number"].to_numpy(),
            name="part of " + whole["name"],
            ide=np.where(whole["ide"] == ISOLATED_BUS, ISOLATED_BUS, kind),
            section_of=whole["section_of"].where(whole["section_of"] != 0, whole["ibus"]),
            part_of=whole["ibus"],
        )
    )
    numbers = parts.merge(new, "left", ["ibus", "part"])["number"].to_numpy()
    nodes.loc[parts.index, "ibus"] = np.where(np.isnan(numbers), parts["ibus"], numbers)


def _coupled_sections(records: Records) -> Ints:
    """Those in which a closed switch joins the nodes of two buses."""
    switches, start, _ = _switches(records)
    return _sections(records)[start[(switches["ibus"] != switches["jbus"]).to_numpy()]]


def _move(records: Records, table: str, moves: dict[Terminal, float]) -> Iterator[float]:
    """Move a table's elements to their sections. Yields the buses of those with no terminal."""
    if not records.has(table):
        return
    kind, id_field, bus_fields, status = _EQUIPMENT[table]
    rows, divided = records[table], {bus for _, bus, _, _ in moves}
    is_split = {bus for (_, bus, _, _), to in moves.items() if to not in (bus, _DEAD)}
    changes: defaultdict[str, dict[int, float]] = defaultdict(dict)
    for record, row in records.each(rows[rows[list(bus_fields)].isin(divided).any(axis=1)]):
        for field in (field for field in bus_fields if row[field] in divided):
            others = {row[other] for other in bus_fields if other != field and kind in "B2"}
            to = moves.get((kind, row[field], frozenset(others - {0}), row[id_field].upper()))
            if to is None:
                yield from {row[field]} & is_split if row[status] else ()
            elif to != _DEAD:
                changes[field][record] = to
            else:
                winding_off = WINDING_OFF_AT_STATUS[field] if row.get("kbus") else 0
                row[status] = winding_off if row[status] in (1, winding_off) else 0
                changes[status][record] = row[status]
    for field, values in changes.items():
        rows.loc[list(values), field] = list(values.values())


def bus_couplers(records: Records, buses: Buses) -> Iterator[pd.DataFrame]:
    """The switches that are branches, in our columns.

    First come the closed ones between two buses of the file, and then the rated and the open ones.
    """
    if not records.has("subnode"):
        return
    (closed, *_), (opened, start, end) = _switches(records), _switches(records, are_closed=False)
    is_live = records["subnode"]["is_live"].to_numpy()
    for switches in (closed, opened[is_live[start] & is_live[end]]):
        columns = switch_ratings(records, switches, switches["ibus"])
        ends = [switches[end].to_numpy() for end in ("ibus", "jbus")]
        whole = [
            np.where((own := buses.at(switches[end], "part_of")) > 0, own, switches[end])
            for end in ("ibus", "jbus")
        ]
        is_inside = whole[0] == whole[1]
        rows = pd.DataFrame(columns, switches.index).assign(
            from_bus=ends[0],
            to_bus=ends[1],
            circuit=switches["swdid"],
            x=switches["xpu"] * ~is_inside,
            in_service=switches["stat"] != 0,
            switch=1,
            disconnector=switches["type"] == DISCONNECTOR,
        )
        text = "the rating of a switch inside bus {} is not held, since others bypass it"
        is_bypassed = (ends[0] == ends[1]) & rows[list(RATINGS)].any(axis=1) & rows["in_service"]
        records.note(Affects.RATINGS, text, switches["ibus"][is_bypassed].astype(int))
        yield rows[~is_inside]
        yield rows[is_inside & (ends[0] != ends[1])]


def place_buses(records: Records, bus: Table) -> None:
    """Give each bus that has a node the longitude and latitude of its substation."""
    if not records.has("subnode"):
        return
    nodes = records["subnode"]
    places = records.coordinates(nodes["isub"])
    for numbers in (nodes["bus_in_file"], nodes["ibus"]):
        rows = pd.Index(bus["bus"]).get_indexer(pd.Index(numbers))
        bus["x"][rows[rows >= 0]], bus["y"][rows[rows >= 0]] = places[:, rows >= 0]


def list_switches(records: Records, row_of_record: dict[int, int]) -> None:
    """Keep each switch's substation and nodes, and its row among the branches if it has one."""
    if not records.has("subnode"):
        return
    switches = records["subswd"]
    records.equipment.add(
        "substation_switch",
        substation=records.substation_numbers(switches["isub"]),
        from_node=switches["inode"],
        to_node=switches["jnode"],
        id=[id_code(text) for text in switches["swdid"]],
        bus=records["subnode"]["ibus"].to_numpy()[_node_positions(records, switches, "inode")],
        closed=switches["stat"] != 0,
        branch=[row_of_record.get(record, 0) for record in switches.index],
    )
