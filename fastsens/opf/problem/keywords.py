"""The keywords that all dispatch functions share: their types, their defaults and their help."""

import inspect
from collections.abc import Callable, Collection
from typing import Any, NamedTuple, TypeAlias, TypedDict, TypeVar

import pandas as pd

from ...contingency.study import MonitoredElements
from ...type_aliases import AmountsByBus, AmountsByGenerator, Progress, Slack
from .phase_shifters import PhaseShifters
from .pricing_run import PricingRun

# A DataFrame has a row for each interval. A dict or a Series holds in all of them.
BusTable: TypeAlias = AmountsByBus | pd.DataFrame
GeneratorTable: TypeAlias = AmountsByGenerator | pd.DataFrame
Load: TypeAlias = BusTable | float  # or by area or zone, or for the system
Losses: TypeAlias = str | BusTable  # "ac", "none", or penalty factors

_Function = TypeVar("_Function", bound=Callable[..., object])


class Schedules(NamedTuple):
    """What only several intervals can have."""

    ratings: pd.DataFrame | None = None
    outages: pd.DataFrame | None = None


class RedispatchOptions(TypedDict, total=False):
    """What the `**options` of `redispatch` may hold."""

    availability: GeneratorTable | None
    minimum: GeneratorTable | float | None
    effectiveness: float
    rating: str | None
    max_rounds: int
    threads: int | None
    progress: Progress | None
    dc_lines: str
    phase_shifters: PhaseShifters
    pickup: Slack
    angle_limits: bool
    measure: str
    exact: bool
    monitored: MonitoredElements


class DispatchOptions(RedispatchOptions, total=False):
    """What `**options` may hold. `help(fastsens.dispatch)` explains each."""

    start: AmountsByGenerator | None
    self_schedules: GeneratorTable | None
    pricing: PricingRun | None
    penalty: float
    curtailment_penalty: float
    bids: pd.DataFrame | None
    shortage_price: float | None


class DispatchOptionsWithMinutes(DispatchOptions, total=False):
    """For the functions that have no argument `minutes` of their own."""

    minutes: float


DEFAULTS: DispatchOptionsWithMinutes = {
    "minutes": 5,
    "availability": None,
    "minimum": None,
    "start": None,
    "self_schedules": None,
    "pricing": None,
    "penalty": 100_000.0,
    "curtailment_penalty": 10_000.0,
    "effectiveness": 0.0,
    "rating": None,
    "max_rounds": 40,
    "threads": None,
    "progress": None,
    "bids": None,
    "dc_lines": "fixed",
    "phase_shifters": None,
    "pickup": None,
    "shortage_price": None,
    "angle_limits": False,
    "measure": "mw",
    "exact": False,
    "monitored": None,
}

