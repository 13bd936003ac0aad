"""Timing, and the tables that report it."""

import time
from collections.abc import Callable, Iterable, Sequence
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
