"""How near the kernels come to the machine's limit, and what each of their parts gives."""

import functools
import platform
import shutil
import subprocess
import sys

import numpy as np
import pytest

import fastsens as fs
from bench import peers
from bench.race import OURS, Entry
from bench.test_factors import LARGE
from bench.test_outages import raised
from fastsens_cases import synthetic_grid
from fastsens_kernels import products
from fastsens_kernels.threads import Schedule
from fastsens_kernels.triangular import transposed


@functools.lru_cache(maxsize=1)
def factored(case):
    return fs.DCModel(peers.arrays(case)), fs.DCModel(peers.arrays(case), threads=1)


def some_branches(dc, count):
    ids = dc.network.branches.index
    return np.random.default_rng(0).choice(ids, min(count, len(ids)), replace=False)


@pytest.mark.race(
    LARGE, [OURS, "limit", "with no core", "one thread", "and no sparsity", "and no lanes"]
)
def test_factored_rows(benchmark, board, case, who, monkeypatch):
    """The last two are on one thread with no core, and each with one more thing taken away."""
    if who not in (OURS, "one thread"):
        monkeypatch.setattr(products, "_FEWEST_SIDES_FOR_A_CORE", np.inf)
    dc, serial = factored(case)
    rows, system = some_branches(dc, 1000), dc._system
    flows, size, inverse = system.flows[rows - 1], len(dc.slack), system.inverse
    # A stored zero for each unknown, in one row of each block, makes its forward solve visit all.
    dense = np.zeros((1, size))
    padded = peers.with_stored_row(flows, dense, every=products.LANES)

    def whole_forward_solves():
        out, factors = np.empty((len(rows), size)), transposed(inverse.factors)
        sides, readouts = inverse.readouts(padded), inverse.sides(system.angles)
        products.solve_into(out, factors, sides, readouts, Schedule(1))
        return out

    def row_by_row():
        out = flows.toarray()
        for row in out:
            row[:] = system.angles @ inverse.solve_transposed(row)
        return out

    work = {
        OURS: lambda: dc.ptdf(rows),
        "limit": lambda: peers.filled(len(rows), size),
        "with no core": lambda: dc.ptdf(rows),
        "one thread": lambda: serial.ptdf(rows),
        "and no sparsity": whole_forward_solves,
        "and no lanes": row_by_row,
    }[who]
    entry = Entry("1,000 rows, factored", case, who)
    board.run(benchmark, entry, work, answer=None if who == "limit" else np.asarray)


@pytest.mark.race(LARGE, [OURS, "a bare SuperLU solve"])
def test_one_row(benchmark, board, case, who):
    dc, _ = factored(case)
    _, flows, matrix = peers.dc_matrices(peers.arrays(case))
    (branch,) = some_branches(dc, 1).tolist()
    factors, side = peers.superlu(matrix), flows[[branch - 1]].toarray()[0]
    work = (lambda: dc.ptdf(branch)) if who == OURS else (lambda: factors.solve(side))
    board.run(benchmark, Entry("One row, factored", case, who), work, answer=np.ravel)


@pytest.mark.race(LARGE[1:2], [OURS, "compiled for AVX2"])
def test_instruction_sets(benchmark, board, case, who, tmp_path, monkeypatch):
    """Each in a process of its own, which reports its best time for the solves alone."""
    entry = Entry("1,000 rows and N-1, whole process", case, who)
    if who != OURS:
        if platform.machine().lower() not in ("x86_64", "amd64"):
            board.skip(entry, "not an x86 processor")
        monkeypatch.setenv("NUMBA_CPU_NAME", "haswell")
        monkeypatch.setenv("NUMBA_CPU_FEATURES", "+avx2,+fma")
        monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    code = """
import sys, timeit, fastsens
dc = fastsens.DCModel(sys.argv[1])
rows = dc.network.branches.sample(frac=1, random_state=0).index[:1000]
def best(work, times):
    return f"{1e3 * min(timeit.repeat(work, number=1, repeat=times)):.0f} ms"
print("rows:", best(lambda: dc.ptdf(rows), 20) + ", N-1:", best(dc.screen, 3))
"""
    subprocess.check_output([sys.executable, "-c", code, case])  # compiles, however long that takes
    board.run_program(benchmark, entry, code, case)


@pytest.mark.race(["generated"], [OURS, "ten times the buses"])
def test_growth(benchmark, board, case, who):
    entry = Entry("256 rows of 70,000 buses", case, who)
    if case != "generated":
        board.skip(entry, "only for generated grids")
    dc = fs.DCModel(synthetic_grid(70_000 if who == OURS else 700_000))
    rows, entry.note = some_branches(dc, 256), f"{dc.factorization.entries:,} entries in L"
    board.run(benchmark, entry, lambda: dc.ptdf(rows))


@pytest.mark.race(["generated"], [OURS, "ten times the buses"])
def test_growth_of_the_screen(benchmark, board, case, who):
    entry = Entry("Full N-1 of 70,000 buses", case, who)
    if case != "generated":
        board.skip(entry, "only for generated grids")
    tables = raised(synthetic_grid(70_000 if who == OURS else 700_000))
    board.run(benchmark, entry, lambda: fs.DCModel(tables).screen(), once=who != OURS)


@pytest.mark.race(LARGE[1:2], [OURS, "limit"])
def test_store(benchmark, board, case, who, tmp_path):
    """The limit writes as many bytes in files of the same size. Neither waits for the disk."""
    entry, (m, n) = Entry("Whole PTDF to Zarr", case, who), peers.sizes(peers.arrays(case))
    board.require(entry, 0, "zarr")
    dc, chunk = factored(case)[0], np.ones(2**22)

    def write():
        if who == OURS:
            return fs.large.write_ptdf(dc, tmp_path / "ptdf.zarr")
        for number in range(m * n // len(chunk)):
            chunk.tofile(tmp_path / str(number))

    entry.note = f"{8 * m * n / 1e9:.1f} GB"
    try:
        board.run(benchmark, entry, write)
    finally:
        shutil.rmtree(tmp_path)


@pytest.mark.race(LARGE[-1:], [OURS])
def test_the_largest_store(benchmark, board, case, who, tmp_path):
    entry, (m, n) = (
        Entry("Whole PTDF to Zarr, whole process", case, who),
        peers.sizes(peers.arrays(case)),
    )
    board.require(entry, 0, "zarr")
    if 8 * m * n > 0.8 * shutil.disk_usage(tmp_path).free:
        board.skip(entry, "does not fit on the disk")
    code = "import sys, fastsens as fs; fs.large.write_ptdf(fs.DCModel(sys.argv[1]), sys.argv[2])"
    try:
        board.run_program(benchmark, entry, code, case, tmp_path / "ptdf.zarr", once=True)
    finally:
        shutil.rmtree(tmp_path)
    entry.note = f"{8 * m * n / 1e9:.1f} GB"
