"""Traces what `torch.export` saved, for a single point."""

import operator
from collections.abc import Mapping
from typing import Any

import numpy as np

from gridhop.errors import GridhopError
from gridhop.neural.body import Body
from gridhop.neural.containers.exported import Call, ExportedContents, Name, Program
from gridhop.neural.exact import aten
from gridhop.neural.exact.storages import View
from gridhop.neural.exact.tracing import Trace, graph_body
from gridhop.neural.exact.values import Value, size, varies
from gridhop.neural.graph import MAX_WIDTH

_CHECKS = ("_assert", "sym_constrain_range")
_WRAPPERS = ("wrap_with_set_grad_enabled", "wrap_with_autocast")
# What Python itself does with sizes.
_ON_SIZES = {name: getattr(operator, name) for name in ("add", "sub", "mul", "floordiv", "mod")}
_ON_SIZES |= {name: getattr(operator, name) for name in ("eq", "ne", "lt", "le", "gt", "ge", "neg")}
_ON_SIZES |= {"sym_max": max, "sym_min": min, "sym_float": float, "truediv": operator.truediv}


def body(contents: ExportedContents) -> Body:
    def run(inputs: dict[str, Value], trace: Trace) -> list[Any]:
        stored = {name: contents.tensors[key] for name, key in contents.stored.items()}
        held = {name: _held(value) for name, value in (stored | inputs).items()}
        outputs = _outputs(contents.program, held, trace)
        return [_read(outputs[place]) for place in contents.results]

    return graph_body(
        contents.inputs,
        run,
        contents.tensors,
        sum(tensor.size for tensor in contents.tensors.values()),
        (call.op for call in contents.program.calls if not call.op.startswith(_CHECKS)),
    )


def _outputs(program: Program, held: dict[str, Any], trace: Trace) -> list[Any]:
    for call in program.calls:
        if not call.op.startswith(_CHECKS):
            with trace.running(f"the operation {call.op} that makes '{''.join(call.outputs[:1])}'"):
                results = _run(call, program, held, trace)
            held.update(zip(call.outputs, results, strict=False))
    return [
        held.get(output.text) if isinstance(output, Name) else None for output in program.outputs
    ]


def _run(call: Call, program: Program, held: Mapping[str, Any], trace: Trace) -> list[Any]:
    keys = [key for key, _ in call.arguments]
    given = [_resolved(argument, held) for _, argument in call.arguments]
    if call.op in _WRAPPERS:
        place, inner = next((n, x) for n, x in enumerate(given) if isinstance(x, Program))
        return _outputs(inner, dict(zip(inner.inputs, given[place + 1 :], strict=True)), trace)
    if not call.is_aten and call.op in _ON_SIZES:
        if not all(isinstance(number, int | float) and abs(number) < 1e18 for number in given):
            raise GridhopError("it is given something other than sizes")
        return [_ON_SIZES[call.op](*given)]
    name, writes = aten.parse(call.op) if call.is_aten else ("", False)
    inputs = _for_one_point(name, keys, [_read(x) for x in given], call, program, trace)
    target = given[0] if given else None
    if name in aten.VIEWS and isinstance(target, View):
        found = aten.run(name, list(zip(keys, [target.places, *inputs[1:]], strict=True)))
        views = [View(target.storage, x) for x in (found if isinstance(found, list) else [found])]
        shared = all(np.may_share_memory(view.places, target.places) for view in views)
        return views if shared else [_held(view.read()) for view in views]
    found = aten.run(name, list(zip(keys, inputs, strict=True)))
    results = [
        aten.typed(result, program.types[output][0]) if output in program.types else result
        for output, result in zip(
            call.outputs, found if isinstance(found, list) else [found], strict=False
        )
    ]
    trace.count(results, inputs)
    if writes:
        if not isinstance(target, View):
            raise GridhopError("it changes a table or a layer's weights as it runs")
        target.write(results[0])
        return [target]
    return [_held(result) for result in results]


def _for_one_point(
    name: str, keys: list[str], inputs: list[Any], call: Call, program: Program, trace: Trace
) -> list[Any]:
    """The arguments, with the size of the exported batch taken out."""
    if name in aten.ELEMENTWISE:
        listed = isinstance(inputs[0], list)
        return [trace.unbatched(inputs[0]), *inputs[1:]] if listed else trace.unbatched(inputs)
    if name in aten.CONSTRUCTORS:
        inputs[keys.index("size")] = trace.for_one_point(inputs[keys.index("size")])
    elif name == "view":
        declared = program.types[call.outputs[0]][1]
        inputs[1] = trace.reshaping(
            inputs[0], declared if all(declared) and varies(inputs[0]) else inputs[1]
        )
    elif name in ("expand", "repeat") and varies(inputs[0]):
        inputs[1] = trace.for_one_point(inputs[1])
    elif name == "squeeze" and len(inputs) == 1:  # which would take the batch's axis too
        declared = program.types[call.arguments[0][1].text][1]
        keys.append("dim")
        inputs.append([axis for axis, side in enumerate(declared) if side == 1])
    return inputs


def _resolved(argument: Any, held: Mapping[str, Any]) -> Any:
    if isinstance(argument, list):
        return [_resolved(each, held) for each in argument]
    if isinstance(argument, Name) and argument.text not in held:
        raise GridhopError(f"it needs '{argument.text}', which Gridhop does not trace")
    return held[argument.text] if isinstance(argument, Name) else argument


def _held(value: Any) -> Any:
    """A tensor that is small enough to be written into gets a storage."""
    small = isinstance(value, np.ndarray) and size(value) <= MAX_WIDTH
    return View.of(value) if small or varies(value) else value


def _read(thing: Any) -> Any:
    if isinstance(thing, list):
        return [_read(each) for each in thing]
    return thing.read() if isinstance(thing, View) else thing
