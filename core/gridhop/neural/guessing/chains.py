"""Puts layers in running order. A checkpoint may hold several networks, and heads beside ours."""

import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from itertools import islice, pairwise
from os.path import commonprefix
from typing import NamedTuple

from gridhop.errors import GridhopError, suggest
from gridhop.neural.layers import Dense, Layer, Norm

_MAX_LAYERS = 200
_NARROW = 16  # an output this small is a head, not a hidden layer
_WANTED = re.compile(r"sdf|dist|implicit|occ|geo|surf|shape|decoder", re.I)
# Parts of a model that are known to have no say in its shape.
UNWANTED = re.compile(
    r"colou?r|rgb|render|radiance|textur|nerf|view|normal(?!i)|discrim|albedo|specular|light"
    r"|appearance|semantic|lbs|skinning|background|(?<![a-z])(bg|col|tex|dirs?)(?![a-z])",
    re.I,
)
_FEATURES = re.compile(r"feat|bottleneck", re.I)
_EARLY = re.compile(r"(?<![a-z])(in|input|first|stem)(?![a-z])", re.I)
_LATE = re.compile(r"(?<![a-z])(out|output|last|final|head)(?![a-z])", re.I)


class Chain(NamedTuple):
    layers: tuple[Layer, ...]
    cost: float


def chosen(layers: list[Layer], text: str) -> list[Chain]:
    """The chains that the `layers` override allows: exact names are also taken as the order."""
    by_name = {layer.name: layer for layer in layers}
    patterns = [pattern.strip() for pattern in text.split(",")]
    for pattern in patterns:
        if not any(fnmatchcase(name, pattern) or name == pattern for name in by_name):
            raise GridhopError(f"no layer is named '{pattern}'; {suggest(pattern, by_name)}")
    if all(pattern in by_name for pattern in patterns):
        return [Chain(tuple(by_name[pattern] for pattern in patterns), 0.0)]
    return find([x for x in layers if any(fnmatchcase(x.name, pattern) for pattern in patterns)])


def find(layers: list[Layer]) -> list[Chain]:
    """Every way to run the layers whose widths agree, the likeliest first."""
    if len(layers) > _MAX_LAYERS:
        raise GridhopError(f"{len(layers)} layers are too many; name the shape's with `layers`")
    dense = [layer for layer in _ordered(layers) if isinstance(layer, Dense)]
    for layer in dense:
        if layer.bias is not None and layer.bias.size != layer.outputs:
            raise GridhopError(
                f"layer '{layer.name}' has {layer.outputs} outputs but {layer.bias.size} biases"
            )
    walk = _Walk(dense)
    paths = [path for start in walk.entries for path in islice(walk.extend([start]), 24)]
    paths += [path for path in _as_listed(layers) + _with_skip_layer(dense) if path not in paths]
    paths = [path for path in paths if path[0].inputs >= 3 and len(path) >= min(len(dense), 2)]
    if not paths:
        pairs = [pair for pair in pairwise(dense) if not _follows(*pair, dense[0].inputs)]
        if not pairs:
            raise GridhopError(f"its first layer takes {dense[0].inputs} inputs, not a 3D point")
        before, after = next((pair for pair in pairs if _linked(*pair)), pairs[0])
        raise GridhopError(
            f"the layers do not fit together: '{before.name}' gives {before.outputs} values "
            f"and '{after.name}' takes {after.inputs}"
        )
    longest = max(map(len, paths))
    ranked = sorted(((_cost(path, longest), path) for path in paths), key=lambda pair: pair[0])[:8]
    chains = [
        Chain(variant, cost - ranked[0][0] + 0.02 * min(rank, 1) + 0.02 * number)
        for rank, (cost, path) in enumerate(ranked)
        for number, variant in enumerate(_with_norms(path, layers))
    ]
    if not chains:
        names = ", ".join(layer.name for layer in layers if isinstance(layer, Norm))[:200]
        raise GridhopError(f"the norms ({names}) do not fit the widths of the layers")
    return sorted(chains, key=lambda chain: chain.cost)


def family(name: str) -> str:
    """What numbered siblings share: `net.3` and `net.12` are both of `net`."""
    return re.split(r"\d", name)[0].rstrip("._")


def _numbers(name: str) -> tuple[int, ...]:
    return tuple(int(digits) for digits in re.findall(r"\d{1,9}", name))


def _ordered(layers: list[Layer]) -> list[Layer]:
    """Families as the file lists them, unless named first or last; their members by number."""
    places = {name: n for n, name in enumerate(dict.fromkeys(family(x.name) for x in layers))}

    def key(layer: Layer) -> tuple[object, ...]:
        name = family(layer.name)
        stage = bool(_LATE.search(name)) - bool(_EARLY.search(name))
        return stage, places[name], _numbers(layer.name), isinstance(layer, Norm)

    return sorted(layers, key=key)


def _follows(before: Dense, after: Dense, inputs: int) -> bool:
    """The widths agree, perhaps once the input or a part of it has rejoined."""
    extra = after.inputs - before.outputs
    encoded = 6 < extra < inputs and extra % 3 == 0 and family(before.name) == family(after.name)
    return before.outputs > 1 and (encoded or extra in (0, inputs, 3, inputs - 3))


