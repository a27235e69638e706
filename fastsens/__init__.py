"""Power-flow sensitivities of large grids, from one sparse factorization."""

from .constraints import Constraint, Contingency
from .dc.model import DCModel
from .dc.screen import Screening
from .errors import FastsensError, FastsensWarning, InputError, SingularError, TooLargeError
from .inputs.amounts import read_injections, read_load, read_slack
from .inputs.constraints import read_constraints
from .inputs.contingencies import read_contingencies
from .network.network import Network, read_case

__version__ = "0.1.0"

__all__ = [
    "Constraint",
    "Contingency",
    "DCModel",
    "FastsensError",
    "FastsensWarning",
    "InputError",
    "Network",
    "Screening",
    "SingularError",
    "TooLargeError",
    "read_case",
    "read_constraints",
    "read_contingencies",
    "read_injections",
    "read_load",
    "read_slack",
]
