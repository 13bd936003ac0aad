"""Work in short steps, shared among threads. No thread outlives a step, as Blender requires."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from time import perf_counter
from typing import Any, TypeVar

T = TypeVar("T")
Item = TypeVar("Item")

Steps = Generator[
    float | None, None, T
]  # pauses at each yield, perhaps with the share that is done

STEP = 0.015  # seconds after which a step takes on no more items


def finish(steps: Steps[T]) -> T:
    """Run to the end without pausing."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]


def within(low: float, high: float, steps: Steps[T]) -> Steps[T]:
    """Map a stage's own progress onto its share of the whole."""
    while True:
        try:
            done = next(steps)
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]
        yield low + (high - low) * (done or 0.0)


def timed(steps: Steps[T]) -> Steps[tuple[T, float]]:
    """Also the seconds that they took, less the pauses."""
    seconds = 0.0
    while True:
        start = perf_counter()
        try:
            done = next(steps)
        except StopIteration as end:
            return end.value, seconds + perf_counter() - start
        seconds += perf_counter() - start
        yield done


def with_tools(
    work: Callable[[Item, Any], T], items: Sequence[Item], tools: Sequence[Any], step: float = STEP
) -> Steps[list[T]]:
    """`work` on each item, in one thread for each tool. Results are in the items' order."""
    results: dict[int, T] = {}
    waiting = iter(list(enumerate(items)))

    def drain(tool: Any, until: float) -> None:
        for index, item in waiting:
            results[index] = work(item, tool)
            if perf_counter() > until:
                break

    while len(results) < len(items):
        until, others = perf_counter() + step, tools[1 : len(items) - len(results)]
        if not others:
            drain(tools[0], until)
        else:
            with ThreadPoolExecutor(len(others)) as pool:
                running = [pool.submit(drain, tool, until) for tool in others]
                drain(tools[0], until)
                for future in running:
                    future.result()
        yield len(results) / len(items)
    return [results[index] for index in range(len(items))]


def in_steps(work: Callable[[Item], T], items: Sequence[Item], threads: int) -> Steps[list[T]]:
    return with_tools(lambda item, _: work(item), items, [None] * threads)


def quietly(steps: Steps[T]) -> Steps[T]:
    """For a stage whose own progress says nothing of the whole."""
    return within(0, 0, steps)
