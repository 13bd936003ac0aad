"""What is open between a chain's layers, and what its weights and names say about that."""

import math
import re
from itertools import pairwise

import numpy as np

from gridhop.errors import GridhopError
from gridhop.neural import overrides
from gridhop.neural.activations import Activation
from gridhop.neural.body import Body, Choice, Question
from gridhop.neural.builder import Features
from gridhop.neural.guessing import stack, statistics
from gridhop.neural.guessing.chains import Chain, family
from gridhop.neural.guessing.hints import Hints
from gridhop.neural.guessing.stack import SINE
from gridhop.neural.layers import Dense, Layer, Norm

_ACTIVATIONS = {"relu": 0.0, "softplus:100": 0.035, "leaky_relu": 0.02, "leaky_relu:0.2": 0.03}
_ACTIVATIONS |= {"elu": 0.035, "tanh": 0.035, "gelu": 0.035, "silu": 0.035, "softplus": 0.035}
_ACTIVATIONS |= {"leaky_relu:0.1": 0.05, "leaky_relu:0.3": 0.06, "softplus:10": 0.06}
_ACTIVATIONS |= {f"softplus:{beta}": 0.08 for beta in (5, 20, 30, 50)}
_ACTIVATIONS |= {"sigmoid": 0.07, "selu": 0.07, "mish": 0.07}
_SKIPS = {"hidden,input": 0.0, "hidden,input/sqrt2": 0.001}
_SKIPS |= {"input,hidden": 0.002, "input,hidden/sqrt2": 0.01}
_USUAL_OMEGAS = {30: 0.0, 60: 0.02, 1: 0.02, 10: 0.02, 15: 0.025, 20: 0.025, 5: 0.025}
_OMEGAS = {omega: 0.08 if omega % 5 else 0.04 for omega in (*range(1, 51), *range(55, 125, 5))}
_OMEGAS |= {64: 0.05, 128: 0.05, 150: 0.05, 200: 0.05, 256: 0.05} | _USUAL_OMEGAS
_UNMENTIONED = 0.3  # the cost of going against a hint
_DAMPED = 0.2  # a smaller gain needs a large frequency to make up for it
_BLOCK = re.compile(r"res(?!t)|block", re.I)


