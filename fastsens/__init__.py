"""Power-flow sensitivities of large grids, from one sparse factorization."""

from .constraints import Constraint
from .dc.model import DCModel
from .errors import FastsensError, FastsensWarning, InputError, SingularError, TooLargeError
from .network.network import Network, read_case

__version__ = "0.1.0"

__all__ = [
    "Constraint",
    "DCModel",
    "FastsensError",
    "FastsensWarning",
    "InputError",
    "Network",
    "SingularError",
    "TooLargeError",
    "read_case",
]
