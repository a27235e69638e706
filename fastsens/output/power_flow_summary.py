"""An AC power flow as tables, and as a few lines for the terminal."""

import numpy as np
import pandas as pd

from ..ac.controls.rounds import VOLTAGE_TOLERANCE
from ..ac.model import ACModel, base_case_of
from ..network.id_grammar import typed_id
from ..network.network import Network, grid_of
from ..network.rating_units import RatingUnits
from .short_tables import MOST_ROWS, ShortTables
from .slack_supply import slack_supply
from .terminal import counted, number, say, show_table

_LEAST_MOVE = 5e-5  # less would not show
_FEW_ROWS = MOST_ROWS // 3


def tables_of(ac: ACModel) -> dict[str, pd.DataFrame]:
    """The buses, branches, generators and controls."""
    net, base = ac.network, base_case_of(ac)
    buses = ac.voltages.assign(
        kv=ac.voltages["magnitude"] * net.buses["base_kv"], injection=ac.injections
    ).join(net.buses[["min_voltage", "max_voltage"]])
    buses.loc[~base.grid.bus_on, ["magnitude", "angle", "kv"]] = np.nan
    branches = pd.DataFrame(
        {
            f"{end}_{measure}": ac.flows(end=end, measure=measure)
            for end in ("from", "to")
            for measure in ("mw", "mvar")
        }
    )
    flows = RatingUnits.of(base.grid, "A").flows(base.ends.mva.reshape(2, -1), base.ends.magnitudes)
    branches["losses"] = branches["from_mw"] - branches["to_mw"]
    branches["flow"] = flows[: len(branches)]
    branches["limit"] = net.branches["rating_a"].replace(0, np.nan)
    branches["loading"] = branches["flow"] / branches["limit"]
    generators = ac.generators.join(net.generators[["min_reactive", "max_reactive"]])
    if curves := base.regulated.controls.curves:
        generators.iloc[curves.units, -2:] = curves.limits(base.jacobian.injections).T
    controls = ac.controls.set_index("kind")
    return {
        "buses": buses.rename(columns={"kv": "voltage_kv"}),
        "branches": branches,
        "generators": generators,
        "controls": controls,
    }


def show(ac: ACModel, given: Network, tables: dict[str, pd.DataFrame], short: ShortTables) -> None:
    """`given` is the network before any control has moved."""
    say(f"{given.source}: the power flow converges, with {number(ac.losses, 3)} MW of losses")
    say(slack_supply(ac))
    _voltages(
        tables["buses"][~base_case_of(ac).grid.is_star_point].dropna(subset="magnitude"),
        given,
        short,
    )
    _overloads(tables["branches"], short)
    _units(ac, tables["generators"], short)
    _controls(ac, short)


def _voltages(buses: pd.DataFrame, given: Network, short: ShortTables) -> None:
    if not len(buses):
        return
    magnitude, saved = buses["magnitude"], given.buses.loc[buses.index]
    # A file that was never solved has a flat start.
    if saved["angle"].nunique() > 1 and saved["voltage"].nunique() > 1:
        apart = (magnitude - saved["voltage"]).abs()
        say(
            f"The voltages are within {apart.max():.1e} per unit of the case's own; the median is "
            f"{apart.median():.1e}, and the furthest is at bus {short.names.bus(apart.idxmax())}."
        )
    low, high = map(short.names.bus, (magnitude.idxmin(), magnitude.idxmax()))
    say(
        f"Voltages run from {number(magnitude.min(), 4)} per unit at bus {low} "
        f"to {number(magnitude.max(), 4)} at bus {high}."
    )
    most = buses["max_voltage"].where(buses["max_voltage"] > 0, np.inf)
    excess = (buses["min_voltage"] - magnitude).clip(lower=magnitude - most)
    past = excess[excess > VOLTAGE_TOLERANCE].sort_values(ascending=False, kind="stable").index
    table = buses.loc[past, ["magnitude", "min_voltage", "max_voltage"]]
    short.section(f"Buses past a voltage limit: {len(past):,}", table, 4, _FEW_ROWS)


def _overloads(branches: pd.DataFrame, short: ShortTables) -> None:
    if branches["limit"].isna().all():
        say("\nNo branch has a rating.")
        return
    past = branches[branches["loading"] > 1 + 1e-9].sort_values("loading", ascending=False)
    table = past[["flow", "limit"]].assign(percent=100 * past["loading"])
    short.section(f"Branches past rating A, in MVA: {len(past):,}", table, 1, _FEW_ROWS)


def _units(ac: ACModel, units: pd.DataFrame, short: ShortTables) -> None:
    columns, grid = ["reactive_output", "min_reactive", "max_reactive"], grid_of(ac.network)
    mvar, least, most = (units[name] for name in columns)
    excess = (least - mvar).clip(lower=mvar - most)[grid.holds_voltage].sort_values(ascending=False)
    past = units.loc[excess.index[excess > 1e-3], columns]
    if base_case_of(ac).regulation.reactive_limits:
        at_limit = units.loc[units["at_limit"], columns]
        short.section(f"Generators at an MVAr limit: {len(at_limit):,}", at_limit, 1, _FEW_ROWS)
        if len(past):
            title = (
                f"Generators past an MVAr limit, which a reference bus does not hold: {len(past):,}"
            )
            short.section(title, past, 1, _FEW_ROWS)
    else:
        advice = "; --reactive-limits holds them" * bool(len(past))
        short.section(f"Generators past an MVAr limit: {len(past):,}{advice}", past, 1, _FEW_ROWS)


def _controls(ac: ACModel, short: ShortTables) -> None:
    base, table = base_case_of(ac), ac.controls
    if not base.regulation.words:
        if count := int(base.grid.equipment["control"]["enabled"].sum()):
            say(f"\nThe case has {counted(count, 'control')}, which --controls all lets act.")
        return
    move = (table["setting"] - table["setting_before"]).abs()
    moved = table[move >= _LEAST_MOVE]
    limited = table["at_limit"].sum()
    say(f"\nControls that moved: {len(moved):,} of {len(table):,}; at a limit: {limited:,}")
    if len(moved):
        shown = short.first(
            moved.loc[move[moved.index].sort_values(ascending=False).index], _FEW_ROWS
        )
        rows = [
            [
                kind,
                str(typed_id(element)),
                "" if bus is None else short.names.bus(bus),
                number(before, 4),
                number(after, 4),
                "at its limit" * at_limit,
            ]
            for kind, element, bus, before, after, at_limit in shown.itertuples(index=False)
        ]
        show_table(["Kind", "Element", "Holds bus", "Before", "Now", ""], rows, "lllrrl")
        short.say_rest(len(shown), len(moved))
