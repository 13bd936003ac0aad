"""Takes jobs to their end: one by one here, or on any `concurrent.futures.Executor`."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass
from functools import partial

from gridhop.batch.host import Host
from gridhop.batch.job import Job, Stage, advance, cause_of


@dataclass(frozen=True)
class Pool:
    executor: Executor
    capacity: Callable[[], int]  # how many jobs it can work on at once, just now
    shares_files: bool  # if not, this process reads and writes for it
    explain: Callable[[BaseException], str] = cause_of  # why a job never came back


def run_here(
    jobs: Sequence[Job], host: Host, progress: Callable[[Job, float], None]
) -> Iterator[Job]:
    for job in jobs:
        yield advance(job, host, Stage.WRITTEN, partial(progress, job))


def run_on(pool: Pool, jobs: Sequence[Job], host: Host) -> Iterator[Job]:
    """Finished jobs, as they finish. Few are out at a time, as each may come back with a mesh."""
    first, last = (
        (Stage.PLANNED, Stage.WRITTEN) if pool.shares_files else (Stage.LOADED, Stage.REDUCED)
    )
    waiting = list(reversed(jobs))
    running: dict[Future[Job], Job] = {}
    while waiting or running:
        room = 2 * max(pool.capacity(), 1)
        while waiting and len(running) < room:
            job = advance(waiting.pop(), host, first)
            if job.is_over:
                yield job
            else:
                running[_submit(pool, job, min(last, host.portable_until(job)))] = job
        # With a time limit, because on Windows Ctrl+C does not end an endless wait.
        for future in wait(running, 0.5, FIRST_COMPLETED).done:
            job = running.pop(future)
            try:
                job = future.result()
            except Exception as error:  # noqa: BLE001 - reported with its job
                job.fail(error)
                job.error = pool.explain(error)
            yield advance(job, host, Stage.WRITTEN)


def _submit(pool: Pool, job: Job, until: Stage) -> Future[Job]:
    try:
        return pool.executor.submit(advance, job, Host(), until)
    except Exception as error:  # noqa: BLE001 - a lost cluster fails each job that is left
        failed: Future[Job] = Future()
        failed.set_exception(error)
        return failed
