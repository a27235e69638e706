"""`fastsens compare`."""

from typing import Any, NamedTuple

import click
import numpy as np
import pandas as pd

from ...ac.model import ACModel
from ...constraints import Constraint, Contingency
from ...contingency.limit_changes import STATUSES
from ...contingency.screening import Screening
from ...dc.model import DCModel
from ...errors import held_warnings
from ...output.short_tables import ShortTables
from ...output.terminal import counted, counted_are, in_words, number, progress_bar, say, show_table
from .. import options
from ..ac_inputs import OnePeriod, ac_model
from ..case_inputs import CaseInputs
from ..id_options import SHARE
from ..saving import save_indexed
from ..transfer_flags import GROUP_HELP, end_text

_BASE_CASE = Contingency("base case")
_CUTOFF = 0.03
_LEAST_LOADING_SHOWN = 0.01  # of the threshold


class _Screens(NamedTuple):
    """One case, with the worst loading of every limit."""

    inputs: CaseInputs
    asked: dict[str, Any]
    base_case: Screening
    after_outages: Screening | None


@click.command()
@click.argument("before")
@click.argument("after")
@options.reading
@options.contingencies("n-1")
@click.option(
    "--threshold",
    type=SHARE,
    default=1.0,
    show_default=True,
    help="The share of its limit past which a flow counts as an overload.",
)
@click.option(
    "--bus",
    metavar="GROUP",
    callback=options.bus,
    help=f"Where the new plant is, to show its factor on each overload. {GROUP_HELP}",
)
@click.option(
    "--sink",
    metavar="GROUP",
    callback=options.bus,
    help="Where the new plant's MW go.  [default: the slack]",
)
@click.option(
    "--cutoff",
    type=SHARE,
    help="With --bus, leave out the limits on which it has a smaller factor.  [default: 3%]",
)
@click.option("--ac", is_flag=True, help="Solve the AC power flow after each contingency.")
@options.power_flow
@options.monitored
@options.constraints
@options.rating
@options.slack
@options.output
@options.presentation
@options.decimal
@options.threads
def compare(before: str, after: str, threshold: float, ac: bool, **given: Any) -> None:
    """Which overloads are new, worse, better or gone between two cases.

    Both are checked in the base case against rating A, and after each contingency
    against the emergency rating. Branches are matched by their ends and circuit, so
    the cases may list them in any order. The ids that are shown are those of AFTER.
    A list is read for each case in turn, so it should name branches by their ends.

    \b
    Examples:
      fastsens compare today.raw with_plant.raw --bus 9001 --slack load
      fastsens compare 2030.m 2035.m --ac --contingencies planning.con -o changes.xlsx
    """
    for name in options.POWER_FLOW_FLAGS:
        if given[name] and not ac:
            raise click.UsageError(f"--{name.replace('_', '-')} needs --ac")
    if given["bus"] is None and (given["sink"], given["cutoff"]) != (None, None):
        raise click.UsageError("--sink and --cutoff need --bus")
    old, new = (_screens(case, threshold, ac, given) for case in (before, after))
    parts = [new.base_case.changes(old.base_case, threshold=threshold)]
    parts[0] = parts[0][parts[0]["contingency"] == _BASE_CASE.name].assign(contingency=None)
    if old.after_outages and new.after_outages:
        parts.append(new.after_outages.changes(old.after_outages, threshold=threshold))
    table = pd.concat([part.astype({"contingency": object}) for part in parts])
    table = table.iloc[np.argsort(table["status"].map(STATUSES.index), kind="stable")]

    notes = []
    if given["bus"] is not None:
        source = new.inputs.bus_or_group(given["bus"])
        sink = None if given["sink"] is None else new.inputs.bus_or_group(given["sink"])
        cutoff = _CUTOFF if given["cutoff"] is None else given["cutoff"]
        table = table.assign(factor=_factors(table, new, source, sink, given))
        is_small = table["factor"].abs() < cutoff
        way = " to ".join(end_text(new.inputs, end) for end in (source, sink))
        notes.append(f"A factor is what 1 MW from {way} adds to the flow.")
        left_out = counted_are(int(is_small.sum()), "more change").capitalize()
        notes.append(f"{left_out} left out for a factor under {cutoff:.1%}.")
        table = table[~is_small]
    counts = [f"{(table['status'] == status).sum():,} {status}" for status in STATUSES]
    say(
        f"From {old.inputs.net.source} to {new.inputs.net.source}, the overloads are "
        f"{in_words(counts)}. {_beyond_flows(old, new, ac)}".rstrip()
    )
    for note in notes:
        say(note)
    if given["output"]:
        save_indexed(table, new.inputs, given["output"])
    elif len(table):
        _show(table, new.inputs.tables)


