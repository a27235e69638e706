"""Market studies: small functions over shift factors and dispatch results."""

from .clustering import find_zones, zone_curve
from .losses import (
    LossCharges,
    loss_between,
    loss_charges,
    loss_factors_from_prices,
    merit_order,
    settle_losses,
)
from .power import dispatch_mitigated, mitigate, radiality, two_run
from .proxy import Proxy, proxy_limit, proxy_ratios
from .zonal import ZonalComparison, compare_zonal
from .zones import incentives, redispatch_effect, zonal_errors, zonal_factors

__all__ = [
    "LossCharges",
    "Proxy",
    "ZonalComparison",
    "compare_zonal",
    "dispatch_mitigated",
    "find_zones",
    "incentives",
    "loss_between",
    "loss_charges",
    "loss_factors_from_prices",
    "merit_order",
    "mitigate",
    "proxy_limit",
    "proxy_ratios",
    "radiality",
    "redispatch_effect",
    "settle_losses",
    "two_run",
    "zonal_errors",
    "zonal_factors",
    "zone_curve",
]
