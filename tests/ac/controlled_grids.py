"""Random grids with every kind of control, and the laws that a solution with them must keep."""

import re

import numpy as np
from numpy.testing import assert_allclose
from pypower.idx_brch import BR_B, BR_R, BR_STATUS, BR_X, PF, RATE_A, TAP
from pypower.idx_bus import BS, QD, VM, VMAX, VMIN
from pypower.idx_gen import PMAX, QMAX, QMIN, VG

from fastsens.case_formats import equipment as kinds
from fastsens.case_formats.equipment import Equipment
from fastsens_cases import tables
from tests.ac.pypower_results import pypower
from tests.grids import small_case

# Buses 1 to 10 are a ring. Loads at 11 and 12 hang from tap changers, the first from a pair, and
# the units at 13 and 14 from step-up transformers, through which they hold bus 7 together.
SHIFTER, TAPS, SPARE = 11, (15, 16, 17), 20
RATIOS, MVAR, ANGLES = np.linspace(0.9, 1.1, 33), np.arange(-20, 41, 5.0), np.arange(-12, 12.1, 0.5)


def controlled_case(seed):
    random = np.random.default_rng(seed)
    ring = [(bus, bus % 10 + 1) for bus in range(1, 11)]
    ends = [
        *ring,
        (2, 6),
        (1, 5),
        (3, 9),
        (4, 8),
        (5, 11),
        (5, 11),
        (9, 12),
        (13, 7),
        (14, 6),
        (2, 8),
    ]
    load = {bus: random.uniform(10, 40) for bus in (2, 3, 5, 6, 8, 9, 10, 11, 12)}
    case = small_case(
        np.column_stack([ends, random.uniform(0.04, 0.12, len(ends))]),
        load,
        {1: 80, 4: 50, 13: 40, 14: 40},
    )
    bus, gen, branch = case["bus"], case["gen"], case["branch"]
    bus[:, QD], bus[:, VMIN], bus[:, VMAX] = 0.4 * bus[:, 2], 0.97, 1.03
    gen[:, VG], gen[:, PMAX] = random.uniform(1, 1.03, 4), 400
    gen[1:, QMAX], gen[1:, QMIN] = random.uniform(10, 45, 3), -15
    branch[:10, BR_R], branch[:10, BR_B], branch[:, RATE_A] = branch[:10, BR_X] / 6, 0.02, 70
    branch[14:17, TAP], branch[15, BR_X], branch[SPARE - 1, BR_STATUS] = 1, branch[14, BR_X], 0
    bus[[2, 7], BS] = 5

    controls, middle = Equipment(), random.uniform(0.99, 1.02, 5)
    band = lambda k, half: {"low": middle[k] - half, "high": middle[k] + half}  # noqa: E731
    controls.add_control(
        kinds.SHUNT, {"setting": MVAR}, element=3, setting=5, bus=3, **band(0, 0.005)
    )
    smooth = {"setting": [-10, 25]}, None
    controls.add_control(
        kinds.SHUNT, *smooth, element=8, setting=5, continuous=1, bus=8, **band(1, 0)
    )
    controls.add_control(kinds.SHUNT, *smooth, element=10, continuous=1, bus=9, **band(4, 0.004))
    for row, held in zip(TAPS, (11, 11, 12), strict=True):
        steps = {"setting": RATIOS, "x": RATIOS**2}
        controls.add_control(kinds.TAP, steps, element=row, setting=1, bus=held, **band(2, 0.006))
    mw = random.uniform(-20, 30)
    own = {"holds": kinds.MW, "low": mw - 4, "high": mw + 4, "continuous": seed % 2}
    controls.add_control(kinds.PHASE_SHIFTER, {"setting": ANGLES}, element=SHIFTER, **own)
    controls.add_sources(
        kinds.UNIT, element=[3, 4], own=[13, 14], bus=7, target=middle[3], share=[2, 1]
    )
    return case | controls.finished() | {"gencost": tables.costs([10, 20, 30, 40])}


def check_laws(ac, said):
    """Each control is on a step, and inside its band, at its limit or named in a warning."""
    table, case, magnitude = ac.controls, ac.network.to_dict(), ac.voltages["magnitude"]
    rows = {(int(min(row[0], 4)), int(row[1])): row for row in case["control"]}
    for kind, element, bus, _, setting, at_limit in table.itertuples(index=False):
        code = kinds.CONTROL_WORDS.index(kind) + 1
        low, high = rows[code, element][8:10]
        value = ac.flows()[element] if bus is None else magnitude[bus]
        slack = 2e-3 if bus is None else 2e-6
        is_named = any(re.search(rf" {element}\b.*(stopped|cut off)", text) for text in said)
        assert low - slack <= value <= high + slack or at_limit or is_named, (kind, element, value)
        steps = {"shunts": MVAR, "taps": RATIOS, "phase_shifters": ANGLES}.get(kind)
        if steps is not None and not rows[code, element][4]:
            assert abs(steps - setting).min() < 1e-12
            assert setting in steps[[0, -1]] or not at_limit

    solved, live = pypower(case), case["bus"][:, 1] < 4
    assert_allclose(solved["bus"][live, VM], magnitude[live], atol=1e-8)
    assert_allclose(solved["branch"][:, PF], ac.flows(), atol=1e-5)
    return solved
