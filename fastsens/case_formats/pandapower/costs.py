"""Polynomial and piecewise-linear costs, as `rundcopp` reads them.

A load or storage is a generator of −p_mw. For these, `rundcopp` turns the sign of the whole cost
and not that of the MW, which is the cost as written only if it is linear. Where its reading is not
convex, the cost as written is taken, and named.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd

from fastsens_kernels.arrays import Floats

from ..case_builder import CostTable, Table
from ..caveats import Affects, Caveats
from .elements import CONSUMERS, Label, Net, in_service, labels, numbers

_TERMS = ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2")
_NOTES = {
    "repeated": "{} has several costs: the last in poly_cost counts, or else the last in pwl_cost",
    "dc line": "the cost of {} is left out",
    "constant": "cp0_eur of {} is counted, which rundcopp would drop beside a pwl_cost",
    "quadratic": "cp2_eur_per_mw2 of {} counts as written; rundcopp would turn its sign",
    "mirrored": "the pwl_cost of {} counts as written; rundcopp would mirror its points",
    "reactive": "the pwl_cost of {} with power_type 'q' is left out: MVAr cost nothing",
    "broken": "the points in the pwl_cost of {} are not adjoining ranges of [from, to, price]",
    "concave": "the cost of {} is not convex",
}
_Noted = defaultdict[str, list[Label]]


def read_costs(
    net: Net, gen: Table, row_of: Mapping[Label, int], caveats: Caveats
) -> CostTable | None:
    """None if the network has no costs. Only those of the units in `row_of` count."""
    polynomials, curves = net["poly_cost"], net["pwl_cost"]
    if not len(polynomials) and not len(curves):
        return None
    costs = CostTable(len(gen))
    noted: _Noted = defaultdict(list)
    is_reactive = curves["power_type"] == "q"
    noted["reactive"], curves = _owners(curves[is_reactive]), curves[~is_reactive]
    owners = Counter(_owners(curves) + _owners(polynomials))
    noted["repeated"] = [unit for unit, count in owners.items() if count > 1]

    terms = np.column_stack([numbers(polynomials, term, 0) for term in _TERMS])
    terms_of = dict(zip(_owners(polynomials), terms.tolist(), strict=True))
    for unit, points in dict(zip(_owners(curves), curves["points"], strict=True)).items():
        if unit in row_of and unit not in terms_of:
            mw, cost = _curve(unit, points, noted)
            costs.set_piecewise_linear(row_of[unit], mw=mw, cost=cost)
    for unit in (unit for unit in terms_of if unit in row_of):
        constant, linear, quadratic = terms_of[unit]
        if unit[0] in CONSUMERS:
            noted["quadratic"] += [unit] * (quadratic > 0)
            constant, linear, quadratic = -constant, -linear, abs(quadratic)
        noted["concave"] += [unit] * (quadratic < 0)
        noted["constant"] += [unit] * bool(constant and len(net["pwl_cost"]))
        costs.set_polynomial(row_of[unit], constant=constant, linear=linear, quadratic=quadratic)

    running = {unit for unit, row in row_of.items() if gen["in_service"][row]}
    noted = defaultdict(list, {k: [u for u in units if u in running] for k, units in noted.items()})
    noted["dc line"] = [u for u in labels("dcline", in_service(net, "dcline")) if u in owners]
    for problem, text in _NOTES.items():
        caveats.note(Affects.DISPATCH, text, noted[problem])
    return costs


def _owners(costs: pd.DataFrame) -> list[Label]:
    return list(zip(costs["et"].tolist(), costs["element"].tolist(), strict=True))


def _curve(unit: Label, points: object, noted: _Noted) -> tuple[Floats, Floats]:
    """MW and $/h. The first price holds from 0 MW. A dispatch refuses a curve of NaN."""
    try:
        start, end, price = np.array(points, float, ndmin=2).T
        is_sound = np.array_equal(start[1:], end[:-1]) and bool((start < end).all())
    except (TypeError, ValueError):
        is_sound = False
    if not is_sound:
        noted["broken"].append(unit)
        return np.full(2, np.nan), np.full(2, np.nan)
    mw = np.append(start[0], end)
    cost = np.cumsum(np.append(start[0] * price[0], (end - start) * price))
    rise = np.diff(price)
    if unit[0] in CONSUMERS and (rise <= 0).all():
        return mw, -cost
    if (rise < 0).any():
        noted["concave"].append(unit)
    if unit[0] not in CONSUMERS:
        return mw, cost
    if (rise * start[1:]).any():  # a kink at 0 MW is its own mirror image
        noted["mirrored"].append(unit)
    return -mw[::-1], cost[::-1]
