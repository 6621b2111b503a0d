"""Books on a Dask cluster.

Dask's traffic is not encrypted unless it is set up to be, so no secret is sent. Each machine reads
the configuration file for itself, and must first show that it would do just what this one would.
"""

import hashlib
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from socket import gethostname
from tempfile import NamedTemporaryFile

from taildiv.core.errors import InputError, TaildivError
from taildiv.service.config.load import load_config
from taildiv.service.config.model import Config
from taildiv.service.operations.parallel import Outcomes, in_order, run_as_worker, see_through
from taildiv.service.run.outcome import Outcome
from taildiv.service.run.pipeline import RunOptions
from taildiv.service.runtime.secrets import redact
from taildiv.service.runtime.workers.cluster import code_digest, run_on_cluster
from taildiv.service.runtime.workers.pool import Finished, WorkerPool
from taildiv.service.store.database import Store, parse_url

# Each of a Dask worker's threads runs its books in a process: laying out a PDF is not safe in
# threads, and a hang can then be ended. The process sends its own mail, so that it can note the
# server's answer even if the Dask worker is killed meanwhile.
_processes = WorkerPool(run_errands=False)


@dataclass(frozen=True)
class _Order:
    """All that goes to the cluster. The last four are what a worker must see as well."""

    path: Path
    options: RunOptions
    code: str
    settings: str
    store: str
    markers: tuple[Path, ...]


def run_on_dask(
    config: Config, path: Path, names: Sequence[str], options: RunOptions, address: str
) -> Outcomes:
    """Run the books of the configuration at `path`, and yield their outcomes in the order given."""
    if parse_url(config.database, config.folder).get_backend_name() != "postgresql":
        raise InputError(
            "--cluster needs a PostgreSQL store: SQLite cannot be shared between machines. Use "
            "--jobs, or move the store with `taildiv backup` and `taildiv restore`."
        )
    tasks = {name: (name, config.schedule_of(name).stall_minutes) for name in names}
    with closing(WorkerPool()) as pool, _markers(config) as markers:

        def finished() -> Finished:
            waiting = dict.fromkeys(names)
            try:
                same = code_digest(), _settings_digest(config), _store_identity(config), markers
                order = _Order(path.absolute(), options, *same)
                with closing(run_on_cluster(address, _attend, order, tasks)) as ended:
                    for name, outcome in ended:
                        del waiting[name]
                        yield name, outcome
            except InputError:
                raise
            except TaildivError as error:  # so that each book's readers hear that it was not run
                yield from ((name, error) for name in waiting)

        yield from in_order(finished(), names, pool, config)


def _attend(order: _Order, task: tuple[str, float]) -> Outcome | TaildivError:
    name, stall_minutes = task
    return see_through(_processes, _run, order, name, threading.Event(), stall_minutes)


def _run(order: _Order, name: str) -> Outcome | TaildivError | None:
    try:
        config = _matching_config(order)
    except TaildivError as error:
        return TaildivError(redact(f"The Dask worker on {gethostname()} cannot run it. {error}"))
    return run_as_worker((config, order.options), name)


@lru_cache(maxsize=1)
def _matching_config(order: _Order) -> Config:
    if code_digest() != order.code:
        raise TaildivError("It has another taildiv. Install the same one on every machine.")
    for file in (order.path, *order.markers):
        if not file.exists():
            raise TaildivError(
                f"It does not share the folder {file.parent}. Mount it there at the same path; "
                "a copy will not do."
            )
    config = load_config(order.path)
    if _settings_digest(config) != order.settings:
        raise TaildivError(
            f"It reads other settings from {order.path}. Give the variables in that file the same "
            "values on every machine, and do not edit it during a run."
        )
    if _store_identity(config) != order.store:
        raise TaildivError(
            "There, `database` leads to another database. Name the server by an address that "
            "means the same on every machine, not by localhost."
        )
    return config


def _settings_digest(config: Config) -> str:
    # Secrets are dumped as asterisks.
    return hashlib.sha256(config.model_dump_json(exclude={"database"}).encode()).hexdigest()


def _store_identity(config: Config) -> str:
    with Store(config.database, config.folder) as store:
        return store.identity()


@contextmanager
def _markers(config: Config) -> Iterator[tuple[Path, ...]]:
    """Put a file in each folder that must be shared: a stale copy would give wrong figures."""
    made = []
    with ExitStack() as stack:
        for folder in (config.folder, config.reports_directory):
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                marker = NamedTemporaryFile(prefix=".taildiv-cluster-", dir=folder)  # noqa: SIM115
                made.append(Path(stack.enter_context(marker).name))
        yield tuple(made)
