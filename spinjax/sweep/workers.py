"""Who computes the blocks: this machine's threads and devices, or a Dask cluster."""

import concurrent.futures as futures
import itertools
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol

from spinjax.errors import InputError
from spinjax.solve.machine import device_memory, local_devices, usable_cores
from spinjax.sweep.block import Block, Plan, solve_block
from spinjax.sweep.ledger import Piece
from spinjax.version import __version__

_CONNECT_SECONDS = 10


class Workers(Protocol):
    kind: str | None
    platform: str
    memory: int

    @property
    def slots(self) -> int:
        """How many blocks can be in progress at once."""

    def submit(self, plan: Plan, block: Block) -> "futures.Future[Piece]": ...

    def close(self) -> None: ...


def solve_all(workers: Workers, plan: Plan, blocks: Iterable[Block]) -> Iterator[Piece]:
    """The blocks' pieces as they finish. Only a few blocks exist at a time."""
    waiting, running = iter(blocks), set[futures.Future[Piece]]()
    while True:
        room = max(2 * workers.slots - len(running), 0)
        running.update(workers.submit(plan, block) for block in itertools.islice(waiting, room))
        if not running:
            return
        done, running = futures.wait(running, timeout=1, return_when=futures.FIRST_COMPLETED)
        yield from (future.result() for future in done)


@contextmanager
def hired(device: str | None, threads: int | None, client: Any) -> Iterator[Workers]:
    """A cluster if `client` is a Dask client or a scheduler's address, and else this machine."""
    workers: Workers = _Threads(device, threads) if client is None else _Cluster(client, device)
    try:
        yield workers
    finally:
        workers.close()


class _Threads:
    def __init__(self, kind: str | None, threads: int | None) -> None:
        devices = local_devices(kind)
        self.kind, self.platform = kind, devices[0].platform
        self.memory = min(map(device_memory, devices))
        # With two threads to a GPU, one prepares a block while the other's runs.
        self.slots = threads or (
            max(usable_cores(), len(devices)) if self.platform == "cpu" else 2 * len(devices)
        )
        self._devices, self._own, self._stop = itertools.cycle(devices), threading.local(), threading.Event()
        self._pool = futures.ThreadPoolExecutor(self.slots, initializer=self._take_device)

    def _take_device(self) -> None:
        self._own.device = next(self._devices)

    def submit(self, plan: Plan, block: Block) -> "futures.Future[Piece]":
        return self._pool.submit(lambda: solve_block(plan, block, self._own.device, self._stop))

    def close(self) -> None:
        self._stop.set()
        self._pool.shutdown(cancel_futures=True)


class _Cluster:
    def __init__(self, client: Any, kind: str | None) -> None:
        self.kind, self._owned = kind, isinstance(client, str)
        self._client = _connect(client) if self._owned else client
        if not hasattr(self._client, "get_executor"):
            raise InputError(f"client must be a Dask Client or a scheduler's address, got {client!r}.")
        self._executor = self._client.get_executor(pure=False)
        try:
            version, self.platform, self.memory = self._executor.submit(_describe_worker, kind).result()
            if version != __version__:
                raise InputError(
                    f"the workers run spinjax {version}, and this is {__version__}. Install the same."
                )
        except BaseException:
            self.close()
            raise

    @property
    def slots(self) -> int:
        return max(sum(self._client.nthreads().values()), 2)

    def submit(self, plan: Plan, block: Block) -> "futures.Future[Piece]":
        # Dask would rebuild named tuples in arguments; a bound method travels whole.
        return self._executor.submit(_Job(plan, block).run)

    def close(self) -> None:
        self._executor.shutdown(wait=False)
        if self._owned:
            self._client.close()


class _Job:
    def __init__(self, plan: Plan, block: Block) -> None:
        self.plan, self.block = plan, block

    def run(self) -> Piece:
        return solve_block(self.plan, self.block)


def _describe_worker(kind: str | None) -> tuple[str, str, int]:
    device = local_devices(kind)[0]
    return __version__, device.platform, device_memory(device)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a cluster needs Dask. Install spinjax with its 'dask' extra.") from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}). Check the address, such as tcp://host:8786."
        ) from None
