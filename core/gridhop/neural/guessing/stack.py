"""A chain of layers whose file gives the weights, but not all that happens between them."""

import math
import re
from itertools import pairwise

import numpy as np

from gridhop.errors import GridhopError
from gridhop.neural import overrides
from gridhop.neural.activations import Activation
from gridhop.neural.body import Body, Choice, Question
from gridhop.neural.builder import Features
from gridhop.neural.guessing.chains import Chain, family
from gridhop.neural.guessing.hints import Hints
from gridhop.neural.layers import Dense, Layer, Norm

_ACTIVATIONS = {"relu": 0.0, "softplus:100": 0.02, "leaky_relu": 0.015, "leaky_relu:0.2": 0.02}
_ACTIVATIONS |= {"elu": 0.02, "tanh": 0.02, "gelu": 0.02, "silu": 0.02, "softplus": 0.02}
_ACTIVATIONS |= {"leaky_relu:0.1": 0.04, "leaky_relu:0.3": 0.04, "softplus:10": 0.04}
_ACTIVATIONS |= {f"softplus:{beta}": 0.05 for beta in (5, 20, 30, 50)}
_ACTIVATIONS |= {"sigmoid": 0.05, "selu": 0.05, "mish": 0.05}
_SKIPS = {"hidden,input": 0.0, "hidden,input/sqrt2": 0.001}
_SKIPS |= {"input,hidden": 0.002, "input,hidden/sqrt2": 0.01}
_USUAL_OMEGAS = {30: 0.0, 60: 0.02, 1: 0.02, 10: 0.02, 15: 0.025, 20: 0.025, 5: 0.025}
_OMEGAS = {omega: 0.08 if omega % 5 else 0.04 for omega in (*range(1, 51), *range(55, 125, 5))}
_OMEGAS |= {64: 0.05, 128: 0.05, 150: 0.05, 200: 0.05, 256: 0.05} | _USUAL_OMEGAS
_UNMENTIONED = 0.3  # the cost of going against a hint
SINE = "sine@"  # followed by the frequencies: one answer to the search, two facts to the user


def body(chain: Chain, hints: Hints, given: Choice) -> Body:
    dense = [layer for layer in chain.layers if isinstance(layer, Dense)]
    if not dense:
        raise GridhopError("`layers` names no dense layer")
    between, final = _listed_activations(dense, hints)
    questions = {}
    if len(dense) > 1:
        questions["activation"] = _activation(dense, between, hints, given)
    rejoins = [after for before, after in pairwise(dense) if after.inputs != before.outputs]
    if rejoins:
        questions["skip"] = _skip(dense[0], rejoins[0], hints)
    norms = [layer for layer in chain.layers[1:] if isinstance(layer, Norm)]
    if norms:
        questions["norm"] = _norm_place(chain.layers, norms[0])
    questions["final"] = final or _final(hints, questions.get("activation"))
    widths = " → ".join(str(w) for w in (dense[0].inputs, *(layer.outputs for layer in dense)))
    extras = [*dict.fromkeys(norm.kind for norm in norms)]
    extras += [f"skip into {layer.name}" for layer in rejoins[:3]]
    return Body(
        dense[0].inputs,
        dense[-1].outputs,
        sum(layer.weight.size for layer in dense),
        lambda entry, choice: _run(chain.layers, entry, choice),
        ", ".join([f"layers {widths}", *extras]),
        questions,
        frozenset(name for layer in chain.layers for name in layer.tensors),
        chain.cost,
        _looks_trained(dense),
        np.linalg.norm(dense[0].weight.astype(np.float64), axis=0),
    )


def _looks_trained(dense: list[Dense]) -> bool:
    """Whether some layer stretches a direction further than a random matrix of its size would."""
    matrices = [x.weight.astype(np.float32) for x in dense if min(x.weight.shape) >= 16]
    for matrix in matrices:
        direction = matrix[np.abs(matrix).sum(1).argmax()]
        for _ in range(12):
            direction = matrix @ (direction / np.linalg.norm(direction)) @ matrix
        chance = np.sqrt(np.mean(matrix**2)) * np.sqrt(matrix.shape).sum()
        if np.sqrt(np.linalg.norm(direction)) > 1.1 * chance:
            return True
    return not matrices