def body(chain: Chain, hints: Hints, given: Choice) -> Body:
    dense = [layer for layer in chain.layers if isinstance(layer, Dense)]
    if not dense:
        raise GridhopError("`layers` names no dense layer")
    between, final = _listed_activations(dense, hints)
    slopes = _learned_slopes(dense, hints)
    if slopes and not between:
        learned = (hints.contents.tensors[name].item() for name in slopes)
        between = ",".join(str(Activation("leaky_relu", slope)) for slope in learned)
    questions = {}
    if len(dense) > 1:
        questions["activation"] = _activation(dense, between, hints, given)
    rejoins = [(a, b) for a, b in pairwise(dense) if b.inputs != a.outputs]
    if rejoins:
        questions["skip"] = _skip(dense[0], rejoins[0][1], _began_as_sphere(dense))
    if residual := _residual(dense, hints, given):
        questions["residual"] = residual
    norms = [layer for layer in chain.layers[1:] if isinstance(layer, Norm)]
    if norms:
        questions["norm"] = _norm_place(chain.layers, norms[0])
        statistics.weigh(chain.layers, questions)
    questions["final"] = final or _final(hints, questions.get("activation"))
    widths = " → ".join(str(w) for w in (dense[0].inputs, *(layer.outputs for layer in dense)))
    extras = [*dict.fromkeys(norm.kind for norm in norms)]
    extras += [f"skip into {layer.name}" for _, layer in rejoins[:3]]

    def run(entry: Features, choice: Choice) -> Features:
        point, latent = entry.builder.point, entry.builder.latent
        start = len(latent) * choice.get("latent_order", "").startswith("first")
        encoded = entry.take(range(start, start + len(entry) - len(latent))) if rejoins else entry
        point = point.scaled(float(choice.get("scale", 1)))
        return stack.run(chain.layers, stack.Inputs(entry, encoded, point, latent), choice)

    return Body(
        dense[0].inputs,
        dense[-1].outputs,
        sum(layer.weight.size for layer in dense),
        run,
        ", ".join([f"layers {widths}", *extras]),
        questions,
        frozenset([*slopes, *(name for layer in chain.layers for name in layer.tensors)]),
        chain.cost,
        _looks_trained(dense),
        emphasis=np.linalg.norm(dense[0].weight.astype(np.float64), axis=0),
        rejoining=rejoins[0][1].inputs - rejoins[0][0].outputs if rejoins else 0,
        sampled=statistics.sampled_box(chain.layers),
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
    if not sine and _began_as_sphere(dense):
        costs = {text: cost + 0.03 for text, cost in costs.items()} | {"softplus:100": 0.0}
    gain = _gain(dense)
    if gain is not None and gain < _DAMPED:
        costs = {text: cost + 0.05 for text, cost in costs.items()}
    costs |= _sines(dense, every=sine)
    mentioned = hints.activations()
    if omega := hints.omega():
        mentioned[SINE + overrides.show(*dict.fromkeys(omega))] = True
    kinds = {re.split("[:@]", text)[0] for text in mentioned}
    for text in costs if kinds else ():
        akin = re.split("[:@]", text)[0] in kinds
        costs[text] += 0 if text in mentioned else 0.03 if akin else _UNMENTIONED
    read = [text for text, certain in mentioned.items() if certain and (not sine or SINE in text)]
    hinted = frozenset(text for text in mentioned if text in costs or text in read)
    return Question(costs | dict.fromkeys(sorted(hinted), 0.0), frozenset(read), hinted)


def _sines(dense: list[Dense], every: bool) -> dict[str, float]:
    """Frequencies that keep the signal's size from layer to layer, as a trained SIREN's do."""
    inner, gain = dense[1:-1], _gain(dense)
    costs: dict[str, float] = {}
    for first, cost in _OMEGAS.items():
        for later, extra in ((first, 0.0), (1, 0.01), (30, 0.05)) if inner else ((first, 0.0),):
            if gain is None or 0.15 < gain * later < 5 or (every and later == first):
                # SIREN's weights start at a gain of 1 / frequency, and training only grows them.
                shrunk = 0.1 * bool(gain and gain < _DAMPED and gain * later < 0.85)
                text = SINE + overrides.show(*dict.fromkeys((first, later)))
                costs.setdefault(text, cost + extra + shrunk)
    damped = gain is not None and gain < _DAMPED
    unusual = 0.0 if damped else 0.035 + 0.05 * (dense[0].inputs > 3)
    return {text: cost + unusual for text, cost in costs.items()}


def _gain(dense: list[Dense]) -> float | None:
    """How much the hidden layers' weights grow a signal."""
    gains = [x.weight.std() * math.sqrt(x.inputs / 2) for x in dense[1:-1]]
    return float(np.median(gains)) if gains else None


def _began_as_sphere(dense: list[Dense]) -> bool:
    """IGR's initialisation, which goes with softplus:100, leaves the last weights positive."""
    last = dense[-1].weight[0]
    heir = re.search(r"(^|\.)lin\d+$", dense[-1].name)  # a shallow network's may be so by chance
    return len(last) >= 16 and bool(last.mean() > (1 if heir else 2.5) * last.std())


def _learned_slopes(dense: list[Dense], hints: Hints) -> list[str]:
    """PReLU's slopes, by name, if each hidden layer has one."""
    tensors = hints.contents.tensors
    names = [name for name, t in tensors.items() if name.endswith(".weight") and t.shape == (1,)]
    return names if len(names) in (len(dense) - 1, 1) and len(dense) > 1 else []


def _residual(dense: list[Dense], hints: Hints, given: Choice) -> Question | None:
    """Blocks leave no trace in the widths; only names and the field can show them."""
    if "residual" in given:
        text = given["residual"].replace(" ", "").lower()
        size = stack.parse_residual(text)[0]
        if size and not stack.blocks(dense, size):
            raise GridhopError(f"no {size} hidden layers in a row end as wide as they start")
        return Question({text: 0.0})
    modules = hints.contents.modules
    owners = [modules.get(layer.name.rpartition(".")[0]) for layer in dense]
    if all(owner and owner is owners[0] and owner.kind == "Sequential" for owner in owners):
        return None
    named = stack.named_blocks(dense)
    words = [x.name for x in dense[1:-1]] + [module.kind for module in modules.values()]
    costs = {"none": 0.03 if named else 0.0}
    for size in {1, 2, *map(len, named)}:
        cost = 0.0 if named and len(named[0]) == size else 0.1
        cost -= 0.06 * bool(cost and not named and any(map(_BLOCK.search, words)))
        if stack.blocks(dense, size):
            costs |= {f"{size}:{join}": cost + 0.002 * n for n, join in enumerate(stack.JOINS)}
    return Question(costs) if len(costs) > 1 else None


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


def _skip(first: Dense, rejoining: Dense, sphere: bool) -> Question:
    """Both layers tend to weigh each feature of the input alike, which betrays where it is."""
    extra, costs = first.inputs, dict(_SKIPS)
    if re.search(r"(^|\.)lin\d+$", rejoining.name):  # as DeepSDF, IGR and their heirs name it
        costs = {text: cost + 0.02 * text.startswith("input") for text, cost in costs.items()}
    elif not sphere:  # dividing by √2 belongs to IGR's initialisation
        costs = {text: cost + 0.06 * text.endswith("sqrt2") for text, cost in costs.items()}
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
    if any(hints.numbers("use_tanh")) or any(
        f".{n}".endswith(".th") for n in hints.contents.modules
    ):
        return Question({"tanh": 0.0}, hinted=frozenset(["tanh"]))
    siren = activation is not None and f"{SINE}30" in activation.costs
    return Question({"none": 0.0} | ({"sine:30": 0.03} if siren else {}))
