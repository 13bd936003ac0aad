"""Traces an ONNX graph for a single point, which gives the steps for any number of them."""

import math
from collections import Counter

import numpy as np

from gridhop.errors import GridhopError
from gridhop.neural.body import Body, Choice, Question
from gridhop.neural.builder import Builder, Features, room_for
from gridhop.neural.containers.onnx import OnnxContents
from gridhop.neural.exact.onnx_operators import Operators
from gridhop.neural.exact.traced import Traced, Value
from gridhop.neural.graph import MAX_WIDTH


def body(contents: OnnxContents) -> Body:
    shapes, batch = _input_shapes(contents)
    inputs = sum(map(math.prod, shapes.values()))
    inline = (value for node in contents.nodes for value in node.attributes.values())
    arrays = [*contents.tensors.values(), *(x for x in inline if isinstance(x, np.ndarray))]
    weights = sum(array.size for array in arrays)

    def run(entry: Features, _: Choice) -> Features:
        values: dict[str, Value] = dict(contents.tensors)
        start = 0
        for name, shape in shapes.items():
            columns = np.arange(start, start := start + math.prod(shape))
            values[name] = Traced(entry.take(columns), shape)
        operators = Operators(batch, room_for(weights))
        for node in contents.nodes:
            if missing := [name for name in node.inputs if name and name not in values]:
                raise GridhopError(f"a {node.op} node reads '{missing[0]}' before it is made")
            try:
                results = operators.run(node, [values.get(name) for name in node.inputs])
            except (ValueError, TypeError, LookupError, AttributeError, GridhopError) as error:
                place = f"the {node.op} node that makes '{''.join(node.outputs[:1])}'"
                raise GridhopError(f"{place} cannot be run: {error}") from error
            values.update(zip(node.outputs, results, strict=False))
        outputs = [values[name] for name in contents.outputs]
        traced = [output.features for output in outputs if isinstance(output, Traced)]
        if not traced:
            raise GridhopError("the ONNX graph's output does not depend on its input")
        return entry.builder.join(traced)

    builder = Builder(0, weights)
    outputs = len(run(builder.point.take(np.arange(inputs) % 3), {}))
    counts = Counter(node.op for node in contents.nodes if node.op != "Constant")
    summary = ", ".join(f"{count} {op}" for op, count in counts.most_common(6))
    return Body(
        inputs,
        outputs,
        weights,
        run,
        f"a graph of {summary}{', ...' * (len(counts) > 6)} (read)",
        {"latent_order": Question.stated("first")} if len(shapes) > 1 else {},
        frozenset(contents.tensors),
    )


def _input_shapes(contents: OnnxContents) -> tuple[dict[str, tuple[int, ...]], set[int]]:
    """Each input's shape for one point, the point last; and the batch sizes that were fixed."""
    shapes, batch = {}, set()
    for name, declared in contents.inputs.items():
        sides = declared or [0, 3]
        # Convolutions put the features before the points.
        axis = 1 if len(sides) == 3 and sides[1] == 3 != sides[2] else len(sides) - 1
        others = [side for place, side in enumerate(sides) if place != axis and side > 1]
        batch |= {*others, math.prod(others[:4])} - {1}
        if len(sides) > 4 or sides[axis] > MAX_WIDTH:
            raise GridhopError(f"the input '{name}' has shape {sides[:8]}, which is not points")
        shapes[name] = tuple((sides[axis] or 3) if p == axis else 1 for p in range(len(sides)))
    if not 3 <= sum(map(math.prod, shapes.values())) <= MAX_WIDTH:
        raise GridhopError(f"the graph's inputs are not 3D points: {contents.inputs}"[:200])
    return dict(sorted(shapes.items(), key=lambda item: math.prod(item[1]) == 3)), batch
