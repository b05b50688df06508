"""Computes the blocks of a Gram matrix on a Dask cluster.

`connect` opens a client, `check` examines its workers, and `Cluster` gives them the blocks.

The prepared Gram is sent once. Workers compute the same blocks as local threads would, and the client places and
writes them, so workers need neither the input files nor a shared disk.
"""

import asyncio
import logging
import pickle
import threading
import time
from collections import Counter, deque
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rationalkernels import __version__
from rationalkernels.engines.gram import Block, Gram, Place, area, one_blas_thread
from rationalkernels.support.errors import RationalKernelsError
from rationalkernels.support.packages import require_package

if TYPE_CHECKING:
    from distributed import Client, Future

log = logging.getLogger("rationalkernels")

SECONDS_TO_CONNECT = 4.0
SECONDS_FOR_A_WORKER = 10.0
SECONDS_FOR_A_NEW_WORKER = 60.0
_ATTEMPTS = 4
_TASKS_PER_THREAD = 4
_MAX_TASK_BLOCKS = 16
_MAX_TASK_VALUES = 1 << 18  # unless a single block has more
_unpacking = threading.Lock()


@contextmanager
def connect(address: str) -> Iterator["Client"]:
    """Yield a client of the scheduler at `address`, and close it afterwards.

    Raises `RationalKernelsError` if Dask is missing, no scheduler answers, or the cluster fails `check`.
    """
    require_package("distributed", "a scheduler needs Dask")
    from distributed import Client

    cure = "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786."
    if not address.strip():
        raise RationalKernelsError(f"the scheduler's address is empty. {cure}")
    try:
        asyncio.run(asyncio.wait_for(_probe_scheduler(address), SECONDS_TO_CONNECT))
        client = Client(address, timeout=SECONDS_TO_CONNECT, set_as_default=False)
    except Exception as error:  # What answers at a wrong address can make Dask raise anything.
        log.debug("Dask says: %r", error)
        raise RationalKernelsError(f"no Dask scheduler answers at {address}. {cure}") from None
    try:
        check(client)
        yield client
    finally:
        with suppress(OSError):
            client.close()


async def _probe_scheduler(address: str) -> None:
    """Check that a scheduler answers. A Client would wait forever at a port that accepts it and stays silent."""
    from distributed import Security, rpc

    async with rpc(address, connection_args=Security().get_connection_args("client")) as server:
        if (kind := (await server.identity())["type"]) != "Scheduler":
            raise ConnectionError(f"it is a {kind}")


def _wrong_version(who: str, found: str | None, wanted: str) -> RationalKernelsError:
    has = f"has rationalkernels {found}" if found else "lacks rationalkernels"
    return RationalKernelsError(f"{who} {has}, and this is {wanted}. Install {wanted} there, and restart it.")


def check(client: "Client") -> None:
    """Raise `RationalKernelsError` if the cluster has no worker, or has another version of this package."""

    # A nested function is pickled by value, so it also runs where this package is missing.
    def version() -> str | None:
        try:
            return str(__import__("rationalkernels").__version__)
        except ImportError:
            return None

    if not hasattr(client, "scatter"):
        raise RationalKernelsError(f"client cannot be {client!r}. Give a dask.distributed.Client.")
    address = _address(client)
    with _reporting_lost_scheduler(client):
        _wait_for_workers(client, SECONDS_FOR_A_WORKER)
        found = {f"the worker {name}": each for name, each in client.run(version, on_error="ignore").items()}
        found[f"the scheduler {address}"] = client.run_on_scheduler(version)
    for who, theirs in found.items():
        if theirs != __version__:
            raise _wrong_version(who, theirs, __version__)


def _address(client: "Client") -> str:
    if client.scheduler is None:
        raise RationalKernelsError("the Dask client is closed. Connect it to a scheduler.")
    return str(client.scheduler.address)


@contextmanager
def _reporting_lost_scheduler(client: "Client") -> Iterator[None]:
    """Turn the many errors that Dask raises when the scheduler goes away into one that names it."""
    address = _address(client)
    try:
        yield
    except RationalKernelsError:
        raise
    except Exception as error:
        if client.status == "running" and not isinstance(error, OSError | CancelledError):
            raise
        raise RationalKernelsError(f"the scheduler {address} no longer answers. Start it again.") from error


def _wait_for_workers(client: "Client", patience: float) -> dict[str, int]:
    """Wait up to `patience` seconds for a worker, and return each worker's number of threads."""
    began = time.monotonic()
    has_logged = False
    while True:
        if client.status != "running":
            raise ConnectionError
        if threads := client.nthreads():
            return dict(threads)
        address = _address(client)
        if time.monotonic() - began > patience:
            raise RationalKernelsError(
                f"the scheduler {address} has no workers. Start some with `dask worker {address}`."
            )
        if not has_logged:
            log.info("waiting up to %g s for a worker to join %s", patience, address)
        has_logged = True
        time.sleep(0.1)


