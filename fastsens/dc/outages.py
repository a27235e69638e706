"""Outages of any number of branches, as low-rank updates of the one factorization.

A branch is opened by the phase shift that brings its flow to zero. For k branches the shifts
come from a k × k system, whose entries need only sparse forward solves.

A branch whose opening would split an island is left closed. What lies beyond it is cut off:
it injects nothing, so the branch carries nothing.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from fastsens_kernels.arrays import Ints, Mask
from fastsens_kernels.bridges import parted_sides

from ..errors import SingularError, listing
from ..linear import Sparse, entries, row_of_entries, selection
from .stiffness import opening_shifts
from .system import System

_SINGULAR = 1e-11


class Outages:
    """Sets of branches that go out together. `sets` is sets × branches, non-zero for a member."""

    def __init__(self, system: System, sets: Sparse) -> None:
        self.system, grid = system, system.grid
        self.count = sets.shape[0]
        owner, branch = row_of_entries(sets), sets.indices
        # Weakest first, as `opening_shifts` needs for stiff branches.
        order = np.lexsort((-system.band[branch], owner))
        order = order[grid.branch_on[branch[order]]]
        self._owner, self._branch = owner[order], branch[order]
        self._splits = self._find_splits()
        #: The set and the position of each branch that is opened by a shift.
        self.owner, self.opened = self._owner[~self._splits], self._branch[~self._splits]
        self.start = self._starts(self.owner)
        #: Sets after which negative reactances cancel, so that no flow can be found.
        self.singular: Mask = np.zeros(self.count, bool)
        #: Opened × branches: the shifts that its set needs for each MW that it carried.
        self.relief = self._relief()

    def _starts(self, owner: Ints) -> Ints:
        return np.append(0, np.cumsum(np.bincount(owner, minlength=self.count)))

    def _find_splits(self) -> Mask:
        grid = self.system.grid
        splits = grid.is_bridge[self._branch]
        joint = np.bincount(self._owner, minlength=self.count)[self._owner] > 1
        if joint.any():
            splits[joint] = np.diff(self._sides(joint).indptr) > 0
        return splits

    def _sides(self, chosen: Mask) -> Sparse:
        """For each chosen member, the smaller side that it parts once earlier ones are open."""
        grid, branches = self.system.grid, self._branch[chosen]
        any_rank = np.zeros(grid.branch_count, int)
        starts = self._starts(self._owner[chosen])
        sides = parted_sides(grid.graph, any_rank, starts, branches, np.zeros(1, int), restore=True)
        parts = np.ones(len(sides.node)), sides.node, sides.start
        return sparse.csr_array(parts, (len(branches), grid.bus_count))

    @cached_property
    def splitting(self) -> Mask:
        """Which sets split an island."""
        return np.bincount(self._owner[self._splits], minlength=self.count) > 0

    def cut_off(self) -> Sparse:
        """Sets × buses: 1 for each bus outside the part of its island that stays."""
        grid = self.system.grid
        if not self._splits.any():
            return sparse.csr_array((self.count, grid.bus_count))
        chosen = self.splitting[self._owner]
        owner, sides = self._owner[chosen], self._sides(chosen)
        # One split leaves its smaller side cut off. Ties and further splits need all the parts.
        whole = grid.island_size[grid.island[grid.tail[self._branch[chosen]]]]
        involved = np.bincount(self._owner[self._splits], minlength=self.count) > 1
        involved[owner[2 * np.diff(sides.indptr) == whole]] = True
        cut = selection(owner, self.count, ~involved[owner]).T.tocsr() @ sides
        if len(sets := np.flatnonzero(involved)):
            buses = [self._outside_largest_parts(i) for i in sets.tolist()]
            rows = np.repeat(sets, [len(part) for part in buses])
            cut = cut + entries(rows, np.concatenate(buses), 1, cut.shape)
        return cut

    def _outside_largest_parts(self, index: int) -> Ints:
        """Among parts of one size, that with the most slack stays, else that with the first bus."""
        grid = self.system.grid
        closed = grid.branch_on.copy()
        closed[self._branch[slice(*np.searchsorted(self._owner, [index, index + 1]))]] = False
        root = grid.roots(closed)
        size, weight = np.bincount(root), np.bincount(root, self.system.slack.weights)
        parts = np.flatnonzero(size)
        staying = grid.first_in_each_island(parts[np.lexsort((-weight[parts], -size[parts]))])
        return np.flatnonzero(root != staying[grid.island])

    def singularity(self) -> str:
        """What is wrong with the first set that is singular."""
        lost = np.sort(self._branch[self._owner == np.argmax(self.singular)]) + 1
        return f"without branch {listing(lost)} the other reactances cancel, so B is singular"

    def require_solvable(self) -> None:
        if self.singular.any():
            raise SingularError(f"{self.system.grid.source}: {self.singularity()}")

    @cached_property
    def by_set(self) -> Sparse:
        """Sets × opened: sums what is known for each opened branch over its set."""
        return selection(self.owner, self.count).T.tocsr()

    def _relief(self) -> Sparse:
        system, total = self.system, len(self.opened)
        shifts = opening_shifts(system.grid, system.band, self.start, self.opened)
        magnitude = abs(shifts) @ abs(system.b)
        flows, sizes = selection(self.opened, system.grid.branch_count), np.diff(self.start)
        rows, columns, values = [np.empty(0, int)], [np.empty(0, int)], [np.empty(0)]
        for size in np.unique(sizes[sizes > 0]):
            sets = np.flatnonzero(sizes == size)
            members = self.start[sets, None] + np.arange(size)
            watched, shifted = np.broadcast_arrays(members[:, :, None], members[:, None, :])
            responses = system.shift_responses(flows, shifts, watched.ravel(), shifted.ravel())
            responses = responses.reshape(watched.shape) / magnitude[shifted]
            if not system.definite:
                least = (
                    abs(responses[:, 0, 0]) if size == 1 else np.linalg.svdvals(responses)[:, -1]
                )
                self.singular[sets] = least < _SINGULAR
                responses[self.singular[sets]] = np.eye(size)
            inverse = 1 / responses if size == 1 else np.linalg.inv(responses)
            inverse[self.singular[sets]] = 0
            rows.append(watched.ravel())
            columns.append(shifted.ravel())
            values.append((-inverse.transpose(0, 2, 1) / magnitude[shifted]).ravel())
        mix = entries(np.hstack(rows), np.hstack(columns), np.hstack(values), (total, total))
        return mix @ shifts
