"""Run one job on many parts: on this machine's threads, or on a Dask cluster."""

import importlib.metadata
import operator
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

from ..errors import FastsensError, InputError, listing, require_library, warn

if TYPE_CHECKING:
    from distributed import Client

Part = TypeVar("Part")
Result = TypeVar("Result")
Job = Callable[[Part], Result]

_SECONDS_TO_CONNECT = 10


def on_threads(
    threads: int, job: Job[Part, Result], parts: Sequence[Part]
) -> Generator[Result, None, None]:
    """The results, in order."""
    pool = ThreadPoolExecutor(threads)
    try:
        yield from pool.map(job, parts)
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def connected(address: str | None) -> Iterator["Client | None"]:
    """A client of the scheduler at `address`, or None."""
    if address is None:
        yield None
        return
    require_library("A cluster", "distributed", "cluster")
    from distributed import Client
    from distributed.comm import get_address_host_port

    try:
        get_address_host_port(address)  # a client hangs as it closes on a malformed address
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise FastsensError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        yield client


def on_cluster(
    client: "Client", job: Job[Part, Result], parts: Sequence[Part]
) -> Generator[Result, None, None]:
    """The results, in order. The job, with its factored model, goes to each worker once."""
    require_library("A cluster", "distributed", "cluster")
    import dask
    from distributed import Client, KilledWorker

    if not isinstance(client, Client):
        raise InputError(f"client must be a dask.distributed.Client, not {type(client).__name__}")
    _check_workers(client)
    # Scattered data would die with its worker. The scheduler can run a task again.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "2GB"}):
        shared = client.submit(_same, job, pure=False)
    waiting = client.map(operator.call, [shared] * len(parts), parts, pure=False)[::-1]
    try:
        while waiting:
            yield waiting.pop().result()
    except KilledWorker:
        raise FastsensError("workers keep dying on one part; do they lack memory?") from None
    except CancelledError as error:
        raise FastsensError(f"the cluster gave up the work: {error}") from None
    finally:
        if client.status == "running":
            client.cancel(waiting)


def _check_workers(client: "Client") -> None:
    """Another release could misread the model that it is sent."""
    ours = importlib.metadata.version("fastsens")
    theirs = client.run(importlib.metadata.version, "fastsens", on_error="return")
    # Any other error is that of a worker that has just died.
    answers = {
        address: got for address, got in theirs.items() if isinstance(got, str | ImportError)
    }
    if others := [address for address, version in answers.items() if version != ours]:
        raise FastsensError(f"fastsens {ours} is not installed on worker {listing(others, 3)}")
    if not theirs:
        warn("the cluster has no workers yet; the work waits for them")


def _same(job: Job[Part, Result]) -> Job[Part, Result]:
    return job
