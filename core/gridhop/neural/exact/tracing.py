"""What running an ONNX graph and a torch graph for a single point have in common."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from gridhop.errors import GridhopError
from gridhop.neural.body import Body, Choice, Question
from gridhop.neural.builder import Builder, Features, room_for
from gridhop.neural.exact.values import Traced, Value, size, traced, varies
from gridhop.neural.graph import MAX_WIDTH


class Trace:
    """One run through a graph, as if each size in `batch`, fixed at its export, were 1."""

    def __init__(self, batch: set[int], weights: int) -> None:
        self.batch = batch
        self._room = self._limit = room_for(weights) + 4 * weights  # for constants

    @contextmanager
    def running(self, operation: str) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except (ValueError, TypeError, LookupError, AttributeError, GridhopError) as error:
            raise GridhopError(f"{operation} cannot be run: {error}") from error

    def count(self, results: Iterable[Any], inputs: Sequence[Any]) -> None:
        """Constants that an operation has made take up room, unless they are views."""
        arrays = [value for value in inputs if isinstance(value, np.ndarray)]
        for result in results:
            fresh = isinstance(result, np.ndarray)
            if fresh and not any(np.may_share_memory(result, array) for array in arrays):
                self._room -= result.size
        if self._room < 0:
            raise GridhopError(
                f"its constants grow too large for a shape's network: the limit is {self._limit:,} "
                "numbers"
            )

    def unbatched(self, values: Sequence[Any]) -> list[Any]:
        """Constants that the exporter repeated for each point of the batch, once only."""
        values = list(values)
        for place, value in enumerate(values) if any(map(varies, values)) else ():
            others = [other.shape for other in values if varies(other)]
            for axis in range(-value.ndim, 0) if isinstance(value, np.ndarray) else ():
                single = all(shape[axis] == 1 for shape in others if len(shape) >= -axis)
                # Last, and beside a single feature, it is a batch only if nothing else can be.
                leads = axis < -1 or all(len(shape) == 1 for shape in others)
                if value.shape[axis] in self.batch and single and leads:
                    first = value.take([0], axis)
                    values[place] = value = first if (value == first).all() else value
        return values

    def for_one_point(self, sides: Sequence[int]) -> list[int]:
        """Batch sizes lead a shape; an equal number further on is a width."""
        sides, unseen = list(sides), set(self.batch)
        for place, side in enumerate(sides):
            if side not in (1, *unseen):
                break
            sides[place] = 1
            unseen.discard(side)
        return sides

    def reshaping(self, x: Value, sides: Sequence[int]) -> list[int]:
        """The shape that x takes, of which `sides` is that for the whole batch."""
        if not varies(x) or math.prod(sides[:32]) == size(x):
            return list(sides)
        leading, points = self.for_one_point(sides), math.prod(sides[:32]) // size(x)
        if math.prod(leading[:32]) == size(x) or points not in self.batch:
            return leading
        sides = list(sides)
        place = min(range(len(sides)), key=lambda n: (sides[n] != points, sides[n] % points > 0))
        sides[place] //= points
        return sides


def graph_body(
    inputs: Mapping[str, Sequence[int]],
    run: Callable[[dict[str, Value], Trace], Sequence[Any]],
    tensors: Mapping[str, Any],
    weights: int,
    operations: Iterable[str],
) -> Body:
    """`inputs` are the declared shapes, with 0 for a free size. `run` gives the outputs."""
    shapes, batch = _input_shapes(inputs)
    width = sum(map(math.prod, shapes.values()))

    def whole_graph(entry: Features, _: Choice) -> Features:
        given: dict[str, Value] = {}
        start = 0
        for name, shape in shapes.items():
            columns = np.arange(start, start := start + math.prod(shape))
            given[name] = Traced(entry.take(columns), shape)
        return joined(run(given, Trace(batch, weights)), entry.builder)

    builder = Builder(0, weights)
    outputs = len(whole_graph(builder.point.take(np.arange(width) % 3), {}))
    counts = Counter(operations)
    summary = ", ".join(f"{count} {op}" for op, count in counts.most_common(6))
    return Body(
        width,
        outputs,
        weights,
        whole_graph,
        f"a graph of {summary}{', ...' * (len(counts) > 6)} (read)",
        {"latent_order": Question.stated("first")} if len(shapes) > 1 else {},
        frozenset(tensors),
    )


def joined(outputs: Sequence[Any], builder: Builder) -> Features:
    """All that a graph gives and that depends on the point, side by side."""
    parts = [traced(output, builder).features for output in outputs if varies(output)]
    if not parts:
        raise GridhopError("the graph's output does not depend on its input")
    return builder.join(parts)


def _input_shapes(
    inputs: Mapping[str, Sequence[int]],
) -> tuple[dict[str, tuple[int, ...]], set[int]]:
    """Each input's shape for one point, the point last; and the batch sizes that were fixed."""
    shapes, batch = {}, set()
    for name, declared in inputs.items():
        sides = list(declared) or [0, 3]
        # Convolutions put the features before the points.
        axis = 1 if len(sides) in (3, 4) and sides[1] == 3 != sides[-1] else len(sides) - 1
        others = [side for place, side in enumerate(sides) if place != axis and side > 1]
        batch |= {*others, math.prod(others[:4])} - {1}
        if len(sides) > 5 or sides[axis] > MAX_WIDTH:
            raise GridhopError(f"the input '{name}' has shape {sides[:8]}, which is not points")
        shapes[name] = tuple((sides[axis] or 3) if p == axis else 1 for p in range(len(sides)))
    if not 3 <= sum(map(math.prod, shapes.values())) <= MAX_WIDTH:
        raise GridhopError(f"the graph's inputs are not 3D points: {dict(inputs)}"[:200])
    return dict(sorted(shapes.items(), key=lambda item: math.prod(item[1]) == 3)), batch
