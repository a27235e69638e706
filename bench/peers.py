"""Other ways to the same numbers, each in the fastest form that we know."""

import functools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pypower.idx_brch import BR_STATUS, BR_X, F_BUS, RATE_A, RATE_B, RATE_C, T_BUS, TAP
from pypower.idx_bus import BUS_I, BUS_TYPE, REF, VA, VM
from scipy import sparse
from scipy.sparse.linalg import splu

import fastsens as fs
from fastsens_kernels.threads import available_cores

BLOCK = 16  # SuperLU is slower with more right-hand sides at a time, and with fewer
_ROWS_IN_CACHE = 16


@functools.lru_cache(maxsize=1)
def arrays(case):
    """The case's tables with buses numbered from 0 in order, as the peers need them."""
    net = fs.read_case(case)
    if net.islands.max() > 1 or (net.branches["x"] == 0).any():
        pytest.skip(f"the peers cannot solve {case}: it has islands or a zero reactance")
    tables = {key: value for key, value in net.to_dict().items() if not isinstance(value, list)}
    position = net.buses.index.get_indexer
    for key, columns in (("gen", [0]), ("branch", [0, 1]), ("dcline", [0, 1])):
        for column in columns if key in tables else ():
            tables[key][:, column] = position(tables[key][:, column].astype(int))
    tables["bus"][:, BUS_I] = np.arange(len(net.buses))
    return tables


def sizes(tables):
    return len(tables["branch"]), len(tables["bus"])


def reference_bus(tables):
    return np.flatnonzero(tables["bus"][:, BUS_TYPE] == REF)[0]


def dc_matrices(tables):
    """The incidence matrix, Bf and B. The reference bus is grounded in place, to spare copies."""
    branch, (branches, buses), ground = tables["branch"], sizes(tables), reference_bus(tables)
    ends = branch[:, [F_BUS, T_BUS]].astype(np.int32).ravel()
    signs = np.tile([1.0, -1.0], branches) * (ends != ground)
    start = np.arange(0, 2 * branches + 1, 2, dtype=np.int32)
    incidence = sparse.csr_array((signs, ends, start), (branches, buses))
    b = branch[:, BR_STATUS] / branch[:, BR_X] / np.where(branch[:, TAP] == 0, 1, branch[:, TAP])
    flows = sparse.csr_array((signs * np.repeat(b, 2), ends, start), (branches, buses))
    grounding = sparse.csc_array(([1.0], ([ground], [ground])), (buses, buses))
    return incidence, flows, (incidence.T @ flows + grounding).tocsc()


def superlu(matrix):
    options = {"SymmetricMode": True}
    return splu(matrix, "MMD_AT_PLUS_A", 1e-4, relax=1, panel_size=1, options=options)


def in_blocks(work, total, threads):
    """`work(slice)` for each block. SuperLU lets go of the GIL while it solves."""
    blocks = [slice(first, first + BLOCK) for first in range(0, total, BLOCK)]
    if threads == 1:
        return [work(block) for block in blocks]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, blocks))


def superlu_ptdf(tables, rows, threads=1):
    _, flows, matrix = dc_matrices(tables)
    factors, sides = superlu(matrix), flows[rows]
    out = np.empty(sides.shape)

    def solve(block):
        out[block] = factors.solve(sides[block].toarray().T).T

    in_blocks(solve, len(out), threads)
    return out


def superlu_lodf(tables, threads=1):
    incidence, flows, matrix = dc_matrices(tables)
    factors = superlu(matrix)
    out = np.empty((flows.shape[0],) * 2)

    def solve(block):
        moved = (flows @ factors.solve(incidence[block].toarray().T)).T
        np.divide(moved, 1 - moved[:, block].diagonal()[:, None], out=out[block])

    in_blocks(solve, len(out), threads)
    np.fill_diagonal(out, -1)
    return out.T


def dense_ptdf(tables, rows):
    _, flows, matrix = dc_matrices(tables)
    if len(rows) > matrix.shape[0]:
        return flows[rows] @ np.linalg.inv(matrix.toarray())
    return np.linalg.solve(matrix.toarray(), flows[rows].toarray().T).T


def pypower_ptdf(tables):
    from pypower.makePTDF import makePTDF

    return makePTDF(tables["baseMVA"], tables["bus"], tables["branch"])


def pypower_lodf(tables):
    from pypower.makeLODF import makeLODF

    return makeLODF(tables["branch"], pypower_ptdf(tables))


def _pandapower_branch(tables):
    from pandapower.pypower.idx_brch import branch_cols

    return np.pad(tables["branch"], [(0, 0), (0, branch_cols - tables["branch"].shape[1])])