def _run(layers: tuple[Layer, ...], entry: Features, choice: Choice) -> Features:
    count = sum(isinstance(layer, Dense) for layer in layers)
    waiting = _each_activation(choice.get("activation", "none"), count - 1)
    x, owed = entry, None  # an activation waits for the norm that may stand before it
    for layer in layers:
        if owed and (isinstance(layer, Dense) or choice["norm"] == "after"):
            x, owed = owed(x), None
        if isinstance(layer, Dense):
            x = x if layer.inputs == len(x) else _rejoined(x, layer, entry, choice)
            owed = waiting.pop(0) if waiting else None
        x = layer(x)
    return x


def _rejoined(x: Features, layer: Dense, entry: Features, choice: Choice) -> Features:
    extras = (entry, x.builder.point, x.builder.latent)
    extra = next((part for part in extras if len(x) + len(part) == layer.inputs), None)
    if extra is None:
        raise GridhopError(
            f"the layers do not fit together: '{layer.name}' takes {layer.inputs} values "
            f"and is given {len(x)}"
        )
    order, _, divided = choice["skip"].partition("/")
    joined = x.builder.join([x, extra] if order == "hidden,input" else [extra, x])
    return joined.scaled(math.sqrt(0.5) if divided else 1.0)


def _each_activation(text: str, count: int) -> list[Activation]:
    if text.startswith(SINE):
        omegas = overrides.numbers("omega", text.removeprefix(SINE), (1, 2, count))
        return [Activation("sine", omega) for omega in (omegas + omegas[-1:] * count)[:count]]
    activations = [Activation.parse(word) for word in text.split(",")]
    if len(activations) not in (1, count):
        raise GridhopError(f"give one activation, or one for each of the {count} hidden layers")
    return (activations * count)[:count]


def _activation(dense: list[Dense], listed: str | None, hints: Hints, given: Choice) -> Question:
    wanted = given.get("activation", "sine" if "omega" in given else "")
    sine = bool(wanted) and "," not in wanted and Activation.parse(wanted) == Activation("sine")
    if "omega" in given:
        if not sine:
            raise GridhopError(f"omega belongs to the activation 'sine', not to '{wanted}'")
        return Question({SINE + overrides.show(*overrides.numbers("omega", given["omega"])): 0.0})
    if wanted and not (sine and ":" not in wanted):
        return Question({wanted: 0.0})
    if listed and not sine:
        return Question.stated(listed)
    costs = {} if sine else dict(_ACTIVATIONS)
    last = dense[-1].weight[0]
    # IGR's initialisation, which goes with softplus:100, leaves the last weights all alike.
    if not sine and len(last) >= 16 and last.mean() > 2.5 * last.std():
        costs = {text: cost + 0.01 for text, cost in costs.items()} | {"softplus:100": 0.0}
    costs |= _sines(dense, every=sine)
    mentioned = hints.activations()
    if omega := hints.omega():
        mentioned[SINE + overrides.show(*dict.fromkeys(omega))] = True
    kinds = {re.split("[:@]", text)[0] for text in mentioned}
    for text in costs if kinds else ():
        akin = re.split("[:@]", text)[0] in kinds
        costs[text] += 0 if text in mentioned else 0.03 if akin else _UNMENTIONED
    read = [text for text, certain in mentioned.items() if certain and (not sine or SINE in text)]
    return Question(costs | dict.fromkeys(read, 0.0), frozenset(read))


def _sines(dense: list[Dense], every: bool) -> dict[str, float]:
    """Frequencies that keep the signal's size from layer to layer, as a trained SIREN's do."""
    inner = dense[1:-1]
    gain = np.median([x.weight.std() * math.sqrt(x.inputs / 2) for x in inner]) if inner else None
    costs: dict[str, float] = {}
    for first, cost in _OMEGAS.items():
        for later, extra in ((first, 0.0), (1, 0.01), (30, 0.02)) if inner else ((first, 0.0),):
            if gain is None or 0.15 < gain * later < 5 or (every and later == first):
                costs.setdefault(
                    SINE + overrides.show(*dict.fromkeys((first, later))), cost + extra
                )
    unusual = 0.02 + 0.05 * (dense[0].inputs > 3)
    return {text: cost + unusual for text, cost in costs.items()}


