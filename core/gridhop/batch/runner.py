"""Takes tasks to their end: one by one here, or on any `concurrent.futures.Executor`."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass
from functools import partial

from gridhop.batch.hooks import Host
from gridhop.batch.stages import advance
from gridhop.batch.task import Stage, Task, cause_of


@dataclass(frozen=True)
class Pool:
    executor: Executor
    capacity: Callable[[], int]  # how many tasks it can work on at once, just now
    shares_files: bool  # if not, this process reads and writes for it
    explain: Callable[[BaseException], str] = cause_of  # why a task never came back


def run_here(
    tasks: Sequence[Task], host: Host, progress: Callable[[Task, float], None]
) -> Iterator[Task]:
    for task in tasks:
        yield advance(task, host, Stage.WRITTEN, partial(progress, task))


def run_on(pool: Pool, tasks: Sequence[Task], host: Host) -> Iterator[Task]:
    """Finished tasks, as they finish. Few are out at a time, as each may come back with a mesh."""
    first, last = (
        (Stage.PLANNED, Stage.WRITTEN) if pool.shares_files else (Stage.LOADED, Stage.REDUCED)
    )
    waiting = list(reversed(tasks))
    running: dict[Future[Task], Task] = {}
    while waiting or running:
        room = 2 * max(pool.capacity(), 1)
        while waiting and len(running) < room:
            task = waiting.pop()
            task = advance(task, host, max(first, host.portable_from(task)))
            if task.is_over:
                yield task
            else:
                running[_submit(pool, task, min(last, host.portable_until(task)))] = task
        # With a time limit, because on Windows Ctrl+C does not end an endless wait.
        for future in wait(running, 0.5, FIRST_COMPLETED).done:
            task = running.pop(future)
            try:
                task = future.result()
            except Exception as error:  # noqa: BLE001 - reported with its task
                task.fail(error)
                task.error = pool.explain(error)
            yield advance(task, host, Stage.WRITTEN)


def _submit(pool: Pool, task: Task, until: Stage) -> Future[Task]:
    try:
        return pool.executor.submit(advance, task, Host(), until)
    except Exception as error:  # noqa: BLE001 - a lost cluster fails each task that is left
        failed: Future[Task] = Future()
        failed.set_exception(error)
        return failed
