"""Pictures of the grid, and plots of results. Each returns a Matplotlib figure.

`ax` draws on your own. They need the `plot` extra.
"""

from .congestion_chart import congestion
from .factors import lossy_factors, proxy_ratios, zones
from .grid_picture import network
from .results import contingencies, convergence, prices
from .transfers import flow_based, headroom
from .voltage_profile import voltages

__all__ = [
    "congestion",
    "contingencies",
    "convergence",
    "flow_based",
    "headroom",
    "lossy_factors",
    "network",
    "prices",
    "proxy_ratios",
    "voltages",
    "zones",
]