def _screens(case: str, threshold: float, ac: bool, given: dict[str, Any]) -> _Screens:
    inputs = CaseInputs(case, given["decimal"])
    model: ACModel | DCModel
    if ac:
        model = ac_model(inputs, OnePeriod())
    else:
        model = DCModel(inputs.net, inputs.slack(given["slack"]), threads=given["threads"])
    asked = {
        "threshold": _LEAST_LOADING_SHOWN * threshold,
        "constraints": inputs.constraints(given["constraints"]),
        "monitored": inputs.monitored(given["monitored"]),
        "worst": True,
    }
    listed, after_outages = inputs.contingencies(given["contingencies"]), None
    if listed is not None:
        with progress_bar("Screening") as progress:
            after_outages = model.screen(listed, **asked, rating=given["rating"], progress=progress)
    base_case = model.screen([_BASE_CASE], **asked, rating="A")
    return _Screens(inputs, asked | {"contingencies": listed}, base_case, after_outages)


def _factors(
    table: pd.DataFrame, new: _Screens, source: Any, sink: Any, given: dict[str, Any]
) -> list[float]:
    """In the DC model, in the direction of each flow. NaN where the later case has no such flow."""
    monitored, listed = new.asked["monitored"], new.asked["contingencies"]
    constraints = [*new.asked["constraints"], *getattr(monitored, "constraints", ())]
    named = {constraint.name: constraint for constraint in constraints}
    entries = () if listed is None or isinstance(listed, str) else listed
    changes = {entry.name: entry for entry in entries if isinstance(entry, Contingency)}
    rows = {}
    for place, (limit, lost, loading) in enumerate(table[["contingency", "loading"]].itertuples()):
        if not np.isnan(loading):
            own = named.get(limit)
            outage = changes.get(lost) or ([] if lost is None else [lost])
            outage = (own and own.contingency) or outage
            rows[place] = Constraint(str(place), own.terms if own else {limit: 1}, outage=outage)
    columns = {"buses": [source]} if sink is None else {"transfers": [(source, sink)]}
    with held_warnings():  # the screens have given them
        dc = DCModel(new.inputs.net, new.inputs.slack(given["slack"]), threads=given["threads"])
        factors = dc.shift_factors(rows.values(), **columns).to_numpy()[:, 0]
        signs = np.where(dc.constraint_flows(rows.values()) < 0, -1, 1)
    by_place = dict(zip(rows, (factors * signs).tolist(), strict=True))
    return [by_place.get(place, np.nan) for place in range(len(table))]


def _beyond_flows(old: _Screens, new: _Screens, ac: bool) -> str:
    """Sentences on the voltages, and on contingencies that have no solution or cut off load."""
    was, now = (each.after_outages or each.base_case for each in (old, new))
    notes = []
    if ac:
        before, after = (
            {bus for s in (each.base_case, last) for bus in s.voltages["bus"]}
            for each, last in ((old, was), (new, now))
        )
        buses = counted_are(len(after - before), "bus").capitalize()
        unsolved = counted_are(len(now.unsolved), "contingency", "contingencies").capitalize()
        notes.append(f"{buses} newly past a voltage limit.")
        notes.append(f"{unsolved} unsolved, against {len(was.unsolved):,} before.")
    cut_before, cut_after = (int((each.islanding["load"] > 0).sum()) for each in (was, now))
    if cut_before != cut_after:
        cutting = counted(cut_after, "contingency", "contingencies")
        notes.append(f"Load is cut off by {cutting}, against {cut_before:,} before.")
    return " ".join(notes)


def _show(table: pd.DataFrame, tables: ShortTables) -> None:
    def percent(loading: float) -> str:
        return "" if np.isnan(loading) else f"{loading:,.1%}"

    shown, names = tables.first(table), tables.names
    rows = [
        [
            status,
            names.branch(limit),
            names.contingency(lost),
            percent(then),
            percent(now),
            *(number(each, 4) for each in factor),
        ]
        for limit, then, now, lost, status, *factor in shown.itertuples()
    ]
    header = ["Status", "Limit", "Contingency", "Before", "After", "Factor"]
    show_table(header[: len(rows[0])], rows, "lll")
    tables.say_rest(len(shown), len(table))
