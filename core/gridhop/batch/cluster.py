"""An existing Dask cluster, as an Executor. It gets shapes and returns meshes: no shared disk."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from importlib import import_module

from gridhop.batch.runner import Pool
from gridhop.batch.task import cause_of
from gridhop.errors import GridhopError


@contextmanager
def cluster_pool(address: str, note: Callable[[str], None]) -> Iterator[Pool]:
    if not address.strip():  # Dask would take that as a request for a new cluster
        raise GridhopError("--scheduler needs an address, such as tcp://HOST:8786")
    try:
        distributed = import_module("distributed")
    except ImportError as error:
        raise GridhopError("--scheduler needs Dask: pip install 'gridhop[cluster]'") from error
    # Dask logs a traceback for what is reported here in a line.
    for logger in ("distributed", "distributed.client", "tornado.application"):
        logging.getLogger(logger).setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise GridhopError(f"cannot reach a Dask scheduler at {address}: {error}") from error

    def capacity() -> int:
        try:
            return sum(client.nthreads().values()) if client.status == "running" else 0
        except (OSError, RuntimeError, CancelledError):
            return 0  # the scheduler has just gone, as each task that is left will report

    def explain(error: BaseException) -> str:
        if isinstance(error, distributed.KilledWorker):
            return "every worker that took it died; if memory ran out, lower the resolution"
        if isinstance(error, CancelledError) or client.status != "running":
            return f"the connection to the scheduler at {address} was lost"
        if isinstance(error, ImportError) or "deserializ" in str(error):
            return "the cluster cannot read the task; install this version of Gridhop on all of it"
        return cause_of(error)

    with client:
        if not capacity():
            note(f"the cluster at {address} has no workers yet; waiting for one")
        yield Pool(client.get_executor(pure=False), capacity, shares_files=False, explain=explain)
