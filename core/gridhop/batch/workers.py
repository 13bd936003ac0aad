"""Local worker processes, as an Executor.

`ProcessPoolExecutor` will not do: one killed worker fails all of its tasks, its workers outlive a
killed parent, and under Blender it would run Blender's main script again in each.
"""

import _thread
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO

from gridhop import memory
from gridhop.batch import signals
from gridhop.batch.runner import Pool
from gridhop.errors import GridhopError

_THREAD_LIMITS = ("GRIDHOP_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_GRACE = 5  # seconds for a worker to remove its draft, before it is killed
_READY = b"gridhop worker ready\n"


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def local_pool(count: int) -> Iterator[Pool]:
    with _Workers(count) as executor:
        yield Pool(executor, lambda: count, shares_files=True)


def environment(count: int) -> dict[str, str]:
    """Each worker gets its share of the cores and the memory, unless the user has set a limit."""
    shares = dict.fromkeys(_THREAD_LIMITS, str(max(cores() // count, 1)))
    shares[memory.VARIABLE] = f"{memory.budget() / count / 1e9:.3g}"
    return {**shares, **os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}


class _Workers(ThreadPoolExecutor):
    """Each thread hands its calls to a process of its own, and replaces that if it dies."""

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._environment = environment(count)
        self._processes: dict[int, subprocess.Popen[bytes]] = {}  # by thread
        self._starting, self._stopped = threading.Lock(), False

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._call, pickle.dumps((fn, args, kwargs)))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Abandons whatever is unfinished."""
        with self._starting:
            self._stopped = True
        for process in self._processes.values():
            _hang_up(process)
        for process in self._processes.values():
            try:
                process.wait(_GRACE)
            except subprocess.TimeoutExpired:
                process.kill()
        super().shutdown(wait, cancel_futures=True)
        for process in self._processes.values():
            _reap(process)

    def _call(self, call: bytes) -> Any:
        process = self._process()
        assert process.stdin and process.stdout
        try:
            pickle.dump(call, process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            code = _reap(process)
            how = f"was killed by signal {-code}" if code < 0 else f"ended with code {code}"
            raise GridhopError(f"its worker {how}; if memory ran out, use fewer jobs") from None

    def _process(self) -> subprocess.Popen[bytes]:
        with self._starting:
            if self._stopped:
                raise GridhopError("the run was stopped")
            process = self._processes.get(threading.get_ident())
            if process and process.poll() is None:
                return process
            # Apart from the terminal, so that Ctrl+C reaches the parent alone.
            process = self._processes[threading.get_ident()] = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=self._environment,
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        for line in process.stdout or ():  # a site's start-up script may print first
            if line.endswith(_READY):
                break
        return process


def _hang_up(process: subprocess.Popen[bytes]) -> None:
    if process.stdin:
        with suppress(OSError):  # it has hung up first
            process.stdin.close()


def _reap(process: subprocess.Popen[bytes]) -> int:
    _hang_up(process)
    if process.stdout:
        process.stdout.close()
    return process.wait()


def _serve() -> None:
    """The worker: answers calls until its input ends, as it does too if the parent is killed."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    calls: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
    code = 0
    try:
        with signals.unwinding():
            threading.Thread(target=_listen, args=(requests, calls), daemon=True).start()
            replies.write(_READY)
            replies.flush()
            while call := calls.get():
                function, args, kwargs = pickle.loads(call)
                pickle.dump(function(*args, **kwargs), replies, pickle.HIGHEST_PROTOCOL)
                replies.flush()
    except (KeyboardInterrupt, BrokenPipeError):
        code = 1
    os._exit(code)  # at once: nobody is left to flush the replies to


def _listen(requests: BinaryIO, calls: queue.SimpleQueue[bytes | None]) -> None:
    try:
        while True:
            calls.put(pickle.load(requests))
    except (EOFError, pickle.UnpicklingError):
        _thread.interrupt_main(signal.SIGTERM)
        calls.put(None)


if __name__ == "__main__":
    _serve()
