"""Power-flow sensitivities of large grids, from one sparse factorization."""

from . import compat, large, market, plot
from .ac.model import ACModel
from .clearing.api import Comparison, compare_shift_factors, dispatch, dispatch_intervals, linearize
from .clearing.explanation import Explanation
from .clearing.linearization import Linearization
from .clearing.market import PricingRun
from .clearing.result import Dispatch, IntervalDispatch
from .constraints import Constraint, Contingency
from .dc.model import DCModel
from .dc.screen import Screening
from .dc.thin import SparseFactors
from .errors import (
    ConvergenceError,
    FastsensError,
    FastsensWarning,
    InfeasibleError,
    InputError,
    SingularError,
    TooLargeError,
)
from .inputs.amounts import read_default_bids, read_injections, read_load, read_slack
from .inputs.constraints import read_constraints
from .inputs.contingencies import read_contingencies
from .network.network import Network, read_case

__version__ = "0.1.0"

__all__ = [
    "ACModel",
    "Comparison",
    "Constraint",
    "Contingency",
    "ConvergenceError",
    "DCModel",
    "Dispatch",
    "Explanation",
    "FastsensError",
    "FastsensWarning",
    "InfeasibleError",
    "InputError",
    "IntervalDispatch",
    "Linearization",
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
    "read_case",
    "read_constraints",
    "read_contingencies",
    "read_default_bids",
    "read_injections",
    "read_load",
    "read_slack",
]
