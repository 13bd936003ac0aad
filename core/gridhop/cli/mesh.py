"""`gridhop mesh`: plan every output, run the jobs, and report each."""

import os
from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import asdict
from typing import Any

from gridhop.batch import outputs
from gridhop.batch.host import Host, Selection
from gridhop.batch.inputs import Finder
from gridhop.batch.job import Job
from gridhop.batch.runner import run_here, run_on
from gridhop.cli import mesh_flags
from gridhop.cli.console import Console, one_line
from gridhop.errors import GridhopError


def run(words: list[str], host: Host, console: Console) -> int:
    given = mesh_flags.parser(host, console).read(words)
    console.shows_progress &= not given.quiet
    jobs = _plan(given, host, console)
    counts: Counter[str] = Counter()

    def progress(job: Job | None, share: float) -> None:
        number = f"{counts.total()}/{len(jobs)} " if len(jobs) > 1 else ""
        console.progress(
            (counts.total() + share) / len(jobs), number + (job.source.label if job else "")
        )

    with ExitStack() as stack:
        for job in _finished(jobs, given, host, console, stack, progress):
            counts[_status(job)] += 1
            _report(job, given, console)
            if counts.total() < len(jobs):
                progress(None, 0)
    if len(jobs) > 1 and not (given.quiet or given.json):
        names = {"ok": "written", "skipped": "skipped", "failed": "failed"}
        console.print(
            ", ".join(f"{counts[key]} {word}" for key, word in names.items() if counts[key])
        )
    return 1 if counts["failed"] else 0


def _plan(given: Namespace, host: Host, console: Console) -> list[Job]:
    """Whatever makes the whole command wrong is refused here, before any work."""
    options, selection = mesh_flags.options_of(given), mesh_flags.selection_of(given)
    template = outputs.template_for(given.output, given.format, host.endings())
    if options.target and given.scheduler is None:
        host.check_reduction()
    finder = Finder(opens_blend=".blend" in host.endings())
    found = finder.sources(given.inputs)
    sources = [part for source in found for part in host.split(source, selection)]
    if selection != Selection() and not any(source.model or source.error for source in sources):
        raise GridhopError(
            "--frames, --model, --render and --local-space are for .blend inputs, in Blender"
        )
    jobs = [
        Job(source, None, options, error=source.error)
        if source.error
        else Job(source, outputs.output_of(source, template), options, doubts=[*source.doubts])
        for source in sources
    ]
    inputs = [source.path for source in found if source.path]
    outputs.check([(job.source, job.output) for job in jobs if job.output], inputs)
    for job in jobs:
        job.skipped = bool(given.skip_existing and job.output and os.path.isfile(job.output))
    if (others := finder.passed_over) and not given.quiet:
        more = f" and {len(others) - 8} more" if len(others) > 8 else ""
        console.note(f"not taken as inputs: {', '.join(path.name for path in others[:8])}{more}")
    return jobs


def _finished(
    jobs: list[Job],
    given: Namespace,
    host: Host,
    console: Console,
    stack: ExitStack,
    progress: Callable[[Job, float], None],
) -> Iterator[Job]:
    due = sum(not job.is_over for job in jobs)
    if given.scheduler is not None and due:
        from gridhop.batch.cluster import cluster_pool

        return run_on(stack.enter_context(cluster_pool(given.scheduler, console.note)), jobs, host)
    if given.jobs not in (None, 1) and due > 1:
        from gridhop.batch.workers import cores, local_pool

        return run_on(stack.enter_context(local_pool(min(given.jobs or cores(), due))), jobs, host)
    return run_here(jobs, host, progress)


def _status(job: Job) -> str:
    return "failed" if job.error else "skipped" if job.skipped else "ok"


def _report(job: Job, given: Namespace, console: Console) -> None:
    label = job.source.label
    doubts = [doubt.removeprefix(f"{job.source.path}: ") for doubt in job.doubts]
    if job.error:
        if given.traceback:
            console.err.write(job.trace)
        console.note(f"error: {label}: {job.error}" + "".join(f" (also: {d})" for d in doubts))
    elif not job.skipped:
        for doubt in doubts:
            console.note(f"warning: {label}: {doubt}")
    if given.json:
        console.record(_record(job, doubts))
    elif not (given.quiet or job.error):
        result = (
            "is there already" if job.skipped else f"{job.size[1]:,} faces, {job.seconds:.2f} s"
        )
        guessed = f" (guessed {', '.join(job.guesses)}; see `info`)" if job.guesses else ""
        console.print(one_line(f"{label} -> {job.output}: {result}{guessed}"))


def _record(job: Job, doubts: list[str]) -> dict[str, Any]:
    source = job.source
    record = {
        "input": source.given,
        **({"model": source.model, "frame": source.frame} if source.model else {}),
        "output": job.output and str(job.output),
        "status": _status(job),
        "error": job.error or None,
        "warnings": doubts,
        "seconds": round(job.seconds, 4),
    }
    if _status(job) != "ok":
        return record
    stats = asdict(job.stats)
    kept = {name: stats[name] for name in ("evaluations", "cell_size", "bounds", "backend")}
    return {**record, "vertices": job.size[0], "faces": job.size[1], **kept, "guesses": job.guesses}
