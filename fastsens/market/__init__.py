"""Market studies: small functions over shift factors and dispatch results."""

from .flow_based_domain import FlowBased, flow_based
from .losses import (
    LossCharges,
    loss_between,
    loss_charges,
    loss_factors_from_prices,
    merit_order,
    settle_losses,
)
from .mitigation import dispatch_mitigated, mitigate, two_run
from .paths import path_value
from .proxy import Proxy, proxy_limit, proxy_ratios
from .radial_constraints import radiality
from .zonal_dispatch import ZonalComparison, compare_zonal
from .zonal_shift_factors import incentives, redispatch_effect, zonal_errors, zonal_factors
from .zone_clustering import find_zones, zone_curve

__all__ = [
    "FlowBased",
    "LossCharges",
    "Proxy",
    "ZonalComparison",
    "compare_zonal",
    "dispatch_mitigated",
    "find_zones",
    "flow_based",
    "incentives",
    "loss_between",
    "loss_charges",
    "loss_factors_from_prices",
    "merit_order",
    "mitigate",
    "path_value",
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
