"""Timing, and the tables that report it."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

T = TypeVar("T")


def best(work: Callable[[], T], tries: int = 5, patience: float = 4.0) -> tuple[float, T]:
    """The shortest of a few runs, and a result. At least two run, unless one takes very long."""
    times: list[float] = []
    while True:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
        if len(times) >= tries or sum(times) > (patience if len(times) > 1 else 4 * patience):
            return min(times), result
        del result


def race(
    works: Mapping[str, Callable[[], T]], rounds: int = 7, patience: float = 12
) -> dict[str, tuple[float, T]]:
    """The shortest time, and a result, of each.

    They take turns, so that a slow spell of the machine falls on all alike. One that has used up
    its patience, in seconds, sits out the later rounds.
    """
    times: dict[str, list[float]] = {name: [] for name in works}
    results = {}
    for turn in range(rounds):
        for name, work in works.items():
            if sum(times[name]) < (patience if turn > 1 else 3 * patience):
                seconds, results[name] = best(work, 1)
                times[name].append(seconds)
    return {name: (min(taken), results[name]) for name, taken in times.items()}


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


def slope(sizes: Sequence[float], values: Sequence[float]) -> float:
    """Of the best straight line on log–log axes."""
    return float(np.polyfit(np.log(sizes), np.log(values), 1)[0])


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Markdown, with floats to three figures."""
    lines = [header, ["---"] * len(header), *rows]
    cells = [[f"{c:.3g}" if isinstance(c, float) else str(c) for c in line] for line in lines]
    return "".join(f"| {' | '.join(line)} |\n" for line in cells)
