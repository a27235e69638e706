"""Which section a control holds, where a substation's switches divide its regulated bus."""

from ..caveats import Affects
from .buses import Buses
from .records.tables import Records

# A table, and the fields of its regulated bus, of that bus's node, and of the device's own buses.
_CONTROLS = (
    ("generator", "ireg", "nreg", ("ibus",)),
    ("swshunt", "swreg", "nreg", ("ibus",)),
    ("facts", "fcreg", "nreg", ("ibus",)),
    *(("vscdc", f"vsreg{n}", f"nreg{n}", (f"ibus{n}",)) for n in "12"),
    *(("transformer", f"cont{n}", f"node{n}", ("ibus", "jbus", "kbus")) for n in "123"),
)


def follow_regulated_nodes(records: Records, buses: Buses) -> None:
    """Give each control the bus of its node. With no node, one at that bus holds its own section.

    The equipment and the nodes must have moved to their new buses.
    """
    nodes = records["subnode"]
    live, new = nodes[nodes["is_live"]], buses.rows[buses.rows["section_of"] != 0]
    keys = zip(live["bus_in_file"], live["inode"], strict=True)
    bus_of = dict(zip(keys, live["ibus"], strict=True))
    in_file = dict(zip(new["ibus"], new["section_of"], strict=True))
    section = dict(zip(new["ibus"], new["part_of"], strict=True))
    for table, field, node, own_fields in _CONTROLS:
        if not records.has(table):
            continue
        rows, held, dead = records[table], {}, []
        for record, row in records.each(rows[abs(rows[field]).isin(nodes["bus_in_file"])]):
            bus = abs(row[field])
            own = [row[name] for name in own_fields if in_file.get(row[name], row[name]) == bus]
            if target := bus_of.get((bus, row[node])):
                # The parts of a section have one voltage, so none is remote from another.
                whole = section.get(target) or target
                own = [each for each in own if (section.get(each) or each) == whole]
            elif row[node] and row.get("stat", 1):
                dead.append(f"{row[node]:.0f} of bus {bus:.0f}")
            held[record] = (own[0] if own else target or bus) * (-1 if row[field] < 0 else 1)
        if held:
            rows.loc[list(held), field] = list(held.values())
        text = "the regulated node {} is cut off or missing, so a live section of that bus is held"
        records.note(Affects.AC, text, dead)
