"""ShapeGAN's generator: a latent code is added to two of its layers, through layers of its own."""

from gridhop.neural.activations import Activation
from gridhop.neural.body import Body, Choice, Question
from gridhop.neural.builder import Features
from gridhop.neural.guessing.families.recipe import Family, numbered
from gridhop.neural.guessing.hints import Hints
from gridhop.neural.layers import Norm, find_layers


def _body(hints: Hints, given: Choice) -> Body:
    layers, (early, late) = numbered(hints, r"lins\.\d+"), numbered(hints, r"z_lin\d")
    norms = {x.name: x for x in find_layers(hints.contents, False) if isinstance(x, Norm)}
    middle = len(layers) // 2

    def run(entry: Features, choice: Choice) -> Features:
        code, point = entry.take(range(early.inputs)), entry.take(range(early.inputs, len(entry)))
        x = point
        for n, layer in enumerate(layers):
            x = layer(entry.builder.join([x, point]) if n == middle else x)
            if n in (0, middle):
                x = x.combine("add", (late if n else early)(code))
            if layer is not layers[-1]:
                norm = norms[layer.name.replace("lins.", "norms.")]
                x = Activation.parse(choice["activation"])(norm(x))
        return x

    return Body(
        early.inputs + layers[0].inputs,
        1,
        sum(layer.weight.size for layer in (*layers, early, late)),
        run,
        f"{len(layers)} layers, {early.outputs} wide, with layer norm",
        {"activation": Question({given.get("activation", "relu"): 0.0})},
        frozenset(hints.contents.tensors),
    )


FAMILIES = (
    Family(
        "ShapeGAN",
        (r"lins\.0\.weight", r"norms\.0\.weight", r"z_lin1\.weight", r"z_lin2\.weight"),
        {"activation": "relu", "latent_order": "first"},
        wiring=_body,
    ),
)