class _PackedGram:
    """A pickled Gram, which only a task unpacks, so that it can compare versions first.

    The arrays travel beside the pickle, so that neither side holds them twice.
    """

    def __init__(self, gram: Gram) -> None:
        buffers: list[pickle.PickleBuffer] = []
        self.version = __version__
        self.pickled = pickle.dumps(gram, 5, buffer_callback=buffers.append)
        self.arrays = [np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers]
        self.gram: Gram | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"gram": None}

    def __sizeof__(self) -> int:
        return len(self.pickled) + sum(map(len, self.arrays))

    def unpack(self) -> Gram:
        """Return the Gram, which is unpickled once per worker."""
        if self.version != __version__:
            raise _wrong_version("a worker that joined later", __version__, self.version)
        with _unpacking:
            if self.gram is None:
                # Dask's buffers may be read-only or unaligned, and NumPy rounds differently when unaligned.
                self.arrays = [array.copy() for array in self.arrays]
                self.gram = pickle.loads(self.pickled, buffers=self.arrays)
            return self.gram


def _compute(packed: _PackedGram, grid: list[Block]) -> list[np.ndarray]:
    """The task that a worker runs: the values of each block of `grid`."""
    gram = packed.unpack()
    with one_blas_thread():
        return [gram.block(*block) for block in grid]


class _Task(NamedTuple):
    grid: list[Block]
    worker: str
    future: "Future"


class Cluster:
    """`Workers` that compute the blocks of `gram` through a client that has passed `check`."""

    def __init__(self, gram: Gram, client: "Client") -> None:
        self._client = client
        self._packed = _PackedGram(gram)
        self._sent: Future | None = None
        self._threads: dict[str, int] = {}
        self._threads_read_at = -np.inf

    def __call__(self, grid: list[Block], place: Place) -> Generator[Block]:
        if not grid:
            return
        with _reporting_lost_scheduler(self._client):
            shares = len(grid) // (2 * _TASKS_PER_THREAD * sum(self._workers().values()))
        size = max(1, min(shares, _MAX_TASK_BLOCKS, _MAX_TASK_VALUES // area(grid[0])))
        waiting = deque(grid[first : first + size] for first in range(0, len(grid), size))
        running: deque[_Task] = deque()
        try:
            while waiting or running:
                with _reporting_lost_scheduler(self._client):
                    results = self._next_result(waiting, running)
                for block, values in zip(running.popleft().grid, results, strict=True):
                    place(block, np.require(values, requirements=["A", "W"]))
                    yield block
        finally:
            for task in running:
                task.future.release()

    def _workers(self) -> dict[str, int]:
        """Each worker's number of threads, read at most twice per second."""
        if time.monotonic() - self._threads_read_at > 0.5:
            self._threads = _wait_for_workers(self._client, SECONDS_FOR_A_NEW_WORKER)
            self._threads_read_at = time.monotonic()
        return self._threads

    def _submit(self, waiting: deque[list[Block]], running: deque[_Task]) -> None:
        """Keep a few tasks queued for each thread. Left to itself, Dask would run them all where the Gram is."""
        threads = self._workers()
        if self._sent is None:
            self._sent = self._client.scatter([self._packed], hash=False)[0]
        load = Counter(task.worker for task in running)
        while waiting and len(running) < _TASKS_PER_THREAD * sum(threads.values()):
            worker = min(threads, key=lambda name: load[name] / threads[name])
            future = self._client.submit(
                _compute, self._sent, waiting[0], pure=False, workers=[worker], allow_other_workers=True
            )
            running.append(_Task(waiting.popleft(), worker, future))
            load[worker] += 1

    def _next_result(self, waiting: deque[list[Block]], running: deque[_Task]) -> list[np.ndarray]:
        """Wait for the values of the first running task.

        Dask itself repeats a lost worker's tasks, but cannot if the last copy of the Gram is lost too.
        """
        from distributed import KilledWorker

        for _ in range(_ATTEMPTS):
            try:
                while True:
                    self._submit(waiting, running)
                    with suppress(TimeoutError):
                        return list(running[0].future.result(timeout=1))
            except (CancelledError, KilledWorker, OSError) as error:
                log.debug("sending the work again, after %r", error)
                waiting.extendleft(task.grid for task in reversed(running))
                running.clear()
                self._sent = None
                self._threads_read_at = -np.inf
            except ImportError as error:
                raise RationalKernelsError(
                    f"a worker cannot run the kernel: {error}. Install it there."
                ) from error
        self._workers()
        raise RationalKernelsError(
            f"the workers of {_address(self._client)} were lost {_ATTEMPTS} times over the same block. Each needs "
            "room for all features: see their logs, and raise their --memory-limit."
        )
