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
from .terminal import counted, counted_are, in_words, number, say, show_table

_LEAST_MOVE = 5e-5  # less would not show
_FEW_ROWS = MOST_ROWS // 3
_MVAR_TITLES = {"reactive_output": "MVAr", "min_reactive": "Least", "max_reactive": "Most"}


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
    """Print the verdict and its details. `given` is the network before any control has moved."""
    buses = tables["buses"][~base_case_of(ac).grid.is_star_point].dropna(subset="magnitude")
    most = buses["max_voltage"].where(buses["max_voltage"] > 0, np.inf)
    excess = (buses["min_voltage"] - buses["magnitude"]).clip(lower=buses["magnitude"] - most)
    past = excess[excess > VOLTAGE_TOLERANCE].sort_values(ascending=False, kind="stable").index
    branches, units = tables["branches"], _past_reactive_limits(ac, tables["generators"])
    overloaded = branches[branches["loading"] > 1 + 1e-9].sort_values("loading", ascending=False)
    clauses = limit_clauses(branches, len(overloaded), len(past))
    clauses.append(f"{counted_are(len(units), 'generator')} past an MVAr limit")
    say(
        f"{given.source}: the power flow converges, with {number(ac.losses, 3)} MW of losses; "
        f"{in_words(clauses)}."
    )
    say(slack_supply(ac))
    _voltages(buses, given, short)
    if len(past):
        table = buses.loc[past, ["magnitude", "min_voltage", "max_voltage"]]
        short.section(f"Buses past a voltage limit: {len(past):,}", table, 4, _FEW_ROWS)
    if len(overloaded):
        table = overloaded[["flow", "limit"]].assign(percent=100 * overloaded["loading"])
        short.section(f"Branches past rating A, in MVA: {len(table):,}", table, 1, _FEW_ROWS)
    _units(ac, tables["generators"], units, short)
    _controls(ac, short)


def limit_clauses(branches: pd.DataFrame, overloads: int, voltages: int) -> list[str]:
    """What a verdict says of the branches' ratings and of the buses' voltage limits."""
    is_rated = branches["limit"].notna().any()
    return [
        f"{counted_are(overloads, 'branch')} overloaded" if is_rated else "no branch has a rating",
        f"{counted_are(voltages, 'bus')} past a voltage limit",
    ]


def _voltages(buses: pd.DataFrame, given: Network, short: ShortTables) -> None:
    if not len(buses):
        return
    magnitude, saved = buses["magnitude"], given.buses.loc[buses.index]
    low, high = map(short.names.bus, (magnitude.idxmin(), magnitude.idxmax()))
    say(
        f"Voltages run from {number(magnitude.min(), 4)} per unit at bus {low} "
        f"to {number(magnitude.max(), 4)} at bus {high}."
    )
    # A file that was never solved has a flat start.
    if saved["angle"].nunique() > 1 and saved["voltage"].nunique() > 1:
        apart = (magnitude - saved["voltage"]).abs()
        say(
            f"They differ from those saved in the case by at most {apart.max():.1e} per unit, at "
            f"bus {short.names.bus(apart.idxmax())}. The median difference is {apart.median():.1e}."
        )


def _past_reactive_limits(ac: ACModel, units: pd.DataFrame) -> pd.Index:
    """The units that hold a voltage with more MVAr than they have, the furthest first."""
    mvar, least, most = (units[name] for name in _MVAR_TITLES)
    excess = (least - mvar).clip(lower=mvar - most)[grid_of(ac.network).holds_voltage]
    return excess[excess > 1e-3].sort_values(ascending=False).index


def _units(ac: ACModel, units: pd.DataFrame, past: pd.Index, short: ShortTables) -> None:
    table = units[list(_MVAR_TITLES)].rename(columns=_MVAR_TITLES)
    are_held = base_case_of(ac).regulation.reactive_limits
    if are_held:
        at_limit = table[units["at_limit"]]
        short.section(f"Generators at an MVAr limit: {len(at_limit):,}", at_limit, 1, _FEW_ROWS)
    if len(past):
        short.section(
            f"Generators past an MVAr limit: {len(past):,}", table.loc[past], 1, _FEW_ROWS
        )
        say(
            "A generator at a reference bus is not held within its limits."
            if are_held
            else "--reactive-limits holds them within their limits."
        )


def _controls(ac: ACModel, short: ShortTables) -> None:
    base, table = base_case_of(ac), ac.controls
    if not base.regulation.words:
        if count := int(base.grid.equipment["control"]["enabled"].sum()):
            say(f"\nThe case has {counted(count, 'control')}. None acts without --controls.")
        return
    move = (table["setting"] - table["setting_before"]).abs()
    moved = table[move >= _LEAST_MOVE]
    limited = table["at_limit"].sum()
    say(
        f"\n{len(moved):,} of {counted(len(table), 'control')} moved, and "
        f"{counted_are(limited, 'control')} at a limit."
    )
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
