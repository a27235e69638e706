"""A and B (see `paths`) for each source that may switch between holding its voltage and its MVAr.

A switch changes one row, in the same way whatever is out. So all lanes share these, and the
products of each pair, and an outage can afford hundreds of switches.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, wide
from ..compiler import kernel, subroutine
from .base_case import BaseCase
from .paths import Scratch, reach, scratch_for, solve_on_path


class Switches(NamedTuple):
    slot: Ints  # by source
    start: Ints  # of each one's path
    path: Ints
    left: Floats  # (steps, 2): the column of A
    right: Floats  # likewise, the row of B
    products: Floats  # [j, i] is B[i] A[j], or 0 until a lane has asked for it


def switches_of(base: BaseCase, slots: Ints) -> Switches:
    start, products = np.zeros(len(slots) + 1, np.uint32), np.zeros((len(slots),) * 2)
    path, left, right = np.empty(0, np.uint32), *np.empty((2, 0, 2))
    switches = Switches(slots.astype(np.int64), start, path, left, right, products)
    if not len(slots):
        return switches
    scratch, reached = scratch_for(base), np.empty(len(base.voltage), np.uint32)
    of_a, of_b = np.empty((2, len(reached) + 1, 4))
    _solve(base, switches, scratch, reached, of_a, of_b)  # with no room, that only measures them
    left, right = np.empty((2, start[-1], 2))
    switches = switches._replace(path=np.empty(len(left), np.uint32), left=left, right=right)
    _solve(base, switches, scratch, reached, of_a, of_b)
    return switches


@kernel
def _solve(
    base: BaseCase, switches: Switches, scratch: Scratch, path: Ints, left: Floats, right: Floats
) -> None:
    for source in range(len(switches.slot)):
        slot, first = switches.slot[source], wide(switches.start[source])
        length = reach(base.pattern, switches.slot[source : source + 1], scratch, path)
        switches.start[source + 1] = first + length
        if len(switches.path):
            before = base.schedule[slot]
            schedule = complex(before.real, 0.0 if math.isnan(before.imag) else np.nan)
            solve_on_path(base, scratch, slot, schedule, path[:length], left, right)
            for step in range(length):
                switches.path[first + step] = path[step]
                for part in range(2):
                    switches.left[first + step, part] = left[step, 2 * part + 1]
                    switches.right[first + step, part] = right[step, 2 + part]


@subroutine
def find_products(switches: Switches, source: int, others: Ints, scattered: Floats) -> None:
    """Fill in `products[source, others]`. Threads that race write the same numbers."""
    known, missing = switches.products[source], 0
    for other in others:
        missing += known[other] == 0
    if not missing:
        return
    path, own = switches.path, range(switches.start[source], switches.start[source + 1])
    for step in own:
        scattered[path[step], 0] = switches.left[step, 0]
        scattered[path[step], 1] = switches.left[step, 1]
    for other in others:
        if known[other] == 0:
            total = 0.0
            for step in range(switches.start[other], switches.start[other + 1]):
                x, y = scattered[path[step], 0], scattered[path[step], 1]
                total += switches.right[step, 0] * x + switches.right[step, 1] * y
            known[other] = total if total else 1e-300
    for step in own:
        scattered[path[step], 0] = scattered[path[step], 1] = 0.0
