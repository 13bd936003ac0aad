"""Multiplicative filter networks and BACON: each layer is multiplied by sines of the point."""

from gridhop.errors import GridhopError
from gridhop.neural.body import Body, Choice, Question
from gridhop.neural.builder import Features
from gridhop.neural.guessing.families.recipe import Family, numbered
from gridhop.neural.guessing.hints import Hints


def _body(hints: Hints, given: Choice) -> Body:
    filters, layers = (
        numbered(hints, r"filters\.\d+\.linear"),
        numbered(hints, r"(?<!\d\.)linear\.\d+"),
    )
    last = numbered(hints, r"output_linear(\.\d+)?")
    if len(filters) != len(layers) + 1:
        raise GridhopError(f"{len(filters)} filters do not go with {len(layers)} layers")
    # BACON has an output for each level of detail, and may let one filter serve several layers.
    count = len(filters)
    shared = [2, 2, 2, 4, 4, 6, 6, 8, 8] if count == 9 else [0, 0, *[count - 1] * (count - 2)]
    orders = {"sine": list(range(count))} | ({"sine:shared": shared} if len(last) > 1 else {})
    if (text := given.get("activation")) and text not in orders:
        raise GridhopError(
            f"this is a network of filters, whose activation is {' or '.join(orders)}"
        )

    def run(entry: Features, choice: Choice) -> Features:
        order = orders[choice["activation"]]
        waves = {n: filters[n](entry).apply("sin") for n in dict.fromkeys(order)}
        x = waves[order[0]]
        for layer, n in zip(layers, order[1:], strict=True):
            x = layer(x).combine("multiply", waves[n])
        return last[-1](x)

    used = [*filters, *layers, *last]
    return Body(
        filters[0].inputs,
        last[-1].outputs,
        sum(layer.weight.size for layer in used),
        run,
        f"{count} filters, {layers[0].outputs} wide",
        {"activation": Question(dict.fromkeys([text] if text else orders, 0.0))},
        frozenset(name for layer in used for name in layer.tensors),
    )


_MARKS = (r"filters\.0\.linear\.weight", r"(?<!\d\.)linear\.0\.weight")
FAMILIES = (
    Family(
        "BACON",
        (*_MARKS, r"output_linear\.0\.weight"),
        {"domain": "-0.5,0.5"},  # its period
        fills_box=True,
        wiring=_body,
    ),
    Family("a multiplicative filter network", (*_MARKS, r"output_linear\.weight"), wiring=_body),
)
