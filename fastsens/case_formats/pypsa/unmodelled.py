"""Name what a network holds that is not modelled, or on which PyPSA's own solvers disagree."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from fastsens_kernels.arrays import Mask

from ..case_builder import Table
from ..caveats import Affects, Caveat
from .account import ACCOUNT
from .generators import ramp_limited, slack_units
from .snapshot import BRANCHES, Snapshot, nominal
from .tables import at_first_port, ports

_ASSETS = ("Generator", "StorageUnit", "Store", "Link", "Process", *BRANCHES)
_AS_LOAD = "is held at its set-point or result, as a part of the load at its bus"


def name_unmodelled(at: Snapshot, branch: Table) -> None:
    _columns(at)
    _missing_setpoints(at)
    _held_in_a_dispatch(at)
    _generators_in_a_dispatch(at)
    _left_out_by_a_solver(at, branch)


def _columns(at: Snapshot) -> None:
    """The named attributes, and the components, columns and series that are not known."""
    for kind, static in at.static.items():
        if kind not in ACCOUNT:
            at.name(Affects.EVERYTHING, kind, np.ones(len(static), bool), "{} is not known")
            continue
        account = ACCOUNT[kind]
        others = [name for name in static if at_first_port(kind, str(name)) not in account.columns]
        rows = static.loc[at.active(kind), [*others, *account.named]]
        at.caveats += account.caveats(kind, rows)
        for attribute, series in at.tables.series[kind].items():
            # PyPSA names a dual after its constraint, which may be the user's own.
            is_result = attribute.startswith("mu_") or attribute in account.no_effect.split()
            if series.empty or is_result:
                continue
            if at_first_port(kind, attribute) not in account.columns:
                text = f"the series {attribute!r} of {kind} is not known, and is left out"
                at.caveats.append(Caveat(Affects.EVERYTHING, text))
            elif attribute in static:
                text = f"there is no {{}}, so its {attribute} is left out"
                strays = series.columns.difference(static.index)
                at.caveats.note(Affects.EVERYTHING, text, strays, kind)


def _can_move(at: Snapshot, kind: str) -> Mask:
    return at.active(kind) & ((at.capacity(kind) != 0) | at.extendable(kind))


def _is_free(at: Snapshot, kind: str) -> Mask:
    return _can_move(at, kind) & np.isnan(at.given(kind, "p_set"))


def _missing_setpoints(at: Snapshot) -> None:
    if at.solved:
        return
    text = (
        "{} has no p_set and no result, so it stands at 0 MW and the slack makes up for it; "
        "set p_set, optimize the network, or give injections"
    )
    at.name(Affects.SETPOINTS, "Generator", _is_free(at, "Generator") & ~slack_units(at), text)
    for kind in ("Link", "Process"):
        at.name(Affects.SETPOINTS, kind, _is_free(at, kind), text)


def _held_in_a_dispatch(at: Snapshot) -> None:
    """What `optimize` would choose or obey, and a dispatch does not."""

    def name(kind: str, which: Mask, text: str) -> None:
        at.name(Affects.DISPATCH, kind, at.active(kind) & which, text)

    for kind in _ASSETS:
        text = f"{{}} is {nominal(kind)}_extendable, but its capacity is fixed and costs nothing"
        name(kind, at.extendable(kind), text)
    for kind in ("StorageUnit", "Store", "Process"):
        name(kind, _can_move(at, kind) | (at.power(kind) != 0), "{} " + _AS_LOAD)
    constraints = np.ones(len(at.static["GlobalConstraint"]), bool)
    name("GlobalConstraint", constraints, "{} is not held")

    used = _can_move(at, "Link") | (at.power("Link", "p0") != 0)
    on, is_free = at.active("Link"), _is_free(at, "Link")
    text = "{} has no p_set, and is held at its result or at 0 MW"
    at.name(Affects.FIXED_DC_LINES, "Link", on & is_free, text)
    text = "p_set of {} is not held: the link moves within its limits"
    at.name(Affects.FREE_DC_LINES, "Link", on & _can_move(at, "Link") & ~is_free, text)
    for cost in ("marginal_cost", "marginal_cost_quadratic"):
        name("Link", used & (at.result("Link", cost) != 0), cost + " of {} is not counted")
    name("Link", at.column("Link", "committable") > 0, "committable of {} is not modelled")
    for port in ports(at.static["Link"])[1:]:
        joined = used & (at.text("Link", "bus" + port) != "").to_numpy()
        delay = "delay" + port * (port != "1")
        name("Link", joined & (at.column("Link", delay) > 0), delay + " of {} is not modelled")
        name("Link", joined & (port != "1"), f"bus{port} of {{}} {_AS_LOAD}")


def _generators_in_a_dispatch(at: Snapshot) -> None:
    kind, on = "Generator", at.active("Generator")
    text = "p_set of {} is not held: the unit moves within its limits"
    at.name(Affects.DISPATCH, kind, on & ~np.isnan(at.given(kind, "p_set")), text)
    if at.position == 0:
        limited = on & ramp_limited(at)
        text = "p_init of {} is not where its ramp begins; give that as `start`"
        at.name(Affects.DISPATCH, kind, limited & ~np.isnan(at.column(kind, "p_init")), text)
        text = "{} is not held off at first, though its up_time_before is 0"
        at.name(Affects.DISPATCH, kind, limited & (at.column(kind, "up_time_before") <= 0), text)


def _left_out_by_a_solver(at: Snapshot, branch: Table) -> None:
    """We count what is active. Each of PyPSA's solvers overlooks something."""
    shunt = "ShuntImpedance"
    on, conducts = at.active(shunt), at.column(shunt, "g") != 0
    used = conducts | (at.column(shunt, "b") != 0)
    text = "{} is not active and is left out, though PyPSA's pf counts it"
    at.name(Affects.AC, shunt, used & ~on, text)
    text = "sign of {} is applied, though PyPSA's pf takes it as -1"
    at.name(Affects.AC, shunt, used & on & (at.column(shunt, "sign") != -1), text)
    for kind in ("Link", "Process"):
        idle = (at.column(kind, "active") == 0) & (at.result(kind, "p_set") != 0)
        text = "{} is not active and is left out, though PyPSA's lpf and pf count its p_set"
        at.name(Affects.SETPOINTS, kind, idle & (not at.tables.optimized), text)

    circulating = _drive_loop_flows(at, branch)[len(at.static["Line"]) :]
    for affects in (Affects.DISPATCH, Affects.SETPOINTS)[: 1 + at.tables.optimized]:
        text = "g of {} draws power, though PyPSA's optimize leaves it out"
        at.name(affects, shunt, on & conducts, text)
        text = "phase_shift of {} moves the flows, though PyPSA's optimize leaves it out"
        at.name(affects, "Transformer", circulating, text)
        text = "{} is not active and is left out; PyPSA 1.2's optimize holds its ends at one angle"
        for kind, idle in _idle_in_loops(at).items():
            at.name(affects, kind, idle, text)
    for kind in BRANCHES:
        text = "the transmission_losses that were optimized for {} go to the slack"
        at.name(Affects.SETPOINTS, kind, at.active(kind) & (at.result(kind, "loss") != 0), text)


