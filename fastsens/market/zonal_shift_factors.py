"""Zonal shift factors, and how far they are from the true ones (Baldick, 2003)."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from scipy import sparse

from ..type_aliases import AmountsByBus, GroupsByBus
from .table_checks import (
    AmountsByName,
    factor_table,
    numbers,
    positive_weights,
    require_known,
    zone_labels,
)

_HOURS_PER_YEAR = 8760


def zonal_factors(factors: pd.DataFrame, zones: GroupsByBus, weights: AmountsByBus) -> pd.DataFrame:
    """Constraints × zones: the zonal PTDF, the weighted average of each zone's shift factors.

        zonal[k, z] = Σ w_i SF[k, i] / Σ w_i,    over the buses i of zone z

    `factors` SF is constraints × buses. `zones` and `weights` w, the generation shift key (GSK),
    are dicts or Series by bus. `zones` may also be `Group` objects, of which only the buses count.
    A bus whose factor is NaN, as when an outage cuts it off, is left out of that average.
    Raises InputError for a bus with weight but no zone or factor, and for a zone with no weight.
    """
    factors, zones = factor_table(factors), zone_labels(zones)
    weights = positive_weights(weights, factors)
    require_known(weights.index, zones.index, "bus {} has weight but no zone")
    require_known(zones, pd.Index(zones.loc[weights.index]), "zone {} has no weight")
    zone, names = pd.factorize(zones.loc[weights.index], sort=True)
    members = sparse.csr_array((weights.to_numpy(), (np.arange(len(zone)), zone)))
    values = factors[weights.index].to_numpy()
    with np.errstate(invalid="ignore"):
        means = np.nan_to_num(values) @ members / (np.isfinite(values) * 1.0 @ members)
    return pd.DataFrame(means, factors.index, pd.Index(names, name="zone"))


def _zonal_factors_by_bus(zonal: pd.DataFrame, zones: pd.Series) -> pd.DataFrame:
    """Constraints × buses: each bus's zonal factor."""
    require_known(zones, zonal.columns, "zone {} has no zonal factor")
    return zonal[zones.to_numpy()].set_axis(zones.index, axis=1)


def _zones_of_columns(factors: pd.DataFrame, zones: GroupsByBus) -> pd.Series:
    zones = zone_labels(zones)
    return zones.reindex(factors.columns[factors.columns.isin(zones.index)])


def zonal_errors(factors: pd.DataFrame, zones: GroupsByBus, weights: AmountsByBus) -> pd.DataFrame:
    """Constraints × the buses with a zone: each bus's shift factor less its zone's average.

    `factors` is constraints × buses. `zones` and the `weights` of that average (the GSK) are dicts
    or Series by bus. Raises InputError for a bus with weight but no zone or factor, and for a zone
    with no weight.
    """
    factors, zones = factor_table(factors), zone_labels(zones)
    zoned = _zones_of_columns(factors, zones)
    return factors[zoned.index] - _zonal_factors_by_bus(
        zonal_factors(factors, zones, weights), zoned
    )


def incentives(
    factors: pd.DataFrame,
    zonal: pd.DataFrame,
    zones: GroupsByBus,
    shadow_prices: AmountsByName,
    source: Hashable | None = None,
) -> pd.DataFrame:
    """By bus with a `zone`: what moving 1 MW of generation there earns, in $/MWh.

    `factors` SF is constraints × buses, `zonal` Z is constraints × zones, `zones` is by bus, and
    `shadow_prices` μ are by constraint. The MW comes from the zone `source`, or if that is None
    from the slack, whose factors are 0. For bus i the columns are

        zonal                Σ_k μ_k (Z[k, source] − Z[k, zone of i])
        true                 Σ_k μ_k (Z[k, source] − SF[k, i])
        error                zonal − true
        error_per_kw_year    error × 8,760 / 1,000, in $ if μ is a year's average

    Raises InputError for a constraint or a zone that the tables lack.
    """
    factors, zonal = factor_table(factors), factor_table(zonal, "zonal")
    prices, zoned = numbers(shadow_prices, "shadow_prices"), _zones_of_columns(factors, zones)
    for table in (factors, zonal):
        require_known(prices.index, table.index, "there is no constraint {}")
    factors, zonal, paid = factors.loc[prices.index], zonal.loc[prices.index], 0.0
    if source is not None:
        require_known([source], zonal.columns, "there is no zone {}")
        paid = prices @ zonal[source]
    by_zone = paid - prices @ _zonal_factors_by_bus(zonal, zoned).fillna(0)
    true = paid - prices @ factors[zoned.index].fillna(0)
    table = pd.DataFrame({"zone": zoned, "zonal": by_zone, "true": true, "error": by_zone - true})
    return table.assign(error_per_kw_year=table["error"] * _HOURS_PER_YEAR / 1000)


def redispatch_effect(factors: pd.DataFrame, moves: AmountsByBus) -> pd.Series:
    """By constraint: Σ_i SF[k, i] · move_i, the MW that a redispatch adds to its flow.

    `factors` SF is constraints × buses, and `moves` are MW of more injection by bus. For moves that
    cancel inside one zone, a zonal model would say 0. Raises InputError for a bus with no factor.
    """
    factors, moves = factor_table(factors), numbers(moves, "moves")
    require_known(moves.index, factors.columns, "bus {} has no shift factor")
    return (factors[moves.index] @ moves).rename("flow")
