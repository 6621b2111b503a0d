"""Workers on a Dask cluster that is already running."""

import hashlib
import logging
import queue
import time
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError
from functools import cache, partial
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

from taildiv.core.errors import InputError, TaildivError
from taildiv.service.runtime.workers import pool
from taildiv.service.runtime.workers.pool import ALWAYS_KILLED, Finished, Work, Workers

CONNECT_SECONDS = 10
NO_WORKER_SECONDS = 120
_POLL_SECONDS = 1
_FETCH_SECONDS = 30

_log = logging.getLogger(__name__)


@cache
def code_digest() -> str:
    """Identify this taildiv. Two checkouts can share a release number, so the files count too."""
    digest = hashlib.sha256(version("taildiv").encode())
    for package in ("core", "service", "templates"):
        folder = Path(str(files(f"taildiv.{package}")))
        for pattern in ("*.py", "*.html", "*.txt"):
            for file in sorted(folder.rglob(pattern)):
                digest.update(file.read_bytes())
    return digest.hexdigest()


def choose_workers(address: str | None, most: int | None) -> Workers:
    """Return the cluster at `address`, or else local processes, by default one for each core."""
    if address is None:
        return partial(pool.run_locally, most or pool.usable_cores())
    if most is not None:
        raise InputError("--workers counts local processes; leave it out with --cluster.")
    return partial(run_on_cluster, address)


def run_on_cluster(address: str, work: Work, shared: Any, tasks: Mapping[str, Any]) -> Finished:
    """Do the tasks on the cluster, which moves those of a dead worker to the others."""
    with _connect(address) as client:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            # Scattered data dies with the workers that hold it; a task's is kept by the scheduler.
            data = client.submit(_unchanged, shared, pure=False)

        def submit(names: list[str]) -> dict[Any, str]:
            return {client.submit(work, data, tasks[name], pure=False): name for name in names}

        try:
            suspects = []
            for name, outcome in _outcomes(client, submit(list(tasks))):
                if outcome is None:
                    suspects.append(name)
                else:
                    yield name, outcome
            # Dask blames every task that a dead worker held, so each of those gets a turn alone.
            for suspect in suspects:
                for name, outcome in _outcomes(client, submit([suspect])):
                    yield name, TaildivError(ALWAYS_KILLED) if outcome is None else outcome
        except (OSError, CancelledError):
            raise TaildivError(
                f"The Dask scheduler at {address} stopped answering. Check that it is running."
            ) from None


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--cluster needs Dask: pip install 'taildiv[cluster]'.") from None

    # Dask prints its own tracebacks for faults that are reported here.
    logging.getLogger("distributed").handlers = [logging.NullHandler()]
    example = "Give the scheduler's address, such as tcp://127.0.0.1:8786."
    if not address.strip():
        raise InputError(f"--cluster is empty. {example}")
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"Cannot use --cluster {address}: {error}. {example}") from None
    except OSError:
        raise TaildivError(f"No Dask scheduler answers at {address}. {example}") from None


def _unchanged(shared: Any) -> Any:
    return shared


def _outcomes(client: Any, futures: dict[Any, str]) -> Iterator[tuple[str, Any]]:
    """Yield each task's outcome as it ends; None if Dask gave it up for killing workers."""
    from distributed import KilledWorker

    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(ended.put)
    while futures:
        future = _next_ended(client, ended)
        try:
            outcome = future.result(timeout=_FETCH_SECONDS)
        except Exception as error:
            if future.status == "error":
                outcome = None if isinstance(error, KilledWorker) else _cannot_run(error)
            elif isinstance(error, TimeoutError):
                # The result died with its worker and is being computed again.
                future.add_done_callback(ended.put)
                continue
            else:
                raise
        yield futures.pop(future), outcome
        future.release()


def _next_ended(client: Any, ended: "queue.SimpleQueue[Any]") -> Any:
    staffed, warned = time.monotonic(), False
    while True:
        try:
            return ended.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            if client.status != "running":
                raise ConnectionError from None
        if client.nthreads():
            staffed = time.monotonic()
        elif time.monotonic() - staffed > NO_WORKER_SECONDS:
            raise TaildivError(
                f"The cluster has had no worker for {NO_WORKER_SECONDS} s. "
                "Start some with `dask worker ADDRESS`."
            )
        elif not warned:
            _log.warning("The cluster has no worker; waiting up to %d s.", NO_WORKER_SECONDS)
            warned = True


def _cannot_run(error: BaseException) -> TaildivError:
    cause = " ".join(f"{type(error).__name__}: {error}".split())[:300]
    return TaildivError(
        f"The cluster could not run it ({cause}). "
        "Install the same taildiv on the scheduler and on every worker."
    )
