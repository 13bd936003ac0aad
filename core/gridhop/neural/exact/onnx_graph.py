"""Traces an ONNX graph for a single point, which gives the steps for any number of them."""

from collections.abc import Mapping
from functools import cache
from inspect import Parameter, signature
from typing import Any

import numpy as np

from gridhop.errors import GridhopError
from gridhop.neural.body import Body
from gridhop.neural.containers.onnx import Node, OnnxContents
from gridhop.neural.exact.functions import constant
from gridhop.neural.exact.onnx_operators import ELEMENTWISE, OPERATORS, integers
from gridhop.neural.exact.tracing import Trace, graph_body
from gridhop.neural.exact.values import Value, varies


def body(contents: OnnxContents) -> Body:
    inline = (value for node in contents.nodes for value in node.attributes.values())
    arrays = [*contents.tensors.values(), *(x for x in inline if isinstance(x, np.ndarray))]
    return graph_body(
        contents.inputs,
        lambda inputs, trace: _outputs(contents, inputs, trace),
        contents.tensors,
        sum(array.size for array in arrays),
        (node.op for node in contents.nodes if node.op != "Constant"),
    )


def _outputs(graph: OnnxContents, outer: Mapping[str, Value], trace: Trace) -> list[Value]:
    values: dict[str, Value] = {**outer, **graph.tensors}
    for node in graph.nodes:
        if missing := [name for name in node.inputs if name and name not in values]:
            raise GridhopError(f"a {node.op} node reads '{missing[0]}' before it is made")
        inputs = [values.get(name) for name in node.inputs]
        with trace.running(f"the {node.op} node that makes '{''.join(node.outputs[:1])}'"):
            if node.op == "If":
                branch = "then_branch" if constant(inputs[0]).item() else "else_branch"
                results = _outputs(node.attributes[branch], values, trace)
            else:
                results = _run(node, inputs, trace, graph.opset)
                trace.count(results, inputs)
        values.update(zip(node.outputs, results, strict=False))
    return [values[name] for name in graph.outputs]


def _run(node: Node, inputs: list[Any], trace: Trace, opset: int) -> list[Value]:
    if node.op not in OPERATORS:
        raise GridhopError("Gridhop runs the operators of MLPs and grids, and this is not one")
    parameters = _parameters(node.op)
    if unknown := [name for name in node.attributes if name not in parameters]:
        raise GridhopError(f"Gridhop does not know its attribute '{unknown[0]}'")
    if node.op in ELEMENTWISE:
        inputs = trace.unbatched(inputs)
    elif node.op == "Reshape" and len(inputs) > 1:
        inputs[1] = trace.reshaping(inputs[0], integers(inputs[1]))
    elif node.op in ("Expand", "Tile") and varies(inputs[0]):
        inputs[1] = trace.for_one_point(integers(inputs[1]))
    context = {"opset": opset, "outputs": len(node.outputs)}
    context = {name: value for name, value in context.items() if name in parameters}
    found = OPERATORS[node.op](*inputs, **node.attributes, **context)
    results = found if isinstance(found, list) else [found]
    return [result if varies(result) else np.asarray(result) for result in results]


@cache
def _parameters(op: str) -> Mapping[str, Parameter]:
    return signature(OPERATORS[op]).parameters
