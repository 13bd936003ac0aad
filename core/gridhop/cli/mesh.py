"""`gridhop mesh`: plan every output, run the tasks, and report each."""

import os
from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import asdict
from typing import Any

from gridhop.batch import outputs
from gridhop.batch.hooks import Host, Selection
from gridhop.batch.inputs import Finder
from gridhop.batch.runner import run_here, run_on
from gridhop.batch.stages import forget_frames
from gridhop.batch.task import Task
from gridhop.cli import mesh_flags
from gridhop.cli.console import Console, one_line
from gridhop.errors import GridhopError


def run(words: list[str], host: Host, console: Console) -> int:
    given = mesh_flags.parser(host, console).read(words)
    console.shows_progress &= not given.quiet
    tasks = _plan(given, host, console)
    counts: Counter[str] = Counter()

    def progress(task: Task | None, share: float) -> None:
        number = f"{counts.total()}/{len(tasks)} " if len(tasks) > 1 else ""
        console.progress(
            (counts.total() + share) / len(tasks), number + (task.source.label if task else "")
        )

    with ExitStack() as stack:
        stack.callback(forget_frames)
        for task in _finished(tasks, given, host, console, stack, progress):
            counts[_status(task)] += 1
            _report(task, given, console)
            if counts.total() < len(tasks):
                progress(None, 0)
    if len(tasks) > 1 and not (given.quiet or given.json):
        names = {"ok": "written", "skipped": "skipped", "failed": "failed"}
        console.print(
            ", ".join(f"{counts[key]} {word}" for key, word in names.items() if counts[key])
        )
    return 1 if counts["failed"] else 0


def _plan(given: Namespace, host: Host, console: Console) -> list[Task]:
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
    tasks = [
        Task(source, None, options, error=source.error)
        if source.error
        else Task(source, outputs.output_of(source, template), options, warnings=[*source.warnings])
        for source in sources
    ]
    inputs = [source.path for source in found if source.path]
    outputs.check([(task.source, task.output) for task in tasks if task.output], inputs)
    for task in tasks:
        task.skipped = bool(given.skip_existing and task.output and os.path.isfile(task.output))
    if (others := finder.passed_over) and not given.quiet:
        more = f" and {len(others) - 8} more" if len(others) > 8 else ""
        console.note(f"not taken as inputs: {', '.join(path.name for path in others[:8])}{more}")
    return tasks


def _finished(
    tasks: list[Task],
    given: Namespace,
    host: Host,
    console: Console,
    stack: ExitStack,
    progress: Callable[[Task, float], None],
) -> Iterator[Task]:
    due = sum(not task.is_over for task in tasks)
    if given.scheduler is not None and due:
        from gridhop.batch.cluster import cluster_pool

        return run_on(stack.enter_context(cluster_pool(given.scheduler, console.note)), tasks, host)
    if given.jobs not in (None, 1) and due > 1:
        from gridhop.batch.workers import cores, local_pool

        return run_on(stack.enter_context(local_pool(min(given.jobs or cores(), due))), tasks, host)
    return run_here(tasks, host, progress)


def _status(task: Task) -> str:
    return "failed" if task.error else "skipped" if task.skipped else "ok"


def _report(task: Task, given: Namespace, console: Console) -> None:
    label = task.source.label
    notes = [note.removeprefix(f"{task.source.path}: ") for note in task.warnings]
    if task.error:
        if given.traceback:
            console.err.write(task.trace)
        console.note(f"error: {label}: {task.error}" + "".join(f" (also: {d})" for d in notes))
    elif not task.skipped:
        for note in notes:
            console.note(f"warning: {label}: {note}")
    if given.json:
        console.record(_record(task, notes))
    elif not (given.quiet or task.error):
        result = (
            "is there already" if task.skipped else f"{task.size[1]:,} faces, {task.seconds:.2f} s"
        )
        guessed = f" (guessed {', '.join(task.guesses)}; see `info`)" if task.guesses else ""
        console.print(one_line(f"{label} -> {task.output}: {result}{guessed}"))


def _record(task: Task, notes: list[str]) -> dict[str, Any]:
    source = task.source
    record = {
        "input": source.given,
        **({"model": source.model, "frame": source.frame} if source.model else {}),
        "output": task.output and str(task.output),
        "status": _status(task),
        "error": task.error or None,
        "warnings": notes,
        "seconds": round(task.seconds, 4),
    }
    if _status(task) != "ok":
        return record
    stats = asdict(task.stats)
    kept = {name: stats[name] for name in ("evaluations", "cell_size", "bounds", "backend")}
    return {
        **record,
        "vertices": task.size[0],
        "faces": task.size[1],
        **kept,
        "guesses": task.guesses,
    }