def _listed_activations(dense: list[Dense], hints: Hints) -> tuple[str | None, Question | None]:
    """The activations between and after the layers, if the file lists its steps in order."""
    modules = hints.contents.modules
    names = list(modules)
    if not all(layer.name in modules for layer in dense):
        return None, None
    places = [names.index(layer.name) for layer in dense]
    gaps = []
    for layer, (start, stop) in zip(dense, pairwise([*places, len(names)]), strict=True):
        steps = [name for name in names[start + 1 : stop] if family(name) == family(layer.name)]
        gaps.append([found for name in steps if (found := hints.activation_of(modules[name]))])
    owners = (modules.get(layer.name.rpartition(".")[0]) for layer in dense)
    known = re.compile(r"Linear|Sequential|Dropout|Identity|Flatten|\w+Norm\w*")
    plain = all(owner and owner.kind == "Sequential" for owner in owners) and all(
        known.fullmatch(module.kind) or hints.activation_of(module)
        for module in list(modules.values())[places[0] :]
    )
    texts = [str(gap[0][0]) if len(gap) == 1 and gap[0][1] else None for gap in gaps]
    texts = [text if gap or not plain else "none" for text, gap in zip(texts, gaps, strict=True)]
    *between, final = texts
    if not all(between):
        return None, None
    listed = ",".join(map(str, between[:1] if len(set(between)) == 1 else between))
    return listed, Question.stated(final or "none") if final or not gaps[-1] else None


def _skip(first: Dense, rejoining: Dense, hints: Hints) -> Question:
    """Both layers tend to weigh each feature of the input alike, which betrays where it is."""
    extra, costs = first.inputs, dict(_SKIPS)
    if hints.is_deepsdf:
        costs = dict.fromkeys(costs, _UNMENTIONED) | {"hidden,input": 0.0}
        return Question(costs, frozenset(["hidden,input"]))
    if re.search(r"(^|\.)lin\d+$", rejoining.name):  # as DeepSDF, IGR and their heirs name it
        costs = {text: cost + 0.02 * text.startswith("input") for text, cost in costs.items()}
    if 12 < extra < rejoining.inputs:
        own, later = (np.linalg.norm(layer.weight, axis=0) for layer in (first, rejoining))
        ahead, behind = (np.corrcoef(own, part)[0, 1] for part in (later[:extra], later[-extra:]))
        for text in costs:
            lead = ahead - behind if text.startswith("hidden") else behind - ahead
            costs[text] += 0.05 * bool(lead > 0.4)
    return Question(costs)


def _norm_place(layers: tuple[Layer, ...], norm: Norm) -> Question:
    owner = layers[layers.index(norm) - 1]
    numbers = [re.search(r"(?:^|\.)(\d{1,9})$", layer.name) for layer in (owner, norm)]
    if family(owner.name) != family(norm.name) or not numbers[0] or not numbers[1]:
        return Question({"before": 0.0, "after": 0.02})
    if int(numbers[1][1]) - int(numbers[0][1]) == 1:  # in a Sequential, with no room between
        return Question.stated("before")
    return Question({"after": 0.0, "before": 0.1})


def _final(hints: Hints, activation: Question | None) -> Question:
    """A final tanh moves no surface, so only a hint can show it. A SIREN may end in a sine."""
    # The forks of DeepSDF that added a setting for the dimension also dropped its tanh.
    original = hints.is_deepsdf and not hints.values("geom_dimension")
    if original or any(name.split(".")[-1] == "th" for name in hints.contents.modules):
        return Question({"tanh": 0.0})
    siren = activation is not None and f"{SINE}30" in activation.costs
    return Question({"none": 0.0} | ({"sine:30": 0.02} if siren else {}))
