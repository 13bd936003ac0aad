"""Share one step's work among threads. None outlives the step, as Blender requires."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Tool = TypeVar("Tool")
Result = TypeVar("Result")


def in_parallel(
    work: Callable[[Item, Tool], Result], items: Sequence[Item], tools: Sequence[Tool]
) -> list[Result]:
    """`work` on each item, in one thread for each tool. Results are in the items' order."""
    results: dict[int, Result] = {}
    waiting = iter(list(enumerate(items)))

    def drain(tool: Tool) -> None:
        for index, item in waiting:
            results[index] = work(item, tool)

    others = tools[1 : len(items)]
    with ThreadPoolExecutor(max(len(others), 1)) as pool:
        running = [pool.submit(drain, tool) for tool in others]
        drain(tools[0])
        for future in running:
            future.result()
    return [results[index] for index in range(len(items))]
