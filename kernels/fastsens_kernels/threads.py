"""Spread blocks of work over threads.

The threads live for one call, so a host program may fork or run threads of its own.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple, TypeVar

from .lanes import LANES

State = TypeVar("State")
Job = TypeVar("Job")
Result = TypeVar("Result")

# Vector operations in one chunk: some tens of milliseconds, so Ctrl-C is heard promptly.
_CHUNK_COST = 10_000_000
# Below this, starting a thread costs more than it saves.
_THREAD_COST = 200_000
# Enough that one slow job does not leave the other threads idle.
_WAITING_FOR_EACH_THREAD = 8


class Schedule(NamedTuple):
    """How many threads to use (None: all cores), and whom to tell (done, total)."""

    threads: int | None = None
    progress: Callable[[int, int], None] | None = None


def part_of(how: Schedule, done: int, weight: int, total: int) -> Schedule:
    """For the next `weight` of `total` units of work, after those that are `done`."""
    if (progress := how.progress) is None:
        return how
    return Schedule(
        how.threads, lambda part, of: progress(done + weight * part // max(1, of), total)
    )


def available_cores() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_chunks(
    total: int,
    block_cost: int,
    prepare: Callable[[], State],
    work: Callable[[State, int, int], None],
    schedule: Schedule,
) -> None:
    """Call `work(state, first, stop)` on chunks that cover `range(total)` in whole blocks.

    Each thread gets its own state from `prepare`. The calling thread works too, and it
    alone reports progress. An exception in any thread stops them all.
    """
    blocks = -(-total // LANES)
    threads = schedule.threads or available_cores()
    threads = max(1, min(threads, blocks, blocks * block_cost // _THREAD_COST))
    longest = max(1, _CHUNK_COST // max(1, block_cost))
    lock = threading.Lock()
    claimed = done = 0

    def serve(progress: Callable[[int, int], None] | None) -> None:
        nonlocal claimed, done
        try:
            state = prepare()
            while True:
                with lock:
                    # Chunks shrink toward the end, so that the threads finish together.
                    length = max(1, min(longest, (blocks - claimed) // (2 * threads - 1)))
                    first, stop = claimed * LANES, min((claimed + length) * LANES, total)
                    claimed += length
                if first >= total:
                    return
                work(state, first, stop)
                with lock:
                    done += stop - first
                if progress:
                    progress(done, total)
        finally:
            with lock:
                claimed = blocks

    if threads == 1:
        serve(schedule.progress)
        return
    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(serve, None) for _ in range(threads - 1)]
        serve(schedule.progress)
        for other in others:
            other.result()
    if schedule.progress:
        schedule.progress(total, total)


def in_order(
    threads: int,
    prepare: Callable[[], State],
    work: Callable[[State, Job], Result],
    jobs: Sequence[Job],
) -> Iterator[Result]:
    """`work(state, job)` for each job in turn, with only a few results waiting at any time.

    Each thread gets its own state from `prepare`.
    """
    own = threading.local()

    def serve(job: Job) -> Result:
        if not hasattr(own, "state"):
            own.state = prepare()
        return work(own.state, job)

    if min(threads, len(jobs)) <= 1:
        yield from map(serve, jobs)
        return
    pool, begun = ThreadPoolExecutor(threads), deque[Future[Result]]()
    try:
        for job in jobs:
            begun.append(pool.submit(serve, job))
            if len(begun) > _WAITING_FOR_EACH_THREAD * threads:
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
