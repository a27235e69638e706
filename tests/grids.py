"""Small cases for tests: written out by hand, or drawn at random."""

import numpy as np
import pytest
from hypothesis import strategies as st
from pypower import idx_brch, idx_bus

from fastsens_cases import tables

# A random grid's units stand anywhere, and a random contingency may trip the last of them.
ANY_REFERENCE = pytest.mark.filterwarnings(
    "ignore:.*(no generator in service|trips a generator at the slack)"
)


def small_case(lines, load=None, generation=None, rating=0):
    """Lines are (from, to, x), the others are MW by bus. Bus 1 is the reference."""
    tail, head, x = np.array(lines, float).T
    buses = range(1, int(max(tail.max(), head.max())) + 1)
    load, generation = load or {}, generation or {1: 0}
    kinds = [3 if bus == 1 else 2 if bus in generation else 1 for bus in buses]
    output = np.array(list(generation.values()), float)
    return tables.case(
        tables.buses(kinds, [load.get(bus, 0) for bus in buses]),
        tables.generators(list(generation), output, 2 * output + 100),
        tables.branches(tail, head, x, rating),
    )


def renumbered(case, numbers):
    """The case with bus i renamed `numbers[i - 1]`."""
    case = {key: np.copy(value) for key, value in case.items()}
    for table, columns in (("bus", [0]), ("gen", [0]), ("branch", [0, 1])):
        case[table][:, columns] = np.take(numbers, case[table][:, columns].astype(int) - 1)
    return case


@st.composite
def random_cases(draw, extreme=True):
    """Up to 12 buses with every quirk: islands, parallel and open branches, taps and shifts.

    `extreme` adds reactances of zero, tiny and huge ones.
    """
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    size = draw(st.integers(2, 12))
    ends = [(random.integers(1, bus), bus) for bus in range(2, size + 1)]
    ends += [random.choice(size, 2, replace=False) + 1 for _ in range(draw(st.integers(0, 12)))]
    ends = random.permuted(random.permutation(ends), axis=1)
    x = random.uniform(0.02, 0.5, len(ends))
    if draw(st.booleans()):
        x[random.integers(len(x))] = -0.004
    if extreme and draw(st.booleans()):
        x *= random.choice([1, 1, 1, 0, 0, 1e-8, 1e-14, 1e4], len(x))
    units = random.choice(size, random.integers(1, size + 1), replace=False) + 1
    case = small_case(
        np.column_stack([ends, x]),
        load=dict(enumerate(random.uniform(-10, 60, size) * (random.random(size) < 0.7), 1)),
        generation=dict(zip(units.tolist(), random.uniform(0, 90, len(units)), strict=True)),
        rating=random.choice([0, 15, 30, 60], len(x)),
    )
    branch, sometimes = case["branch"], lambda: random.random(len(x)) < 0.15
    branch[sometimes(), idx_brch.TAP] = 1.05
    branch[sometimes(), idx_brch.RATE_B] = 40
    branch[sometimes(), idx_brch.RATE_C] = 50
    if draw(st.booleans()):
        branch[sometimes() & (x > 0.01), idx_brch.SHIFT] = 3
    if draw(st.booleans()):
        branch[sometimes(), idx_brch.BR_STATUS] = 0
    case["bus"][random.integers(size), idx_bus.GS] = 2
    return renumbered(case, random.permutation(100)[:size]) if draw(st.booleans()) else case


@st.composite
def cases_with_slack(draw, extreme=True):
    """A random case, and any kind of slack."""
    case = draw(random_cases(extreme))
    closed = case["branch"][case["branch"][:, idx_brch.BR_STATUS] == 1]
    joined = np.unique(closed[:, :2]).astype(int).tolist()
    kinds = [st.sampled_from([None, "load", "generation"])]
    if joined:
        bus = st.sampled_from(joined)
        kinds += [bus, st.dictionaries(bus, st.sampled_from([0.5, 1.0, 3.0]), min_size=1)]
    return case, draw(st.one_of(kinds))


@st.composite
def cases_with_contingencies(draw):
    """A random case, a slack, and a list of (branch ids, generator ids)."""
    case, slack = draw(cases_with_slack())
    branches = st.lists(st.integers(1, len(case["branch"])), max_size=6, unique=True)
    units = st.lists(st.integers(1, len(case["gen"])), max_size=2, unique=True)
    return case, slack, draw(st.lists(st.tuples(branches, units), min_size=1, max_size=4))


UNRATED = pytest.mark.filterwarnings("ignore:.*no branch has a rating")


def larger_case(seed, size, odd=True):
    """A grid with the chains, spurs and local loops of a real one, and no ratings.

    `odd` adds negative and zero reactances, phase shifters, and open branches that leave islands.
    """
    random = np.random.default_rng(seed)
    near = lambda bus, reach: max(1, bus - random.integers(1, reach))  # noqa: E731
    ends = [(near(bus, 4), bus) for bus in range(2, size + 1)]
    ends += [(near(bus, 12), bus) for bus in random.integers(2, size + 1, size // 2)]
    x = random.uniform(0.02, 0.5, len(ends))
    if odd:
        x *= random.choice([1, 0, 1e-8, -0.01], len(x), p=[0.91, 0.03, 0.03, 0.03])
    units = random.choice(size, size // 4, replace=False) + 1
    case = small_case(
        np.column_stack([random.permuted(ends, axis=1), x]),
        load=dict(enumerate(random.uniform(0, 20, size) * (random.random(size) < 0.7), 1)),
        generation={1: 20} | {int(bus): random.uniform(0, 55) for bus in units},
    )
    if odd:
        case["branch"][(random.random(len(x)) < 0.05) & (x > 0.01), idx_brch.SHIFT] = 3
        case["branch"][random.random(len(x)) < 0.02, idx_brch.BR_STATUS] = 0
    return case


SEEDS = st.integers(0, 2**32)
SLACKS = st.sampled_from([None, "load", "generation"])
