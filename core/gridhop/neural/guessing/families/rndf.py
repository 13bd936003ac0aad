"""Robot neural distance functions: a trunk on joint angles and a point, and a head a link."""

from gridhop.neural.activations import Activation
from gridhop.neural.body import Body, Choice, Question
from gridhop.neural.builder import Features
from gridhop.neural.guessing.families.recipe import Family, numbered
from gridhop.neural.guessing.hints import Hints


def _body(hints: Hints, given: Choice) -> Body:
    trunk = numbered(hints, r"backbone\.fc_\d+")
    heads = [
        (
            numbered(hints, rf"mlp_{n}\.resBlock\.fc_\d"),
            numbered(hints, rf"mlp_{n}\.model\.linear_\d+"),
        )
        for n in range(len(numbered(hints, r"mlp_\d+\.resBlock\.fc_1")))
    ]
    used = [*trunk, *(layer for head in heads for part in head for layer in part)]

    def run(entry: Features, choice: Choice) -> Features:
        activate = Activation.parse(choice["activation"])
        x, parent, links = entry, None, []
        for layer in trunk:
            x = activate(layer(x))
        x = entry.builder.join([x, entry])
        for (narrow, wide), (first, *middle, last) in heads:
            y = activate(first(activate(wide(activate(narrow(x))).combine("add", x))))
            parent = y = y if parent is None else y.combine("add", parent)  # down the arm
            for layer in middle:
                y = activate(layer(y))
            links.append(last(y).scaled(-1))
        return entry.builder.join(links)

    return Body(
        trunk[0].inputs,
        len(heads),
        sum(layer.weight.size for layer in used),
        run,
        f"a trunk of {len(trunk)} layers, and {len(heads)} residual heads",
        {"activation": Question({given.get("activation", "gelu"): 0.0})},
        frozenset(name for layer in used for name in layer.tensors),
    )


FAMILIES = (
    Family(
        "RNDF",
        (r"backbone\.fc_1\.weight", r"mlp_0\.resBlock\.fc_1\.", r"mlp_0\.model\.linear_1\."),
        {"activation": "gelu", "encoding": "x,sin,cos:1:1:fwa", "latent_order": "first,encoded"}
        | {"output": "min", "domain": "-1,-1,-0.5,1,1,1.5"},
        wiring=_body,
    ),
)