def _idle_in_loops(at: Snapshot) -> dict[str, Mask]:
    """Branches that are not active, and that could close a loop, alone or with another."""
    idle = {kind: ~at.active(kind) for kind in BRANCHES}
    inside = {
        kind: at.sub_network[at.buses(kind, "bus0")] == at.sub_network[at.buses(kind, "bus1")]
        for kind in BRANCHES
    }
    several_ties = sum((idle[kind] & ~inside[kind]).sum() for kind in BRANCHES) > 1
    return {kind: idle[kind] & (inside[kind] | several_ties) for kind in BRANCHES}


def _drive_loop_flows(at: Snapshot, branch: Table) -> Mask:
    """The shifters of the sub-networks in which the shifts around some loop do not cancel."""
    on = branch["in_service"] > 0
    shifting = on & (branch["shift"] != 0)
    if not shifting.any():
        return shifting
    zone, shift = at.joined(on & ~shifting), branch["shift"][shifting]
    ends = [branch[end].astype(int) - 1 for end in ("from_bus", "to_bus")]
    start, end = (zone[buses[shifting]] for buses in ends)
    step = dict(zip(zip(end, start, strict=True), -shift, strict=True))
    step |= dict(zip(zip(start, end, strict=True), shift, strict=True))
    graph = sparse.csr_array((np.ones(len(shift)), (start, end)), (len(zone), len(zone)))
    angle = np.zeros(len(zone))
    for root in np.unique(at.sub_network[start]):
        order, parent = breadth_first_order(graph, root, directed=False)
        for each in order[1:]:
            angle[each] = angle[parent[each]] + step[parent[each], each]
    uneven = start[abs(angle[end] - angle[start] - shift) > 1e-9]
    return np.asarray(shifting & np.isin(at.sub_network[ends[0]], at.sub_network[uneven]))
