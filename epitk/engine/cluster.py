"""Runs units of work on Dask distributed. A unit carries its model and data, so workers need no shared files."""

import functools
import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from epitk.engine.threads import start_thread
from epitk.errors import EpitkError, UsageError, log
from epitk.version import VERSION

_CONNECT_SECONDS = 10
_PATIENCE_SECONDS = 10


def _on_worker(version: str, function: Callable[[Any], Any], unit: Any) -> Any:
    if version != VERSION:
        return EpitkError(f"a worker has epitk {VERSION} and this is {version}; install the same on all")
    return start_thread(function, unit)()


def _connect(address: str) -> Any:
    """`address` is a scheduler's, or the file that it wrote its address to."""
    try:
        import distributed
    except ImportError:
        raise UsageError("--cluster needs Dask; install epitk-cli with its `cluster` extra") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    place = {"scheduler_file": address} if address.endswith(".json") else {"address": address}
    try:
        if "scheduler_file" in place:
            open(address).close()  # Dask would wait for ever for it to appear
        return distributed.Client(**place, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise EpitkError(f"cannot reach a Dask scheduler at {address}: {error}") from None


def _result(client: Any, future: Any) -> Any:
    from distributed import KilledWorker

    while True:
        try:
            return future.result(timeout=_PATIENCE_SECONDS)
        except TimeoutError:
            if client.status != "running":
                raise EpitkError("lost the Dask scheduler") from None
            if not client.nthreads():
                log.warning("the cluster has no workers; waiting for one")
        except KilledWorker:
            raise EpitkError("a unit of work ended several workers in a row; give them more memory") from None
        except Exception as error:
            raise EpitkError(f"the cluster failed: {error!r}") from error


def map_on_cluster(address: str, function: Callable[[Any], Any], units: Iterable[Any]) -> Iterator[Any]:
    """In order. The scheduler runs a lost worker's units again, and they give the same results."""
    with _connect(address) as client:
        task = functools.partial(_on_worker, VERSION, function)
        waiting: deque[Any] = deque()
        window = 0  # how many units may be under way
        for count, unit in enumerate(units):
            if count % 16 == 0:  # workers come and go
                window = 2 + 2 * sum(client.nthreads().values())
            # Wrapped, so that Dask does not search the unit for tasks of its own.
            wrapped = functools.partial(task, unit)
            waiting.append(client.submit(wrapped, key=f"epitk-{client.id}-{count}", priority=-count))
            while len(waiting) >= window:
                yield _result(client, waiting.popleft())
        while waiting:
            yield _result(client, waiting.popleft())
