"""Random contingencies of every kind, and the case rebuilt for each."""

import numpy as np
from pypower.idx_brch import BR_STATUS, RATE_A, RATE_C
from pypower.idx_bus import PD
from pypower.idx_gen import GEN_STATUS

import fastsens as fs
from tests import exact
from tests.grids import larger_case


def case_with_spares(seed, size=14, odd=False):
    """With open branches, which may leave islands, a DC line, and ratings near the flows."""
    random, case = np.random.default_rng(seed), larger_case(seed, size, odd)
    branch = case["branch"]
    branch[random.choice(len(branch), 3, replace=False), BR_STATUS] = 0
    ends = random.choice(size, 2, replace=False) + 1
    case["dcline"] = np.array([[*ends, 1, 12, 0, 0, 0, 1, 1, 12, 12, 0, 0, 0, 0, 1, 0]], float)
    if not _has_partners(case):
        case["dcline"][:, 2] = 0
    flows = abs(exact.flows(as_load(case)))
    branch[:, RATE_A] = (flows * random.uniform(0.95, 2, len(branch)) + 5) * (
        random.random(len(branch)) < 0.9
    )
    branch[:, RATE_C] = 1.5 * branch[:, RATE_A]
    return case


def _has_partners(case):
    """Whether something can supply the DC line's MW, and something take them."""
    sending, receiving = exact.islands(case)[case["dcline"][0, :2].astype(int) - 1]
    islands, units = exact.islands(case), exact.by_bus(case, GEN_STATUS) > 0
    takers = units | (case["bus"][:, PD] > 0)
    return sending == receiving or (sending in islands[units] and receiving in islands[takers])


def as_load(case):
    """Without its DC line, whose MW are load instead."""
    bus = case["bus"].copy()
    for start, end, on, mw, *_, loss, _ in case.get("dcline", ()):
        bus[[int(start) - 1, int(end) - 1], PD] += on * np.array([mw, loss - mw])
    return {key: np.copy(value) for key, value in case.items() if key != "dcline"} | {"bus": bus}


def random_events(case, seed, count=8):
    random = np.random.default_rng(seed)
    spares = np.flatnonzero(case["branch"][:, BR_STATUS] == 0) + 1

    def some(ids, chance, most=2):
        picked = random.choice(ids, min(random.integers(1, most + 1), np.size(ids)), replace=False)
        return picked.tolist() * (random.random() < chance)

    branches, units, buses = (np.arange(1, len(case[key]) + 1) for key in ("branch", "gen", "bus"))
    return [
        fs.Contingency(
            f"event {k}",
            some(branches, 0.7, 3),
            some(units, 0.3),
            buses=some(buses, 0.25, 1),
            dc_lines=some([1], 0.25),
            close=some(spares, 0.35),
            injections={bus: random.uniform(-20, 20) for bus in some(buses, 0.3)},
        )
        for k in range(count)
    ]


def rebuilt(case, event):
    """The case with what is closed and added, and the branches and units to take out of it."""
    case = {key: np.copy(value) for key, value in case.items()}
    at_bus = np.isin(case["branch"][:, :2], event.buses).any(axis=1)
    lost = [*event.branches, *np.flatnonzero(at_bus) + 1]
    case["branch"][np.setdiff1d(event.close, lost).astype(int) - 1, BR_STATUS] = 1
    if event.dc_lines or np.isin(case["dcline"][0, :2], event.buses).any():
        case["dcline"][:, 2] = 0
    for bus, mw in event.injections.items():
        case["bus"][bus - 1, PD] -= mw
    return (
        case,
        lost,
        [*event.generators, *np.flatnonzero(np.isin(case["gen"][:, 0], event.buses)) + 1],
    )


def changed_by_hand(case, slack, event):
    """The case with all that the event does, the slack's weights then, and the buses cut off."""
    changed, branches, units = rebuilt(case, event)
    before, line = changed | {"bus": case["bus"]}, changed["dcline"][0]
    ends = line[:2].astype(int) - 1
    while True:
        feeds = [ends[1:][: int(own["dcline"][0, 2])] for own in (case, changed)]
        shares, cut = exact.pickup(before, slack, branches, units, feeds)
        if not (line[2] and cut[ends].any()):
            return exact.without(changed, branches, units), shares, cut
        line[2] = 0


def solved_after(case, slack, event):
    """The PTDF, the flows, and which buses are cut off."""
    changed, shares, cut = changed_by_hand(case, slack, event)
    return exact.solved(as_load(changed), shares, cut)
