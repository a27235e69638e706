"""The caveats of a network: what it holds that we leave out, or read otherwise than pandapower."""

import numpy as np
import pandas as pd

from ...errors import listing
from ..caveats import Affects, Caveat, Caveats
from .account import KNOWN_TABLES, OPTIONS, SHUNT_FACTS, TABLES
from .conversion import Conversion
from .elements import Label, Net, flags, in_service, is_ideal_switch, labels, numbers

_AT_ONE_BUS = [kind for kind, account in TABLES.items() if "bus" in account.columns]
# The options that matter only to networks with one of these.
_OPTION_NEEDS = {
    "enforce_p_lims": ("gen", "sgen"),
    "enforce_q_lims": ("gen", "sgen", "dcline"),
    "neglect_open_switch_branches": ("switch",),
    "switch_rx_ratio": ("switch",),
    "trafo3w_losses": ("trafo3w",),
    "trafo_model": ("trafo", "trafo3w"),
}
_Running = dict[str, pd.DataFrame]  # by table, the rows in service and not at a dead bus


def note_unmodelled(net: Net, solved: Conversion, caveats: Caveats) -> None:
    running = {kind: in_service(net, kind) for kind in TABLES}
    for kind in _AT_ONE_BUS:
        if len(elements := running[kind]):
            running[kind] = elements[solved.is_energized(elements["bus"])]
    _tables_and_columns(net, running, caveats)
    _options(net, running, caveats)
    _dead_buses(net, solved, caveats)
    _several_slacks(solved, caveats)
    _injections(running, caveats)
    _branches(net, running, caveats)
    _voltage_setpoints(running, caveats)


def _tables_and_columns(net: Net, running: _Running, caveats: Caveats) -> None:
    loads_follow_voltage = net["user_pf_options"].get("voltage_depend_loads", True)
    for kind, elements in running.items():
        if kind == "load" and not loads_follow_voltage:
            elements = elements.drop(columns=list(TABLES[kind].named), errors="ignore")
        if len(elements):
            caveats.extend(TABLES[kind].caveats(kind, elements))
    for kind, table in net.items():
        is_input = isinstance(table, pd.DataFrame) and not str(kind).startswith(("_", "res_"))
        if is_input and kind not in KNOWN_TABLES and len(table):
            caveats.note(Affects.EVERYTHING, "table {} is not known, and is left out", [repr(kind)])
    for kind in SHUNT_FACTS:
        caveats.note(Affects.AC, "{} is left out", labels(kind, in_service(net, kind)))


def _options(net: Net, running: _Running, caveats: Caveats) -> None:
    for option, value in net["user_pf_options"].items():
        if option not in OPTIONS.columns:
            text = f"{option!r} in user_pf_options is not known, and is left out"
            caveats.append(Caveat(Affects.AC, text))
        elif option in OPTIONS.named:
            affects, instead, neutral = OPTIONS.named[option]
            matters = any(len(running[kind]) for kind in _OPTION_NEEDS.get(option, ("bus",)))
            if matters and value not in neutral:
                text = f"{option}={value!r} in user_pf_options is not followed: {instead}"
                caveats.append(Caveat(affects, text))


def _dead_buses(net: Net, solved: Conversion, caveats: Caveats) -> None:
    buses = in_service(net, "bus").index
    if len(unsupplied := buses[~solved.is_energized(buses)]):
        lost: list[Label] = []
        for kind in (kind for kind in _AT_ONE_BUS if kind != "switch"):
            elements = in_service(net, kind)
            lost += labels(kind, elements[elements["bus"].isin(unsupplied)])
        caveats.note(
            Affects.EVERYTHING,
            f"bus {listing(unsupplied, 3)} is unsupplied, with no path to an ext_grid or a slack "
            "gen, so {} is left out",
            lost,
        )
    lines = in_service(net, "dcline")
    one_sided = solved.is_energized(lines["from_bus"]) != solved.is_energized(lines["to_bus"])
    caveats.note(
        Affects.EVERYTHING,
        "{} ends at a dead bus and is taken as out of service; pandapower keeps its other end",
        labels("dcline", lines[one_sided]),
    )


