"""Cases for fastsens: worked examples, generated grids, and public cases by name.

The first two are PYPOWER dicts. Pass any of them, or a name, to `fastsens.read_case`.
"""

from .lookup import names
from .synthetic import synthetic_grid

__all__ = ["names", "synthetic_grid"]
