"""The greatest excess of each flow over its limits, after an opening and any one contingency.

In the notation of `pairs`, opening i and contingency j leave on row l

    f[l] + L[l, i] a + L[l, j] b,    b = f[j] + L[j, i] a

Most contingencies are *weak* on a row: whatever is opened, L[l, j] b stays in a narrow band. So
only the row's few *strong* ones are tried with each opening. The range of a and that band bound
what the weak ones can do, and only where that could be worse is every contingency tried.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Mask, Rows
from ..compiler import kernel
from ..lanes import LANES
from ..threads import Schedule, run_chunks
from .pairs import FirstOutages, Suspects

_ROUNDING = 1e-9  # MW
_STRETCH = 256  # contingencies


class StrongOutages(NamedTuple):
    factors: Rows  # by row l: L[l, j] for its strong contingencies
    band: Floats  # (rows, 2): the least and the most that L[l, j] b is for any other


def excess_after_strong(
    first: FirstOutages, strong: StrongOutages, how: Schedule
) -> tuple[Floats, Mask]:
    """By i and row: the MW past `first.sought`, or 0, and whether a weak contingency may add more.

    `first.amounts` are a, as `find_suspects` leaves them.
    """
    excess, suspect = np.empty(first.effects.shape), np.empty(first.effects.shape, bool)
    run_chunks(
        len(excess),
        LANES * (len(first.flows) + len(strong.factors.value)),
        lambda: None,
        lambda _, begin, end: _after_strong(first, strong, begin, end, excess, suspect),
        how,
    )
    return excess, suspect


@kernel
def _after_strong(
    first: FirstOutages, strong: StrongOutages, begin: int, end: int, excess: Floats, suspect: Mask
) -> None:
    factors, band, outage_flows = strong.factors, strong.band, first.outage_flows
    for i in range(begin, end):
        effects, amounts = first.effects[i], first.amounts[i]
        least, most = np.inf, -np.inf
        for amount in amounts:
            if amount < least or amount > most:
                least, most = min(least, amount), max(most, amount)
        for row in range(len(first.flows)):
            flow, effect, worst = first.flows[row], effects[row], 0.0
            lower, upper = first.sought[row, 0], first.sought[row, 1]
            for entry in range(factors.start[row], factors.start[row + 1]):
                j = factors.column[entry]
                own = outage_flows[j] + effects[j] * amounts[j]
                after = flow + effect * amounts[j] + factors.value[entry] * own
                if after - upper > worst or lower - after > worst:
                    worst = max(after - upper, lower - after)
            one, other = flow + effect * least, flow + effect * most
            excess[i, row] = worst
            suspect[i, row] = (max(one, other) + band[row, 1] - upper > worst + _ROUNDING) | (
                lower - min(one, other) - band[row, 0] > worst + _ROUNDING
            )


def raise_excess(first: FirstOutages, suspects: Suspects, excess: Floats, how: Schedule) -> None:
    """Try each suspect with every contingency, and keep the greatest in its cell of `excess`."""
    run_chunks(
        len(suspects.row),
        LANES * len(first.outage_flows) // 2,
        lambda: None,
        lambda _, begin, end: _try_all(first, suspects, begin, end, excess),
        how,
    )


@kernel
def _try_all(first: FirstOutages, suspects: Suspects, begin: int, end: int, excess: Floats) -> None:
    for suspect in range(begin, end):
        i, row = suspects.outage[suspect], suspects.row[suspect]
        effect, flow, worst = first.effects[i, row], first.flows[row], excess[i, row]
        lower, upper = first.sought[row, 0] - flow, first.sought[row, 1] - flow
        # A count runs in vector registers, and a maximum does not. Most stretches hold nothing.
        for start in range(0, len(first.outage_flows), _STRETCH):
            stop = min(start + _STRETCH, len(first.outage_flows))
            factors = suspects.factors[suspects.factor_row[suspect]][start:stop]
            effects, amounts = first.effects[i][start:stop], first.amounts[i][start:stop]
            flows, count = first.outage_flows[start:stop], 0
            low, high = lower - worst - _ROUNDING, upper + worst + _ROUNDING
            for j in range(len(factors)):
                change = effect * amounts[j] + factors[j] * (flows[j] + effects[j] * amounts[j])
                count += (change < low) | (change > high)
            for j in range(len(factors) if count else 0):
                change = effect * amounts[j] + factors[j] * (flows[j] + effects[j] * amounts[j])
                if change - upper > worst or lower - change > worst:
                    worst = max(change - upper, lower - change)
        excess[i, row] = worst
