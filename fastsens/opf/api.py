"""`dispatch`, `dispatch_intervals`, `redispatch`, `compare_shift_factors` and `linearize`.

`problem/keywords.py` has the keywords behind `**options`, and the help on each shared argument.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Unpack, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..case_formats.caveats import Affects
from ..contingency.contingency_list import Contingencies
from ..contingency.monitored import Constraints
from ..contingency.study import MonitoredElements
from ..errors import InputError, listing, warn
from ..network.arguments import check_threshold, schedule
from ..network.network import Case, grid_of, read_case
from ..network.regional_load import load_by_bus
from ..type_aliases import AmountsByGenerator, Generators, Slack
from .problem.argument_tables import ArgumentTables
from .problem.build_problem import build_problem, check_minutes
from .problem.interval_labels import UsualMinutes, interval_labels, interval_minutes
from .problem.keywords import (
    DispatchOptions,
    DispatchOptionsWithMinutes,
    Load,
    Losses,
    RedispatchOptions,
    Schedules,
    add_argument_help,
)
from .problem.redispatch_problem import balanced, with_bids_for_moves
from .results.comparison import Comparison
from .results.dispatch import Dispatch, dispatch_of, still_overloaded
from .results.interval_dispatch import IntervalDispatch, interval_dispatch_of
from .results.linearization import Linearization, linearization
from .results.unenforced import warn_of_unenforced
from .solver.dispatch_solution import solve_and_warn
from .solver.redispatch import solve_redispatch
from .solver.windows import solve_intervals

_FIVE_MINUTES = UsualMinutes(5)


@add_argument_help()
def dispatch(
    net: Case,
    slack: Slack = None,
    losses: Losses = "ac",
    shift_factors: str = "lossy",
    constraints: Constraints = (),
    contingencies: Contingencies | None = None,
    *,
    load: Load | None = None,
    **options: Unpack[DispatchOptionsWithMinutes],
) -> Dispatch:
    """The least-cost dispatch of one interval (OPF, or with contingencies SCED), and its LMPs.

    It minimizes the `bids`, or the case's convex `gencost`, plus the penalties on whatever it
    relaxes. Each island balances, and each unit in service stays within its range: there is no
    commitment. The `Dispatch` has the `generation`, `prices`, `constraints` and `settlement`.

    Raises InputError for a bad argument or cost, InfeasibleError if the units cannot meet the load,
    and ConvergenceError if the first power flow or the optimizer finds no solution.
    """
    model = slack, losses, shift_factors, constraints, contingencies
    problem = build_problem(net, load, *model, options)
    solution = solve_and_warn(problem, schedule(None, options.get("progress")).progress)
    warn_of_unenforced(problem, solution.broken_angles())
    return dispatch_of(solution, 0)


@add_argument_help(skip=["load"])
def dispatch_intervals(
    net: Case,
    load: pd.DataFrame | pd.Series,
    minutes: float = _FIVE_MINUTES,
    *,
    slack: Slack = None,
    losses: Losses = "ac",
    shift_factors: str = "lossy",
    constraints: Constraints = (),
    contingencies: Contingencies | None = None,
    window: int | None = None,
    ratings: pd.DataFrame | None = None,
    outages: pd.DataFrame | None = None,
    **options: Unpack[DispatchOptions],
) -> IntervalDispatch:
    """The least-cost dispatch of many intervals, such as a look-ahead SCED or a year, and its LMPs.

    `load` is MW, intervals × buses, and a bus that is left out has 0. Columns such as "area 1", or
    a Series for the system, are spread over the buses by the case's load. Its index labels the
    intervals: times must be `minutes` apart, and integers must count on evenly. If `minutes` is not
    given, it follows from the labels or from the file of `read_load`, or else is 5, with a warning.
    `availability`, `minimum`, `self_schedules` and penalty factors may be DataFrames with the same
    index. The `IntervalDispatch` has the `lmp`, the `congestion` and each interval's `Dispatch`.

    Raises InputError for a bad argument or cost. Without a `window`, it raises InfeasibleError if
    the units or their ramps cannot meet the load, and ConvergenceError if a first power flow or the
    optimizer finds no solution.
    """
    if not (
        window is None
        or (isinstance(window, int | np.integer) and window is not True and window > 0)
    ):
        raise InputError(f"window must be a whole number of intervals from 1 up, not {window!r}")
    net = read_case(net)
    load = cast("pd.DataFrame", load_by_bus(grid_of(net), load, over_time=True))
    minutes = interval_minutes(load, minutes)
    check_minutes(minutes)
    labels = interval_labels(load, minutes)
    model = slack, losses, shift_factors, constraints, contingencies
    given: DispatchOptionsWithMinutes = {"minutes": minutes, **options}
    problem = build_problem(
        net, load, *model, given, labels=labels, schedules=Schedules(ratings, outages)
    )
    solutions = solve_intervals(problem, window, schedule(None, options.get("progress")).progress)
    warn_of_unenforced(problem, solutions.broken_angles())
    return interval_dispatch_of(solutions, labels)


@add_argument_help(only=RedispatchOptions, skip=["slack", "losses", "penalty"])
def redispatch(
    net: Case,
    slack: Slack = None,
    losses: str = "none",
    constraints: Constraints = (),
    contingencies: Contingencies | None = None,
    *,
    generators: Generators | None = None,
    penalty: float = 100.0,
    **options: Unpack[RedispatchOptions],
) -> Dispatch:
    """The dispatch that clears the limits with the fewest MW moved from the case's outputs.

    It needs no costs. The `cost` of the `Dispatch` is the MW moved up plus those moved down, and
    its `moves` has them by unit. No limit is left worse than it was. One that cannot be cleared is
    named in a warning, and has its `violation` in `constraints`. The prices are in MW moved for a
    MW. Raises InputError for a bad argument, and ConvergenceError as `dispatch` does.

    slack=None
        Who balances the case before anything moves, and replaces what a contingency loses.
    losses="none"
        "none" takes the DC model's flows, and "ac" those of the AC power flow.
    generators=None
        The units that may move: ids or a mask, or None for all that are in service.
    penalty=100.0
        The most MW that are moved for 1 MW of relief. At 100, two units trade MW for a limit only
        if their shift factors on it differ by 2% or more.
    """
    if unknown := options.keys() - RedispatchOptions.__optional_keys__:
        raise TypeError(f"a redispatch takes no keyword {min(unknown)!r}")
    if not (isinstance(losses, str) and losses in ("ac", "none")):
        raise InputError(f"losses must be 'none' or 'ac', not {losses!r}")
    start = balanced(read_case(net), slack, losses == "ac", options.get("threads"))
    model = slack, losses, "lossy", constraints, contingencies
    given: DispatchOptionsWithMinutes = {"penalty": penalty, **options}
    problem = build_problem(start, None, *model, given, needs_costs=False)
    progress = schedule(None, options.get("progress")).progress
    solution = solve_redispatch(*with_bids_for_moves(problem, generators), progress)
    warn_of_unenforced(problem, solution.broken_angles())
    result = dispatch_of(solution, 0)
    result = replace(result, cost=float(result.moves.abs().sum()))  # with no rounding below 0
    if len(left := still_overloaded(result)["violation"]):
        warn(
            f"{problem.network.source}: the redispatch leaves {listing(left.index, 3)} overloaded, "
            f"by up to {left.max():,.6g} MW. More relief would make another limit worse, or take "
            f"over {penalty:g} MW of moves for each MW, which is the `penalty`"
        )
    return result


@add_argument_help()
def compare_shift_factors(
    net: Case,
    slack: Slack = None,
    *,
    constraints: Constraints = (),
    contingencies: Contingencies | None = None,
    load: Load | None = None,
    **options: Unpack[DispatchOptionsWithMinutes],
) -> Comparison:
    """Two dispatches with AC losses: one with lossy shift factors, and one with the DC model's.

    The `Comparison` has both, and their generation, LMPs and settlements side by side.

    Raises InputError for a bad argument or cost, InfeasibleError if the units cannot meet the load,
    and ConvergenceError if the first power flow or the optimizer finds no solution.
    """
    network = read_case(net)
    # The first dispatch would use up an iterator.
    if isinstance(constraints, Iterator):
        constraints = list(constraints)
    if isinstance(contingencies, Iterator):
        contingencies = list(contingencies)
    lossy, lossless = (
        dispatch(network, slack, "ac", kind, constraints, contingencies, load=load, **options)
        for kind in ("lossy", "lossless")
    )
    return Comparison(lossy, lossless)


@add_argument_help()
def linearize(
    net: Case,
    generation: AmountsByGenerator | list[float] | list[int] | NDArray[np.number] | None = None,
    slack: Slack = None,
    losses: Losses = "ac",
    shift_factors: str = "lossy",
    constraints: Constraints = (),
    contingencies: Contingencies | None = None,
    *,
    threshold: float = 0.9,
    worst: bool = False,
    load: Load | None = None,
    rating: str | None = None,
    monitored: MonitoredElements = None,
) -> Linearization:
    """The limits that a dispatch comes near, and its balance, as arrays for your own optimizer.

    With p the generators' MW, the `Linearization` says

        lower ≤ rows @ p ≤ upper        balance @ p = demand

    With AC losses that holds only near `generation`. The case needs no costs. Raises InputError for
    a bad argument, ConvergenceError if the AC power flow has no solution at this dispatch, and
    TooLargeError if the rows would not fit in memory.

    generation=None
        MW by generator: a dict or a Series, in which a unit that is left out has 0, or a list or
        an array in the case's order. None is the case's own dispatch.
    threshold=0.9
        A rating gets a row if its loading is this or more. Each of `constraints` always has one.
    worst=False
        Whether a branch keeps only its worst contingency.
    """
    check_threshold(threshold)
    model = slack, losses, shift_factors, constraints, contingencies
    options: DispatchOptionsWithMinutes = {"rating": rating, "monitored": monitored}
    problem = build_problem(net, load, *model, options, needs_costs=False)
    grid = problem.system.grid
    if isinstance(generation, np.ndarray | list):
        if np.shape(generation) != (len(grid.gen),):
            raise InputError(
                f"generation needs one number for each of the {len(grid.gen)} generators"
            )
        generation = dict(enumerate(generation, 1))
    if generation is None:
        grid.announce(Affects.SETPOINTS)
    default = grid.gen["output"] if generation is None else 0
    outputs = ArgumentTables(grid, None).read(generation, "generation", "generator", default)[0]
    return linearization(problem, outputs * grid.gen_on, threshold, worst)
