"""`fastsens ptdf`."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TypedDict, Unpack

import click
import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats
from fastsens_kernels.threads import Schedule

from ...contingency.monitored import Constraints
from ...dc.model import DCModel, system_of
from ...dc.ptdf import constraint_table, ptdf_table
from ...errors import FastsensWarning
from ...network.ids import flat, row_positions
from ...network.named_tables import axis_kind
from ...network.network import grid_of
from ...output.layouts import top_layout
from ...output.slack_supply import slack_supply
from ...output.terminal import counted, progress_bar, say
from ...type_aliases import Branches
from .. import options
from ..ac_inputs import ac_model
from ..case_inputs import CaseInputs
from ..id_options import IDS, SHARE, Ids
from ..saving import check_fits, deliver_matrix, deliver_store, save

_EVERY = "all"


class _Options(TypedDict):
    critical: float | None
    branches: Ids | None
    outage: Ids | None
    constraints: str | None
    contingencies: str | None
    worst: bool
    rating: str | None
    injections: str | None
    buses: Ids | None
    generators: Ids | None
    top: int | None
    transfers: Ids | None
    drop_below: float | None
    lossy: bool
    end: str | None
    exact: bool
    slack: options.SlackOption
    output: Path | None
    scheduler: str | None
    float32: bool
    decimal: str | None
    threads: int | None


@click.command()
@options.case
@click.option(
    "--critical",
    type=SHARE,
    help="Give a row to each branch that is loaded to this share of its limit, such as 80%.",
)
@click.option(
    "--branches",
    type=IDS,
    help="Give a row to each of these branches: ids, from:to pairs, or a group like area:1.",
)
@click.option(
    "--outage", type=IDS, help="Give the factors after these branches are lost together (OTDF)."
)
@options.constraints
@options.contingencies()
@options.worst
@options.rating
@options.injections
@click.option(
    "--buses",
    type=IDS,
    help="Give a column to each of these buses, by id or name, or to groups like area:3.  "
    "[default: all]",
)
@click.option(
    "--generators",
    type=IDS,
    is_flag=False,
    flag_value=_EVERY,
    metavar="[LIST]",
    help="Give the columns to these generators in place of buses. With no list, all get one.",
)
@click.option(
    "--top",
    type=click.IntRange(min=1),
    metavar="N",
    help="Keep only the N greatest factors of each sign in a row. With --generators and no list, "
    "only the units in service count.",
)
@click.option(
    "--transfers", type=IDS, help="Give a column to each source:sink pair of buses or subsystems."
)
@click.option(
    "--drop-below",
    type=SHARE,
    metavar="FACTOR",
    help="List only factors of this magnitude or more.",
)
@click.option(
    "--lossy", is_flag=True, help="Take the factors from the AC power flow, not the DC model."
)
@click.option(
    "--end",
    type=click.Choice(["from", "to"]),
    help="With --lossy, the end of a branch at which its flow is measured.  [default: from]",
)
@click.option(
    "--exact", is_flag=True, help="With --lossy, solve the power flow again after each outage."
)
@options.power_flow
@options.slack
@options.matrix_output
@options.long
@options.presentation
@options.scheduler
@options.float32
@options.decimal
@options.threads
def ptdf(case: str, **given: Unpack[_Options]) -> None:
    """Shift factors (PTDF), or after an outage OTDF.

    Each is the flow for 1 MW injected at a bus and withdrawn at the slack.
    Without --critical, --constraints or --branches, every branch gets a row.

    \b
    Examples:
      fastsens ptdf case9241pegase --critical 0.8 --slack load -o sf.csv
      fastsens ptdf case_ACTIVSg2000 --branches 2136 --generators --top 5
      fastsens ptdf case39 --critical 0.9 --contingencies n-1 --worst
      fastsens ptdf case118 --branches 8,36 --outage 38 --buses 10,12,69
      fastsens ptdf case118 --branches 8:9 --transfers 10:80
      fastsens ptdf case39 --critical 0.7 --lossy
      fastsens ptdf case300 -o ptdf.zarr
    """
    _check_row_options(given)
    options.check_matrix_output(given["scheduler"], given["output"])
    dense_only = given["lossy"] or given["generators"] or given["top"]
    if options.is_store(given["output"]) and (dense_only or given["drop_below"] is not None):
        raise click.UsageError(
            "--lossy, --generators, --top and --drop-below cannot be used with a .zarr store"
        )
    inputs = CaseInputs(case, given["decimal"])
    if given["lossy"]:
        _lossy_factors(inputs, given)
    else:
        _dc_factors(inputs, given)


def _by_constraint(given: _Options) -> bool:
    """Whether the rows are constraints, and not branches."""
    return given["critical"] is not None or given["constraints"] is not None


def _generators(inputs: CaseInputs, given: _Options) -> pd.Series | None:
    """The bus of each generator that gets a column."""
    if given["generators"] is None:
        return None
    units = inputs.net.generators
    if _EVERY in given["generators"].parts:
        return (units[units["in_service"]] if given["top"] else units)["bus"]
    ids = inputs.ids("gen", given["generators"])
    return units["bus"].iloc[row_positions(grid_of(inputs.net), ids, "generator")]


def _dc_factors(inputs: CaseInputs, given: _Options) -> None:
    constraints, output = inputs.constraints(given["constraints"]), given["output"]
    branches, outage = inputs.branches(given["branches"]), inputs.outage(given["outage"])
    dc = DCModel(inputs.net, inputs.slack(given["slack"]), threads=given["threads"])
    injections = inputs.injections(given["injections"])
    if given["critical"] is not None:
        with progress_bar("Screening") as progress:
            constraints = dc.critical(
                given["critical"],
                constraints,
                inputs.contingencies(given["contingencies"]),
                injections=injections,
                rating=given["rating"],
                worst=given["worst"],
                progress=progress,
            )
    supply = "" if given["critical"] is None else slack_supply(dc, injections)
    if given["drop_below"] is not None:
        rows = constraints if _by_constraint(given) else branches
        _deliver_sparse(dc, inputs, rows, given["drop_below"], output)
        _say_any(supply)
        return
    system, units = system_of(dc), _generators(inputs, given)
    transfers = inputs.transfers(given["transfers"])
    buses = inputs.columns(given["buses"]) if units is None else units.tolist()
    dtype = "float32" if given["float32"] else "float64"
    if _by_constraint(given):
        table = constraint_table(system, constraints, buses, transfers, dtype)
    else:
        table = ptdf_table(system, branches, buses, outage, transfers, dtype)
    if output and options.is_store(output):
        deliver_store(table, inputs.net, output, given["scheduler"])
        _say_any(supply)
        return
    check_fits(None if given["top"] else output, len(table.rows), len(table.columns))
    with progress_bar("Solving") as progress:
        if units is not None and _by_constraint(given):
            matrix = dc.generator_factors(constraints, units.index, dtype=dtype, progress=progress)
        else:
            matrix = table.frame(Schedule(system.threads, progress))

    def loadings() -> pd.Series:
        if _by_constraint(given):
            return dc.loadings(constraints, injections)["loading"]
        return _branch_loadings(inputs, dc.flows(outage=outage))

    matrix = matrix if units is None else matrix.set_axis(units.index, axis=1)
    _deliver_dense(matrix, inputs, given, loadings, supply)


def _lossy_factors(inputs: CaseInputs, given: _Options) -> None:
    constraints = inputs.constraints(given["constraints"])
    branches, outage = inputs.branches(given["branches"]), inputs.outage(given["outage"])
    ac, exact = ac_model(inputs), given["exact"]
    if given["critical"] is not None:
        with progress_bar("Screening") as progress:
            constraints = ac.critical(
                given["critical"],
                constraints,
                inputs.contingencies(given["contingencies"]),
                rating=given["rating"],
                worst=given["worst"],
                exact=exact,
                progress=progress,
            )
    supply = "" if given["critical"] is None else slack_supply(ac)
    units, end = _generators(inputs, given), given["end"] or "from"
    buses = inputs.columns(given["buses"]) if units is None else units.tolist()
    dtype = "float32" if given["float32"] else "float64"
    with progress_bar("Solving") as progress:
        if not _by_constraint(given):
            matrix = ac.ptdf(
                branches, buses, outage, end=end, exact=exact, dtype=dtype, progress=progress
            )
        elif units is None:
            matrix = ac.shift_factors(
                constraints, buses, end=end, exact=exact, dtype=dtype, progress=progress
            )
        else:
            matrix = ac.generator_factors(
                constraints, units.index, end=end, exact=exact, dtype=dtype, progress=progress
            )

    def loadings() -> pd.Series:
        if _by_constraint(given):
            return ac.loadings(constraints, exact=exact)["loading"]
        return _branch_loadings(inputs, ac.flows())

    matrix = matrix if units is None else matrix.set_axis(units.index, axis=1)
    _deliver_dense(matrix, inputs, given, loadings, supply)


def _branch_loadings(inputs: CaseInputs, flows: pd.Series) -> pd.Series:
    """What ranks the branches: their loadings, or their MW if none has a rating.

    Radial branches come last, since their factors are only 0 and ±1.
    """
    grid = grid_of(inputs.net)
    ratings, is_radial = grid.ratings("A")[: len(flows)], grid.is_bridge[: len(flows)]
    loadings = flows.abs() / (ratings if np.isfinite(ratings).any() else 1)
    return loadings - is_radial * (loadings.max() + 1)


def _say_any(line: str) -> None:
    if line:
        say(line)


def _deliver_dense(
    matrix: pd.DataFrame,
    inputs: CaseInputs,
    given: _Options,
    loadings: Callable[[], pd.Series],
    supply: str,
) -> None:
    (rows, columns), output = matrix.shape, given["output"]
    row = "critical constraint" if _by_constraint(given) else "branch"
    kind = "lossy shift factors" if given["lossy"] else "shift factors"
    of_columns = counted(columns, str(axis_kind(matrix.columns)))
    say(f"{inputs.net.source}: {kind} of {counted(rows, row)} for {of_columns}.")
    _say_any(supply)
    if given["outage"]:
        lost = map(inputs.tables.names.contingency, inputs.outage(given["outage"]))
        say(f"They hold after the loss of {' and '.join(lost)}.")
    if (critical := given["critical"]) is not None and not rows:
        say(f"No branch is loaded to {100 * critical:g}%.")

    if not (output or given["branches"] or _by_constraint(given)):
        say("The most loaded branches come first, and radial ones last.")

    def importance() -> Floats | None:
        """Branches that were asked for keep their order. No flow is shown to warn about."""
        with warnings.catch_warnings(action="ignore", category=FastsensWarning):
            return None if given["branches"] else loadings().to_numpy()

    if not given["top"]:
        deliver_matrix(matrix, inputs, output, importance)
    elif output:
        save(top_layout(matrix, given["top"]), inputs, output)
    else:
        units = inputs.net.generators if given["generators"] else None
        beside = {} if units is None else {"MW": units["output"], "Most": units["max_output"]}
        inputs.tables.tops(matrix, given["top"], importance(), beside)


def _deliver_sparse(
    dc: DCModel,
    inputs: CaseInputs,
    rows: Branches | Constraints | None,
    threshold: float,
    output: Path | None,
) -> None:
    with progress_bar("Solving") as progress:
        found = dc.sparse_factors(threshold, rows, progress=progress)
    kept, largest = found.matrix.tocoo(), max(found.dropped["largest"], default=0)
    say(
        f"{dc.network.source}: {counted(kept.nnz, 'entry', 'entries')} "
        f"in {counted(len(found.rows), 'row')}. "
        f"Each flow is right to within {largest:.3g} times the sum of the absolute injections."
    )
    if output:
        labels = flat(found.rows)
        table = {
            labels.name: labels[kept.row],
            "bus": found.buses[kept.col],
            "factor": kept.data,
        }
        save(pd.DataFrame(table), inputs, output)


def _check_row_options(given: _Options) -> None:
    critical = given["critical"]
    listed = "--critical" if critical is not None else given["constraints"] and "--constraints"
    for name in ("branches", "outage"):
        if listed and given.get(name):
            raise click.UsageError(f"give {listed} or --{name}, not both")
    if critical is None and (
        given["contingencies"] or (given["injections"] and not given["lossy"])
    ):
        raise click.UsageError("--contingencies or --injections needs --critical")
    for name in ("end", "exact", *options.POWER_FLOW_FLAGS):
        if given.get(name) and not given["lossy"]:
            raise click.UsageError(f"--{name.replace('_', '-')} needs --lossy")
    for name in ("lossy", "buses", "generators", "top", "transfers", "outage", "float32"):
        if given.get(name) and given["drop_below"] is not None:
            raise click.UsageError(f"give --drop-below or --{name}, not both")
    if given["generators"] and (given["buses"] or given["transfers"]):
        raise click.UsageError("give one of --buses, --generators and --transfers")
    if given["transfers"] and given["lossy"]:
        raise click.UsageError("lossy factors have no --transfers; make the sink the --slack")
    for name in ("worst", "rating"):
        if given.get(name) and not given["contingencies"]:
            raise click.UsageError(f"--{name} needs --contingencies")