def pandapower_ptdf(tables, rows=None):
    from pandapower.pypower.makePTDF import makePTDF

    some = {} if rows is None else {"branch_id": rows, "reduced": True}
    branch = _pandapower_branch(tables)
    return makePTDF(tables["baseMVA"], tables["bus"], branch, using_sparse_solver=True, **some)


def pandapower_lodf(tables):
    from pandapower.pypower.makeLODF import makeLODF

    return makeLODF(tables["branch"], pandapower_ptdf(tables))


class Lightsim:
    """lightsim2grid on KLU. Its grid is built here, outside the timing."""

    def __init__(self, tables):
        from lightsim2grid.algorithm import AlgorithmType
        from lightsim2grid.network import init_from_matpower

        self._grid = init_from_matpower(tables)
        self._grid.change_algorithm(AlgorithmType.DC_KLU)
        # It lists lines before transformers.
        is_transformer = (tables["branch"][:, [TAP, TAP + 1]] != 0).any(axis=1)
        assert is_transformer.sum() == len(self._grid.get_trafos())
        self.row_of_branch = np.argsort(np.argsort(is_transformer, kind="stable"))

    def _solved(self):
        self._grid.tell_solver_need_reset()
        self._grid.dc_pf(np.ones(self._grid.total_bus(), complex), 1, 1e-8)
        return self._grid

    def ptdf(self):
        return self._solved().get_ptdf()

    def lodf(self):
        return self._solved().get_lodf()


class LightsimAC:
    """lightsim2grid's Newton method on KLU, from the case's voltages and to our tolerance."""

    def __init__(self, tables):
        from lightsim2grid.algorithm import AlgorithmType

        plain = Lightsim(tables)
        self._grid, self.row_of_branch = plain._grid, plain.row_of_branch
        self._grid.change_algorithm(AlgorithmType.NR_KLU)
        self._base_mva = tables["baseMVA"]  # its tolerance is in MVA
        self._start = tables["bus"][:, VM] * np.exp(1j * np.radians(tables["bus"][:, VA]))

    def power_flow(self, is_new=True):
        """A new one has its admittances and symbolic step, but not the reading of its grid."""
        if is_new:
            self._grid.tell_solver_need_reset()
        else:
            self._grid.unset_changes()
        return self._grid.ac_pf(self._start.copy(), 20, 1e-9 * self._base_mva)

    def outages(self, branches, solved):
        """Outages × buses, in the order of its own ids: the voltages, or 0 with no solution."""
        from lightsim2grid.algorithm import AlgorithmType
        from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP

        analysis = ContingencyAnalysisCPP(self._grid)
        analysis.change_algorithm(AlgorithmType.NR_KLU)
        analysis.nb_thread = available_cores()
        analysis.add_multiple_n1(self.row_of_branch[branches].tolist())
        analysis.compute(solved.copy(), 20, 1e-7 * self._base_mva)
        return np.array(analysis.get_voltages())

    def injections(self, level, by_bus):
        """Its tables by element, with units at each period's `level`, and loads at `by_bus`."""
        grid, tables = self._grid, {}
        for name, elements in (
            ("gen", grid.get_generators()),
            ("sgen", grid.get_static_generators()),
        ):
            tables[f"{name}_p"] = level * np.array([own.target_p_mw for own in elements])
        scale = by_bus[:, [own.bus_id for own in grid.get_loads()]]
        tables["load_p"] = scale * np.array([own.target_p_mw for own in grid.get_loads()])
        tables["load_q"] = scale * np.array([own.target_q_mvar for own in grid.get_loads()])
        return {name: np.ascontiguousarray(own) for name, own in tables.items() if own.size}

    def periods(self, injections, solved):
        """Periods × buses: the voltages, each from the `solved` ones, to 1e-8 per unit."""
        from lightsim2grid.algorithm import AlgorithmType
        from lightsim2grid.injectionSweep import InjectionSweepCPP

        sweep = InjectionSweepCPP(self._grid)
        sweep.change_algorithm(AlgorithmType.NR_KLU)
        sweep.nb_thread = available_cores()
        for name, table in injections.items():
            getattr(sweep, f"modify_{name}")(table)
        sweep.compute(solved.copy(), 20, 1e-8 * self._base_mva)
        return np.array(sweep.get_voltages())


def filled(*shape):
    """The limit: allocate the result and write it once, on every core."""
    out = np.empty(shape)
    with ThreadPoolExecutor(available_cores()) as pool:
        list(pool.map(lambda part: part.fill(1.0), np.array_split(out, available_cores())))
    return out


