"""Power-flow sensitivities of large grids, from one sparse factorization."""

from importlib import import_module
from typing import TYPE_CHECKING

from .ac.model import ACModel
from .ac.periods.result import ACPeriods
from .constraints import Constraint, Contingency, Monitored
from .contingency.screening import Screening
from .dc.model import DCModel
from .dc.sparse_factors import SparseFactors
from .errors import (
    ConvergenceError,
    FastsensError,
    FastsensWarning,
    InfeasibleError,
    InputError,
    SingularError,
    TooLargeError,
)
from .groups import Group
from .network.network import Network, read_case
from .study_files.bids import read_bids
from .study_files.constraints import read_constraints
from .study_files.contingencies import read_contingencies
from .study_files.coordinates import read_coordinates
from .study_files.default_bids import read_default_bids
from .study_files.psse.monitored import read_monitored
from .study_files.psse.subsystems import read_subsystems
from .study_files.series.generation import read_generation
from .study_files.series.injections import read_injections, read_load
from .study_files.series.network_series import read_series
from .study_files.series.outages import read_outages
from .study_files.slack_weights import read_slack

if TYPE_CHECKING:
    from . import compat, large, market, plot
    from .opf.api import compare_shift_factors, dispatch, dispatch_intervals, linearize, redispatch
    from .opf.problem.pricing_run import PricingRun
    from .opf.results.comparison import Comparison
    from .opf.results.dispatch import Dispatch
    from .opf.results.explanation import Explanation
    from .opf.results.interval_dispatch import IntervalDispatch
    from .opf.results.linearization import Linearization
    from .output.cases.choose_writer import write_case

__version__ = "0.1.0"

__all__ = [
    "ACModel",
    "ACPeriods",
    "Comparison",
    "Constraint",
    "Contingency",
    "ConvergenceError",
    "DCModel",
    "Dispatch",
    "Explanation",
    "FastsensError",
    "FastsensWarning",
    "Group",
    "InfeasibleError",
    "InputError",
    "IntervalDispatch",
    "Linearization",
    "Monitored",
    "Network",
    "PricingRun",
    "Screening",
    "SingularError",
    "SparseFactors",
    "TooLargeError",
    "compare_shift_factors",
    "compat",
    "dispatch",
    "dispatch_intervals",
    "large",
    "linearize",
    "market",
    "plot",
    "read_bids",
    "read_case",
    "read_constraints",
    "read_contingencies",
    "read_coordinates",
    "read_default_bids",
    "read_generation",
    "read_injections",
    "read_load",
    "read_monitored",
    "read_outages",
    "read_series",
    "read_slack",
    "read_subsystems",
    "redispatch",
    "write_case",
]

# The dispatch and the studies are imported when first used, which keeps start-up short.
_HOMES = {
    "compat": ".compat",
    "large": ".large",
    "market": ".market",
    "plot": ".plot",
    "compare_shift_factors": ".opf.api",
    "dispatch": ".opf.api",
    "dispatch_intervals": ".opf.api",
    "linearize": ".opf.api",
    "redispatch": ".opf.api",
    "PricingRun": ".opf.problem.pricing_run",
    "Comparison": ".opf.results.comparison",
    "Dispatch": ".opf.results.dispatch",
    "IntervalDispatch": ".opf.results.interval_dispatch",
    "Explanation": ".opf.results.explanation",
    "Linearization": ".opf.results.linearization",
    "write_case": ".output.cases.choose_writer",
}

if not TYPE_CHECKING:  # or any misspelt name would pass a type checker

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        home = import_module(_HOMES[name], __name__)
        globals()[name] = home if _HOMES[name] == f".{name}" else getattr(home, name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *_HOMES})
