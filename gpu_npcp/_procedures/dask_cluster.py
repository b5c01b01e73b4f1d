"""Runs calls on a Dask cluster, and says so when the cluster cannot. Only this imports Dask."""

from __future__ import annotations

import contextlib
import queue
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import CancelledError
from typing import Any

from gpu_npcp._checks import show
from gpu_npcp._errors import BackendWarning, describe, warn

_PATIENCE_SECONDS = 5.0
"""With no result for so long, the scheduler is asked whether it has workers."""
_ANSWER_SECONDS = 20.0
_POLL_SECONDS = 0.5


def run_on_cluster(
    function: Callable[..., Any],
    arguments: Sequence[tuple[Any, ...]],
    client: Any,
    heartbeat: Callable[[], None],
) -> Generator[tuple[int, Any], None, None]:
    """Yield each call's position with its result, as they finish."""
    try:
        from distributed import Client, KilledWorker
    except ImportError as error:
        raise ImportError("a client needs Dask: install this package's dask extra") from error
    with contextlib.ExitStack() as stack:
        if isinstance(client, str):
            try:
                client = stack.enter_context(Client(client, set_as_default=False))
            except (OSError, RuntimeError) as error:
                raise ConnectionError(
                    f"no Dask scheduler answers at {client}: {describe(error)}"
                ) from error
        elif not isinstance(client, Client):
            raise TypeError(f"client must be a Dask Client or its address; got {show(client)}")
        if client.status != "running":
            raise ConnectionError(f"the Dask client is not connected: it is {client.status}")
        address = client.scheduler.address
        try:
            yield from _gather(function, arguments, client, address, heartbeat)
        except KilledWorker as error:
            raise ChildProcessError(
                "the same piece of work ended several Dask workers, perhaps for lack of memory; "
                f"their logs will tell. {_KEPT}"
            ) from error
        except Exception as error:
            if client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise ConnectionError(
                f"the Dask scheduler at {address} was lost, or cancelled the work. {_KEPT}"
            ) from error


_KEPT = "With a checkpoint, the same call goes on from what was finished"


def _gather(
    function: Callable[..., Any],
    arguments: Sequence[tuple[Any, ...]],
    client: Any,
    address: str,
    heartbeat: Callable[[], None],
) -> Generator[tuple[int, Any], None, None]:
    # If a worker dies, the scheduler gives its calls to another.
    futures = {client.submit(function, *each, pure=False): i for i, each in enumerate(arguments)}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    try:
        for future in futures:
            future.add_done_callback(finished.put)
        for _ in range(len(futures)):
            future = _wait(finished, client, address, heartbeat)
            yield futures[future], future.result()
    finally:
        for future in futures:
            future.release()  # unlike cancelling, this waits for no answer


def _wait(
    finished: queue.SimpleQueue[Any], client: Any, address: str, heartbeat: Callable[[], None]
) -> Any:
    """Return the next future to finish. Workers may be queued for, so their lack is no error."""
    asked = time.monotonic()
    told = False
    while True:
        with contextlib.suppress(queue.Empty):
            return finished.get(timeout=_POLL_SECONDS)
        if client.status != "running":
            raise ConnectionError
        heartbeat()
        if not told and time.monotonic() > asked + _PATIENCE_SECONDS:
            trouble = _trouble(client)
            told = bool(trouble)
            if told:
                warn(f"The Dask scheduler at {address} {trouble}; still waiting.", BackendWarning)
            asked = time.monotonic()


def _trouble(client: Any) -> str | None:
    try:
        workers = client.sync(client.scheduler.ncores, callback_timeout=_ANSWER_SECONDS)
    except OSError:  # which includes running out of time
        return "does not answer" if client.status == "running" else None
    return None if workers else "has no workers"