def emergency_limits(tables):
    a, b, c = tables["branch"][:, [RATE_A, RATE_B, RATE_C]].T
    limits = np.where(c > 0, c, np.where(b > 0, b, np.where(a > 0, a, np.inf)))
    return limits * (1 + 1e-9) + 1e-9  # as in fastsens, a flow on its limit is no overload


def overloads(flows, limits, moved, outages):
    """(outage, branch, flow) where a block of outage factors, outages × branches, overloads."""
    after = moved * flows[outages, None]
    after += flows
    after[np.arange(len(outages)), outages] = 0
    row, branch = np.nonzero(abs(after) > limits)
    return np.column_stack([outages[row], branch, after[row, branch]])


def superlu_screen(tables, flows, limits, outages, threads=1):
    """The outages must not be bridges."""
    incidence, drives, matrix = dc_matrices(tables)
    factors = superlu(matrix)

    def search(block):
        lost = outages[block]
        moved = (drives @ factors.solve(incidence[lost].toarray().T)).T
        moved /= 1 - moved[np.arange(len(lost)), lost][:, None]
        return overloads(flows, limits, moved, lost)

    return np.vstack(in_blocks(search, len(outages), threads))


def lodf_screen(lodf, flows, limits, outages):
    pieces = np.array_split(outages, len(outages) // 256 + 1)
    return np.vstack([overloads(flows, limits, lodf[:, lost].T, lost) for lost in pieces])


def lodf_worst(lodf, hours):
    """Hours × branches: the flow of greatest magnitude after an outage, and which outage that is.

    Bridges must have columns of 0. A few rows serve all hours while they are in the cache.
    """
    worst, outage = np.empty(hours.shape), np.empty(hours.shape, int)
    for first in range(0, len(lodf), _ROWS_IN_CACHE):
        rows = slice(first, first + _ROWS_IN_CACHE)
        factors = np.ascontiguousarray(lodf[rows])
        moved, each = np.empty(factors.shape), np.arange(len(factors))
        for hour, flows in enumerate(hours):
            np.multiply(factors, flows, out=moved)
            up, down = moved.argmax(axis=1), moved.argmin(axis=1)
            high, low = flows[rows] + moved[each, up], flows[rows] + moved[each, down]
            worst[hour, rows] = np.where(high > -low, high, low)
            outage[hour, rows] = np.where(high > -low, up, down)
    return worst, outage


def lodf_pairs(lodf, loadings, flows, limits, meshed, firsts):
    """(outage, outage, branch, flow) for each of `firsts` with each later one of `meshed`.

    `loadings` is `lodf.T / limits`. Pairs that split the grid are left out, and so are the
    overloads that one outage causes.
    """
    before, found = flows / limits, []
    for i in firsts:
        later = meshed[meshed > i]
        determinant = 1 - lodf[i, later] * lodf[later, i]
        later, determinant = later[abs(determinant) > 1e-8], determinant[abs(determinant) > 1e-8]
        of_i = (flows[i] + lodf[i, later] * flows[later]) / determinant
        of_j, fixed = flows[later] + lodf[later, i] * of_i, np.array([before, loadings[i]])
        weights = np.column_stack([np.ones(len(later)), of_i])
        is_within = abs(before + loadings[i] * flows[i]) <= 1
        for first in range(0, len(later), _ROWS_IN_CACHE):
            some = slice(first, first + _ROWS_IN_CACHE)
            after = loadings[later[some]]
            after *= of_j[some, None]
            after += weights[some] @ fixed
            rows, branch = np.divmod(np.flatnonzero(abs(after) > 1), len(flows))
            if len(rows):
                j = later[some][rows]
                is_new = abs(before[branch] + loadings[j, branch] * flows[j]) <= 1
                listed = [np.full(len(j), i), j, branch, after[rows, branch] * limits[branch]]
                found.append(np.column_stack(listed)[is_new & is_within[branch]])
    return np.vstack([np.empty((0, 4)), *found])


def superlu_flows(tables, injections, threads=1):
    """Without the flows of phase shifters."""
    _, drives, matrix = dc_matrices(tables)
    factors = superlu(matrix)
    out = np.empty((len(injections), drives.shape[0]))

    def solve(block):
        out[block] = (drives @ factors.solve(injections[block].T)).T

    in_blocks(solve, len(out), threads)
    return out


def with_stored_row(matrix, row, every):
    """`matrix`, with all of the dense `row` added as stored entries to each `every`th row."""
    given, targets = matrix.tocoo(), np.arange(0, matrix.shape[0], every)
    rows = np.append(given.row, np.repeat(targets, row.size))
    columns = np.append(given.col, np.tile(np.arange(row.size), len(targets)))
    values = np.append(given.data, np.tile(row.ravel(), len(targets)))
    return sparse.csr_array((values, (rows, columns)), matrix.shape)