def _several_slacks(solved: Conversion, caveats: Caveats) -> None:
    buses = solved.slacks()
    sharing = buses.groupby(solved.island[solved.positions(buses)]).transform("nunique") > 1
    slacks = buses.index[sharing].tolist()
    common = (
        "{} are slacks of one island, and pandapower holds the angle of each. "
        "Without references='all' (--references all) "
    )
    caveats.note(
        Affects.OUTAGES,
        common + "they keep their MW, so flows miss what would shift from one to another, and "
        "a split keeps one part only, even if another has a slack too",
        slacks,
        control="references",
    )
    caveats.note(
        Affects.AC,
        common + "one holds its angle and supplies all the losses, and the others keep the MW of "
        "the DC power flow",
        slacks,
        control="references",
    )


def _injections(running: _Running, caveats: Caveats) -> None:
    caveats.note(
        Affects.EVERYTHING,
        "{} counts as the sum of its phases, as in runpp; rundcpp and rundcopp would leave it out",
        [u for kind in ("asymmetric_load", "asymmetric_sgen") for u in labels(kind, running[kind])],
    )
    gens, sgens, storage = running["gen"], running["sgen"], running["storage"]
    scaled = (numbers(gens, "scaling") != 1) & (numbers(gens, "p_mw") != 0)
    caveats.note(
        Affects.DISPATCH,
        "{} is not controllable and stays at p_mw × scaling; rundcopp would ignore its scaling",
        labels("gen", gens[scaled & ~flags(gens, "controllable", True)]),
    )
    mvar = numbers(sgens, "q_mvar")
    beyond = (mvar < numbers(sgens, "min_q_mvar")) | (mvar > numbers(sgens, "max_q_mvar"))
    caveats.note(
        Affects.REACTIVE_LIMITS,
        "{} keeps its q_mvar, which is beyond its min_q_mvar or max_q_mvar",
        labels("sgen", sgens[beyond]),
    )
    caveats.note(
        Affects.INTERVALS,
        "soc_percent, min_e_mwh and max_e_mwh of {} are not modelled: it never runs empty or full",
        labels("storage", storage[flags(storage, "controllable")]),
    )


def _branches(net: Net, running: _Running, caveats: Caveats) -> None:
    impedances, switches = running["impedance"], running["switch"]
    forward, backward = (impedances[[f"r{way}_pu", f"x{way}_pu"]] for way in ("ft", "tf"))
    caveats.note(
        Affects.AC,
        "rtf_pu and xtf_pu of {} are not modelled: rft_pu and xft_pu hold in both directions",
        labels("impedance", impedances[(forward.to_numpy() != backward.to_numpy()).any(axis=1)]),
    )
    couplers = switches[flags(switches, "closed") & (switches["et"].to_numpy() == "b")]
    ideal = is_ideal_switch(couplers)
    caveats.note(
        Affects.DISPATCH,
        "z_ohm of {} has an R/X of 2, as in the power flows; rundcopp would take 0.5",
        labels("switch", couplers[~ideal]),
    )
    kv, other_kv = (net["bus"]["vn_kv"].loc[couplers[end]].to_numpy() for end in ("bus", "element"))
    caveats.note(
        Affects.EVERYTHING,
        "{} joins buses of different vn_kv, which each keep their own; pandapower takes one",
        labels("switch", couplers[ideal & (kv != other_kv)]),
    )
    for kind in ("trafo", "trafo3w"):
        if (tabular := flags(net[kind], "tap_dependency_table")).any():
            units = net[kind][tabular]
            differ = units.groupby("id_characteristic_table")["tap_pos"].transform("nunique") > 1
            caveats.note(
                Affects.EVERYTHING,
                "{} share an id_characteristic_table at different tap_pos, and pandapower gives "
                "them all the values of one step; give each its own",
                labels(kind, units[differ]),
            )


def _voltage_setpoints(running: _Running, caveats: Caveats) -> None:
    """`runpp` refuses different set-points at one bus."""
    controls = [("ext_grid", "bus", "vm_pu"), ("gen", "bus", "vm_pu")]
    controls += [("dcline", f"{end}_bus", f"vm_{end}_pu") for end in ("from", "to")]
    units = [unit for kind, _, _ in controls for unit in labels(kind, running[kind])]
    buses = np.concatenate([numbers(running[kind], bus) for kind, bus, _ in controls])
    setpoints = pd.Series(np.concatenate([numbers(running[kind], vm) for kind, _, vm in controls]))
    by_bus = setpoints.groupby(buses)
    differ = ~np.isclose(by_bus.transform("min"), by_bus.transform("max"))
    caveats.note(
        Affects.AC,
        "{} ask for different vm_pu at one bus, and the last of them counts",
        [units[row] for row in np.flatnonzero(differ)],
    )
