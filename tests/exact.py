"""The DC model by dense elimination in 150 digits. It shares no code with fastsens."""

from decimal import Decimal, localcontext

import numpy as np
from pypower.idx_brch import BR_STATUS, BR_X, SHIFT, TAP
from pypower.idx_bus import BUS_TYPE, GS, PD, PQ, REF
from pypower.idx_gen import GEN_STATUS, PG, PMAX
from scipy.sparse.csgraph import connected_components


def _positions(case, numbers):
    return np.array([case["bus"][:, 0].tolist().index(number) for number in numbers], int)


def _ends(case):
    return _positions(case, case["branch"][:, 0]), _positions(case, case["branch"][:, 1])


def by_bus(case, column):
    """A generator column, summed at each bus over the units in service."""
    units = case["gen"][case["gen"][:, GEN_STATUS] > 0]
    return np.bincount(_positions(case, units[:, 0]), units[:, column], len(case["bus"])) * 1.0


def injections(case):
    return by_bus(case, PG) - case["bus"][:, PD] - case["bus"][:, GS]


def islands(case):
    tail, head = _ends(case)
    closed = case["branch"][:, BR_STATUS] > 0
    joined = np.zeros((len(case["bus"]),) * 2)
    joined[tail[closed], head[closed]] = 1
    return connected_components(joined, directed=False)[1]


def without(case, branches=(), generators=()):
    """The case with these ids out of service."""
    case = {key: np.copy(value) for key, value in case.items()}
    case["branch"][np.array(branches, int) - 1, BR_STATUS] = 0
    case["gen"][np.array(generators, int) - 1, GEN_STATUS] = 0
    return case


def unit_weights(case, slack):
    """By bus, for a slack that is shared among the units in service. Else None."""
    output, most = by_bus(case, PG), by_bus(case, PMAX)
    by_word = {"generation": output, "capacity": most, "headroom": most - output}
    return by_word.get(slack) if isinstance(slack, str) else None


def weights(case, slack):
    numbers = case["bus"][:, 0]
    if slack == "load":
        raw = np.maximum(case["bus"][:, PD], 0)
    elif isinstance(slack, str):
        raw = unit_weights(case, slack)
    else:
        given = slack if isinstance(slack, dict) else {slack: 1.0}
        raw = np.array([given.get(number, 0.0) for number in numbers])
    label = islands(case)
    for members in (label == island for island in set(label)):
        if not raw[members].any():
            rank = np.where(case["bus"][:, BUS_TYPE] == REF, 1e9, by_bus(case, PMAX))
            raw[np.argmax(np.where(members, rank, -1))] = 1
        raw[members] /= raw[members].sum()
    return raw


def _solve(matrix, sides):
    table = np.hstack([matrix, sides])
    for k in range(len(table)):
        best = k + np.argmax(abs(table[k:, k]))
        table[[k, best]] = table[[best, k]]
        table[k] /= table[k, k]
        others = np.arange(len(table)) != k
        table[others] -= np.outer(table[others, k], table[k])
    return table[:, len(table) :]


def solve(case, slack_weights):
    """The PTDF, and the flows that the phase shifters drive by themselves."""
    branch, label = case["branch"], islands(case)
    decimal = np.vectorize(Decimal, otypes=[object])
    incidence = np.zeros((len(branch), len(label)))
    for ends, sign in zip(_ends(case), (1, -1), strict=True):
        incidence[np.arange(len(branch)), ends] += sign
    x = branch[:, BR_X] * np.where(branch[:, TAP] == 0, 1, branch[:, TAP])
    with localcontext(prec=150):
        b = decimal(branch[:, BR_STATUS]) / decimal(np.where(x == 0, 1e-50, x))
        drives = b[:, None] * decimal(incidence)
        matrix = decimal(incidence).T @ drives
        grounds = np.unique(label, return_index=True)[1]
        matrix[grounds, grounds] += 1
        shifts = decimal(np.radians(branch[:, SHIFT]) * case["baseMVA"])
        sides = np.column_stack([decimal(np.eye(len(label))), shifts @ drives])
        flows = drives @ _solve(matrix, sides)
        circulating = (flows[:, -1] - b * shifts).astype(float)
    to_ground = flows[:, :-1].astype(float)
    return to_ground - to_ground @ ((label[:, None] == label) * slack_weights[:, None]), circulating


def ptdf(case, slack=None):
    return solve(case, weights(case, slack))[0]


def flows(case, slack=None):
    factors, circulating = solve(case, weights(case, slack))
    return factors @ injections(case) + circulating


def _left_of_slack(case, rebuilt, slack):
    """A single slack bus is its units, so it has no weight once it has lost them all."""
    before, island = weights(case, slack), islands(case)
    left = before * ~(
        (before == 1) & (by_bus(case, GEN_STATUS) > 0) & (by_bus(rebuilt, GEN_STATUS) == 0)
    )
    raw = np.maximum(case["bus"][:, PD], 0) if slack == "load" else unit_weights(case, slack)
    if raw is None:
        return left
    has_weight = np.bincount(island, raw)[island] > 0
    return np.where(has_weight, before if slack == "load" else unit_weights(rebuilt, slack), left)


def pickup(case, slack, branches=(), generators=(), feeds=((), ())):
    """The slack's weights after a contingency, and which buses are cut off.

    `feeds` are the positions of the buses that DC lines deliver to, before and after.
    """
    rebuilt = without(case, branches, generators)
    island, part, before = islands(case), islands(rebuilt), weights(case, slack)
    left, each = _left_of_slack(case, rebuilt, slack), np.arange(len(part))
    shares, cut = np.zeros(len(part)), np.ones(len(part), bool)
    for members in (island == label for label in set(island)):
        had, has = ((by_bus(own, GEN_STATUS) > 0) & members for own in (case, rebuilt))
        holding = case["bus"][:, BUS_TYPE] != PQ
        if (had & holding).any():
            has &= holding
        else:
            had, has = (
                own | np.isin(each, fed) & members
                for own, fed in zip((had, has), feeds, strict=True)
            )
        if had.any() and not has.any():
            continue
        parts = [part == label for label in np.unique(part[members])]
        stays = max(parts, key=lambda at: (has[at].any(), at.sum(), before[at].sum()))
        cut &= ~stays
        options = left, by_bus(rebuilt, PMAX), each == np.argmax(stays)
        chosen = next(option * stays for option in options if option[stays].any())
        shares += chosen / chosen.sum()
    return shares, cut


def solved(rebuilt, shares, cut):
    """The PTDF and flows of a grid without the buses that are `cut` off."""
    rebuilt = without(rebuilt, np.flatnonzero(cut[_ends(rebuilt)[0]]) + 1)
    factors, circulating = solve(rebuilt, shares)
    flows = factors @ (injections(rebuilt) * ~cut) + circulating
    return np.where(cut, np.nan, factors), flows, cut


def after(case, slack, branches=(), generators=()):
    """The PTDF and flows of the grid rebuilt for a contingency, and which buses are cut off."""
    return solved(without(case, branches, generators), *pickup(case, slack, branches, generators))
