"""A random grid on which each kind of change can happen, and that grid edited by hand.

Buses 1 to 10 are one island and 14 to 16 another, which a DC line feeds from bus 12. Buses 11, 12
and 13 are spurs of the first: with a unit and load, with the converter, and with load.
"""

from functools import cache, cached_property

import numpy as np
from pypower.idx_brch import BR_R, BR_STATUS, BR_X, RATE_A, RATE_C, SHIFT
from pypower.idx_bus import BUS_TYPE, GS, NONE, PD, PV, QD, REF
from pypower.idx_gen import GEN_STATUS, PG, PMAX

import fastsens as fs
from fastsens_cases import tables
from tests import exact
from tests.ac.pypower_results import pypower
from tests.events import as_load, changed_by_hand, solved_after
from tests.grids import small_case

SIZE = 16
SPUR_TO_UNIT, SPUR_TO_CONVERTER, SPUR_TO_LOAD, SPARE, TIE = 16, 17, 18, 22, 23
CHANGES = {
    "a branch": {"branches": [3]},
    "a tower": {"branches": [2, 12, 13]},
    "a spur with a unit": {"branches": [SPUR_TO_UNIT]},
    "a converter cut off": {"branches": [SPUR_TO_CONVERTER]},
    "a unit": {"generators": [2]},
    "the reference's unit": {"generators": [1]},
    "an island's last unit": {"generators": [5]},
    "a bus": {"buses": [4]},
    "the reference bus": {"buses": [1]},
    "a DC line": {"dc_lines": [1]},
    "a swap": {"branches": [5], "close": [SPARE]},
    "a tie between islands": {"close": [TIE]},
    "injections": {"injections": {6: -15.0, 13: 4.0, 15: 3.0}},
    "all at once": {
        "branches": [7, SPUR_TO_LOAD],
        "generators": [3],
        "dc_lines": [1],
        "close": [SPARE, TIE],
        "injections": {9: -8.0, 13: 5.0},
    },
}
SLACKS = {
    "reference": None,
    "weights": {2: 1.0, 4: 2.0, 11: 1.0, 15: 1.0},
    **{word: word for word in ("load", "generation", "capacity", "headroom")},
}
BASE_CASE = fs.Contingency("base")


def random_grid(seed):
    random = np.random.default_rng(seed)
    ring = [(bus, bus % 10 + 1) for bus in range(1, 11)]
    chords = [random.choice(10, 2, replace=False) + 1 for _ in range(5)]
    spurs = [(random.integers(2, 11), bus) for bus in (11, 12, 13)]
    ends = [*ring, *chords, *spurs, (14, 15), (15, 16), (16, 14), (5, 8), (9, 16)]
    load = random.uniform(5, 25, SIZE) * ~np.isin(np.arange(1, SIZE + 1), [1, 12])
    case = small_case(
        np.column_stack([random.permuted(ends, axis=1), random.uniform(0.02, 0.12, len(ends))]),
        load=dict(enumerate(load, 1)),
        generation=dict(zip([1, 4, 7, 11, 14], random.uniform(20, 60, 5), strict=True)),
    )
    branch = case["branch"]
    branch[:, BR_R], branch[[SPARE - 1, TIE - 1], BR_STATUS] = branch[:, BR_X] / 8, 0
    branch[8, SHIFT], case["bus"][5, GS], case["bus"][:, QD] = 1, 2, load / 5
    case["bus"][13, BUS_TYPE], case["gen"][:, PMAX] = REF, random.uniform(150, 300, 5)
    case["dcline"] = np.array([[12, 15, 1, 12, 0, 0, 0, 1, 1, 12, 12, 0, 0, 0, 0, 1, 0]], float)
    case["gencost"] = tables.costs(random.uniform(10, 50, 5))
    branch[:, RATE_A] = random.uniform(60, 120, len(branch))
    branch[:, RATE_C] = 1.3 * branch[:, RATE_A]
    return case


class Situation:
    """One change under one slack. `factors`, `flows` and `cut` are those of the edited case."""

    def __init__(self, seed, change, slack):
        self.seed, self.case, self.slack = seed, random_grid(seed), SLACKS[slack]
        self.event = fs.Contingency("event", **CHANGES[change])
        self.net = fs.read_case(self.case)
        self.dc = fs.DCModel(self.net, self.slack)
        self.factors, self.flows, self.cut = solved_after(self.case, self.slack, self.event)
        self.branches = list(range(1, len(self.flows) + 1))
        self.flowgates = [fs.Constraint(str(k), {k: 1}, 1e-3, self.event) for k in self.branches]

    def with_load(self, level):
        """The case in another hour. Loads beside a unit or a converter follow their island's."""
        random, bus = np.random.default_rng([self.seed, int(100 * level)]), self.case["bus"].copy()
        is_seen = ~np.isin(bus[:, 0], [*self.case["gen"][:, 0], 12, 15])
        load = bus[:, PD] * level * random.uniform(0.5, 1.5, SIZE)
        for island in (bus[:, 0] < 14, bus[:, 0] >= 14):
            seen = island & is_seen
            bus[island, PD] *= load[seen].sum() / bus[seen, PD].sum()
            bus[seen, PD] = load[seen]
        return self.case | {"bus": bus}

    @cached_property
    def ac(self):
        return fs.ACModel(self.net, self.slack, distributed=True)

    @cached_property
    def in_pypower(self):
        """The edited case, with each island's imbalance and losses shared by the slack left."""
        changed, shares, cut = changed_by_hand(self.case, self.slack, self.event)
        case, island = as_load(changed), exact.islands(changed)
        bus, gen = case["bus"], case["gen"]
        runs = (gen[:, GEN_STATUS] > 0) & ~cut[at := gen[:, 0].astype(int) - 1]
        balancing = np.flatnonzero(runs)[np.unique(island[at[runs]], return_index=True)[1]]
        bus[bus[:, BUS_TYPE] == REF, BUS_TYPE] = PV
        bus[at[balancing], BUS_TYPE], bus[cut, BUS_TYPE] = REF, NONE
        more = np.zeros(SIZE)
        for _ in range(30):
            solved = pypower(case, more)
            short = (solved["gen"][:, PG] - gen[:, PG])[balancing]
            if abs(short).max() < 1e-8:
                return solved
            more += shares * np.bincount(island[at[balancing]], short, SIZE)[island]
        raise AssertionError("the slack does not settle")


situation = cache(Situation)