_HELP = {
    "net": """
        A `Network`, or whatever `read_case` takes: a path, a case's name or a PYPOWER dict.""",
    "slack": """
        Where the energy price is taken, and by default who replaces what a contingency loses: None
        for the reference bus, a bus, weights by bus, "load", "generation", "participation",
        "capacity" or "headroom". Weights by load follow each interval's load.""",
    "losses": """
        "ac" iterates with the AC power flow, with voltages at their set-points. "none" is the
        DC OPF. Penalty factors by bus keep the DC flows, and divide each bus's MW by its factor
        in the balance; a bus that is left out has 1.""",
    "shift_factors": """
        With AC losses, congestion is priced by the AC model's factors if "lossy", and by the DC
        model's PTDF if "lossless".""",
    "constraints": """
        One `Constraint` or several (flowgates, interfaces, nomograms), each held after its own
        outage. They are in MW, and add to the rating A of every branch.""",
    "contingencies": """
        "n-1", or a list of `Contingency` objects and branches, after each of which the emergency
        ratings hold with no redispatch (preventive SCED).""",
    "load": """
        MW by bus, in a dict or a Series, in place of the case's. A bus that is left out has 0.
        MW by "area 1" or "zone 3", or one number for the system, are spread by the case's load.""",
    "minutes": """
        The length of an interval. Into each, a unit may move by its `ramp_agc` (MW per minute;
        0 is no limit) times this.""",
    "availability": """
        MW by generator that cap its `max_output`. At 0 the unit is off, and its ramp does not
        hold it as it stops or starts.""",
    "minimum": """
        MW by generator in place of its `min_output`, and never more than is available. One number,
        such as 0, holds for each unit whose `min_output` is not negative.""",
    "window": """
        How many intervals are solved together. Each window starts from the last one's outputs, and
        one that fails is listed in `unsolved`. With None all are, unless no ramp ties them.""",
    "ratings": """
        MW of rating A, intervals × branches. The other ratings are scaled in proportion.""",
    "outages": """
        Planned outages: a DataFrame with `branch`, `start` and `end`, in the intervals' labels, as
        from `read_outages`. The branch is back at `end`.""",
    "start": """
        MW by generator before the first interval, from which it ramps. A unit that is left out
        starts free.""",
    "self_schedules": """
        MW by generator that are curtailed only at `curtailment_penalty`.""",
    "pricing": """
        A `PricingRun`, which keeps the dispatch and prices what was relaxed at administrative
        prices. Without one, the penalties set those prices.""",
    "penalty": """
        $/MWh at which a flow limit is relaxed. It then shows as a `violation`.""",
    "curtailment_penalty": """
        $/MWh at which a self-schedule is curtailed.""",
    "effectiveness": """
        A shift factor of smaller magnitude, such as 0.02, counts as 0: that unit is not moved for
        the limit, and the limit adds nothing to its price.""",
    "rating": """
        The emergency rating: "A", "B" or "C"; None is "C". A branch that lacks it falls back on
        the letter before.""",
    "max_rounds": """
        The most iterations between the optimizer and the power flow. If they do not converge,
        there is a warning, and the result has `converged=False`.""",
    "threads": """
        How many threads the sparse solves may use. None is all cores.""",
    "progress": """
        Called as `progress(iterations done, max_rounds)` before each iteration but the first, or
        as `progress(intervals done, intervals)` where those are not all solved together.""",
    "bids": """
        A DataFrame with `generator`, `mw`, `price` and perhaps `interval`, as from `read_bids`. A
        row offers up to `mw` at `price`, from the unit's row before or from 0, and nothing is
        offered past its last. A unit that is left out keeps the case's cost.""",
    "dc_lines": """
        "fixed" keeps each DC line at its set-point, and warns if it has a range. "free"
        dispatches it within that range.""",
    "phase_shifters": """
        The phase shifters that may turn: (least, most) degrees by branch, or "free" for the ranges
        that the model has. They keep their angle after a contingency.""",
    "pickup": """
        Who replaces the MW that a contingency trips or cuts off, given like a slack. None leaves
        it to `slack`, which then changes the dispatch too. A unit that is off picks up nothing.""",
    "shortage_price": """
        $/MWh at which load is shed. With None, load that cannot be met is an InfeasibleError.""",
    "angle_limits": """
        Whether the branches' `min_angle` and `max_angle` are held, in the base case.""",
    "measure": """
        Ratings hold in "mw" or, with AC losses, in "mva".""",
    "exact": """
        With AC losses: whether limits after an outage hold in the AC power flow that is solved
        after it, in place of the estimate by the DC model's LODF.""",
    "monitored": """
        The branches whose ratings hold: ids, what `read_monitored` gives, or None for all. The
        interfaces of a monitored list add to the `constraints`.""",
}


def with_defaults(options: DispatchOptionsWithMinutes) -> DispatchOptionsWithMinutes:
    """Every keyword, with the caller's value or its default. An unknown one is a TypeError."""
    for keyword in options:
        if keyword not in DEFAULTS:
            raise TypeError(f"a dispatch takes no keyword {keyword!r}")
    return DEFAULTS | options


def add_argument_help(
    skip: Collection[str] = (), only: Any = DispatchOptionsWithMinutes
) -> Callable[[_Function], _Function]:
    """End a function's docstring with each shared argument that it takes, and its default.

    `skip` names those that mean something else there, and that its own docstring explains. `only`
    is the TypedDict of its `**options`.
    """

    def decorate(function: _Function) -> _Function:
        parameters = inspect.signature(function).parameters
        defaults = {name: parameter.default for name, parameter in parameters.items()}
        if "options" in parameters:
            defaults |= {
                name: value
                for name, value in DEFAULTS.items()
                if name in only.__optional_keys__ - defaults.keys()
            }
        entries = [
            (name if default is inspect.Parameter.empty else f"{name}={default!r}")
            + _HELP[name].replace("\n    ", "\n")
            for name, default in defaults.items()
            if name in _HELP and name not in skip
        ]
        function.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), "", *entries])
        return function

    return decorate