def _linked(before: Dense, after: Dense) -> bool:
    """Numbered siblings that ought to join: no head ends here, and no Fourier matrix."""
    fourier = before.inputs == 3 and after.inputs - 2 * before.outputs in (0, 3)
    hidden = before.outputs > 4 or 1 < before.outputs == after.inputs
    return family(before.name) == family(after.name) and hidden and not fourier


class _Walk:
    def __init__(self, dense: list[Dense]) -> None:
        self._next = {before: after for before, after in pairwise(dense) if _linked(before, after)}
        self.entries = [layer for layer in dense if layer not in self._next.values()]
        self._count, self._steps_left = len(dense), 3000

    def extend(self, path: list[Dense]) -> Iterator[list[Dense]]:
        last, inputs = path[-1], path[0].inputs
        self._steps_left -= 1
        if self._steps_left < 0:
            return
        if last in self._next:
            if _follows(last, self._next[last], inputs):
                yield from self.extend([*path, self._next[last]])
            return
        features = len(path) > 2 and last.outputs > last.inputs  # beside the distance, as in NeuS
        named = len(path) > 2 and re.search("sdf|dist", last.name, re.I)  # and as wide as the rest
        heads = any(x.outputs == 1 and x.inputs == last.outputs for x in self.entries)
        if last.outputs <= _NARROW or features or len(path) == self._count or (named and not heads):
            yield path
        for entry in self.entries if last.outputs > 3 else ():
            # The input never rejoins at once; a table of latent codes can look as if it did.
            fits = _follows(last, entry, inputs) if path[1:] else last.outputs == entry.inputs
            if fits and entry not in path:
                yield from self.extend([*path, entry])


def _as_listed(layers: list[Layer]) -> list[list[Dense]]:
    """The file's own order, where names mislead: fc1, block1.fc1, block1.fc2, fc2."""
    dense = [x for x in layers if isinstance(x, Dense) and not UNWANTED.search(x.name)]
    fits = all(before.outputs == after.inputs > 1 for before, after in pairwise(dense))
    return [dense] if dense and fits and dense[-1].outputs <= _NARROW else []


def _with_skip_layer(dense: list[Dense]) -> list[list[Dense]]:
    """A layer that makes room for the input to rejoin may be kept apart, and runs in the middle."""
    apart = [x for x in dense[1:] if "skip" in x.name and x.outputs + dense[0].inputs == x.inputs]
    if len(apart) != 1:
        return []
    rest = [layer for layer in dense if layer not in apart]
    path = [*rest[: len(rest) // 2], *apart, *rest[len(rest) // 2 :]]
    return [path] if all(_follows(*pair, path[0].inputs) for pair in pairwise(path)) else []


def _cost(path: list[Dense], longest: int) -> float:
    names = [layer.name for layer in path]
    scopes = {family(name).rpartition(".")[0] for name in names}
    # A layer of features beside the head fits before it too, and belongs to the colour.
    lone = len(path) > 2 and family(names[-2]) != family(names[-3])
    return (
        0.3 * (1 - len(path) / longest)
        + 0.1 * (path[-1].outputs > 1)
        + 0.5 * (path[-1].outputs == 3)
        + 0.3 * bool(lone and _FEATURES.search(names[-2]))
        + 0.05 * len(scopes)
        + 0.3 * ("skip" in names[-2:][0] and path[-2:][0].outputs < path[-1].inputs)
        + 1.0 * any(map(UNWANTED.search, names))
        + 0.5 * bool(UNWANTED.search(".".join(names[-1].split(".")[-2:])))
        - 0.2 * bool(_WANTED.search(names[-1]))
    )


def _with_norms(path: list[Dense], layers: list[Layer]) -> list[tuple[Layer, ...]]:
    """The path with its norms put in, in each way that their names, order and widths allow."""

    def kinship(norm: Norm, others: list[Dense]) -> int:
        scope = norm.name.split(".")[:-1]
        return max(len(commonprefix([scope, other.name.split(".")[:-1]])) for other in others)

    dense = [layer for layer in layers if isinstance(layer, Dense)]
    norms = [x for x in _ordered(layers) if isinstance(x, Norm)]
    norms = [norm for norm in norms if kinship(norm, path) >= kinship(norm, dense)]
    if not norms:
        return [tuple(path)]

    def preceding(order: list[Layer]) -> list[Dense | None]:
        earlier = (
            [x for x in order[: order.index(norm)] if isinstance(x, Dense)] for norm in norms
        )
        return [found[-1] if found else None for found in earlier]

    hidden: list[Dense | None] = [*path[:-1]]
    numbered = {_numbers(layer.name): layer for layer in path[:-1]}
    by_number = [numbered.get(_numbers(norm.name)) for norm in norms]
    ways = [preceding(layers), by_number, hidden[-len(norms) :], hidden[: len(norms)]]
    if len(norms) == len(hidden):
        ways = [hidden]
    if {family(norm.name) for norm in norms} <= {family(layer.name) for layer in path}:
        ways = [preceding(_ordered(layers))]
    variants = []
    for owners in ways:
        if len(set(owners)) == len(norms) and all(
            norm.fits(owner.outputs if owner else path[0].inputs)
            for norm, owner in zip(norms, owners, strict=True)
        ):
            after = dict(zip(owners, norms, strict=True))
            steps = (step for layer in (None, *path) for step in (layer, after.get(layer)))
            variants.append(tuple(step for step in steps if step))
    return list(dict.fromkeys(variants))
