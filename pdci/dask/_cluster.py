"""Where each shard is; calls that cannot hang on a dead worker; and recovery.

A task for a shard is pinned to its worker, so Dask would wait for ever if that worker died. Every
wait here therefore also watches the scheduler's list of workers.
"""

import concurrent.futures
import contextlib
import dataclasses
import threading
import time
import uuid
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from distributed import Client, Future, fire_and_forget

from pdci.dask import _shard

_T = TypeVar("_T")
_POLL_SECONDS = 0.25
_WORKER_WAIT_SECONDS = 30.0  # for some worker to appear, or for a paused one to resume


class ShardLostError(RuntimeError):
    """A shard's worker is gone, and the shard cannot be brought back by itself."""

    __module__ = "pdci.dask"


class _GoneError(Exception):
    """The arguments are the numbers of shards."""


@dataclasses.dataclass
class Place:
    """One shard, as the client knows it."""

    state: str
    count: int = 0
    file: str | None = None  # the last save or load; None is the empty shard
    is_changed: bool = False  # since then
    worker: str = ""


def token() -> str:
    return uuid.uuid4().hex


class Cluster:
    def __init__(self, client: Client, settings: dict[str, Any], places: list[Place]) -> None:
        self.client, self.places, self.folder = client, places, ""
        self._settings, self._name, self._recovery = settings, token(), threading.Lock()
        weakref.finalize(self, _release_later, client, self._name, places).atexit = False
        self.recovering(lambda: self._start(range(len(places))))

    def submit(self, number: int, function: Callable[..., Any], *args: Any) -> Future:
        """Run `function(address, ...)` where the shard is."""
        place = self.places[number]
        at = _shard.Address(self._name, number, place.state)
        key = f"pdci-{function.__name__}-{token()}"
        return self.client.submit(function, at, *args, key=key, workers=[place.worker])

    def call(self, method: str, arguments: Mapping[int, Sequence[Any]]) -> list[Any]:
        """The results of a method of each of these shards, with recovery."""

        def attempt() -> list[Any]:
            futures = [
                self.submit(n, _shard.call, method, args, {}) for n, args in arguments.items()
            ]
            return self.gather(futures, arguments)

        return self.recovering(attempt)

    def gather(self, futures: list[Future], needed: Iterable[int]) -> list[Any]:
        """Wait for results, for as long as the workers of the needed shards live."""
        outcome: concurrent.futures.Future[list[Any]] = concurrent.futures.Future()
        workers = {number: self.places[number].worker for number in needed}

        def wait() -> None:
            try:
                outcome.set_result(self.client.gather(futures))
            except BaseException as error:
                outcome.set_exception(error)

        threading.Thread(target=wait, daemon=True).start()
        try:
            running_at = time.monotonic()
            while not concurrent.futures.wait([outcome], _POLL_SECONDS).done:
                running_at = self._watch(workers, running_at)
            return outcome.result()
        except BaseException as error:
            with contextlib.suppress(Exception):
                self.client.cancel(futures)
            if isinstance(error, _shard.MissingError):
                raise _GoneError(*error.args) from None
            raise

    def recovering(self, attempt: Callable[[], _T]) -> _T:
        """Try again after bringing back each shard that has gone."""
        gone: tuple[int, ...] = ()
        for _ in range(len(self.places) + 3):
            try:
                with self._recovery:
                    self._start(gone)
                return attempt()
            except _GoneError as error:
                gone = error.args
        raise ShardLostError(
            f"{self._describe(gone)} is lost again after each recovery. Its workers may be running "
            f"out of memory; give them more, or use more shards. {self._advice()}"
        )

    def _watch(self, workers: dict[int, str], running_at: float) -> float:
        """Raise if a shard cannot answer; return when all of them were last running."""
        statuses = _statuses(self.client)
        if gone := [number for number, worker in workers.items() if worker not in statuses]:
            raise _GoneError(*gone)
        paused = [number for number, worker in workers.items() if statuses[worker] == "paused"]
        if paused and time.monotonic() > running_at + _WORKER_WAIT_SECONDS:
            raise MemoryError(
                f"Dask has paused the worker of {self._describe(paused)}, which is near its memory "
                "limit; raise the limit, or use more shards and workers"
            )
        return running_at if paused else time.monotonic()

    def _start(self, numbers: Sequence[int]) -> None:
        """Put these shards, as they were last saved, on the workers that hold the fewest."""
        if not numbers:
            return
        if changed := [number for number in numbers if self.places[number].is_changed]:
            raise ShardLostError(
                f"{self._describe(changed)} was lost with its worker, and had changes that were "
                f"not saved. {self._advice()}"
            )
        workers, futures = self._some_workers(numbers), []
        for number in numbers:
            place = self.places[number]
            if place.worker not in workers:
                held = [other.worker for other in self.places]
                place.worker = min(workers, key=held.count)
            if place.file is None:
                futures.append(self.submit(number, _shard.create, self._settings))
            else:
                saved = (place.file, place.count, self._settings)
                futures.append(self.submit(number, _shard.load, *saved))
        try:
            self.gather(futures, numbers)
        except (OSError, ValueError) as error:
            if not self.folder:
                raise
            raise ShardLostError(
                f"{self._describe(numbers)} was lost with its worker, and its saved file could not "
                f"be read: {error}. {self._advice()}"
            ) from error

    def _some_workers(self, numbers: Sequence[int]) -> list[str]:
        workers = running_workers(self.client)
        if not workers:
            raise ShardLostError(
                f"no worker is there to hold {self._describe(numbers)}; start one, and call again"
            )
        return workers

    def _describe(self, numbers: Iterable[int]) -> str:
        return " and ".join(f"shard {number} of {len(self.places)}" for number in numbers)

    def _advice(self) -> str:
        if not self.folder:
            return "The index was never saved: call clear(), and add the points again."
        return (
            f"Call pdci.dask.load(client, {self.folder!r}), and repeat the updates since that save."
        )


def running_workers(client: Client) -> list[str]:
    """Waits a while for the first, as a nanny may be restarting it."""
    deadline = time.monotonic() + _WORKER_WAIT_SECONDS
    while True:
        workers = sorted(name for name, status in _statuses(client).items() if status == "running")
        if workers or time.monotonic() > deadline:
            return workers
        time.sleep(_POLL_SECONDS)


def _statuses(client: Client) -> dict[str, str]:
    workers = client.scheduler_info(n_workers=-1)["workers"]
    return {name: worker["status"] for name, worker in workers.items()}


def _release_later(client: Client, name: str, places: list[Place]) -> None:
    """The garbage collector may call this on any thread, so the waiting is done on another."""

    def release() -> None:
        with contextlib.suppress(Exception):  # the cluster may have been closed first
            for worker in {place.worker for place in places} & _statuses(client).keys():
                fire_and_forget(client.submit(_shard.drop, name, workers=[worker], pure=False))

    if client.status == "running":
        threading.Thread(target=release, daemon=True).start()
