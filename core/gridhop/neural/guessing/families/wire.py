"""WIRE: each layer is a wave under a Gaussian, in real or in complex numbers."""

import math
import re
from itertools import product

import numpy as np

from gridhop.errors import GridhopError
from gridhop.neural import overrides
from gridhop.neural.body import Body, Choice, Question
from gridhop.neural.builder import Features
from gridhop.neural.containers.contents import Array
from gridhop.neural.guessing.families.recipe import Family
from gridhop.neural.guessing.hints import Hints

_FIRST = r"^(.*?)0\.(freqs|freq_scale|linear)\.weight$"


def _body(hints: Hints, given: Choice) -> Body:
    tensors = hints.contents.tensors
    scope, kind = re.findall(_FIRST, "\n".join(tensors), re.M)[0]
    count = next(n for n in range(len(tensors) + 1) if f"{scope}{n}.{kind}.weight" not in tensors)

    def dense(name: str, x: Features) -> Features:
        """Complex features are their real parts, then their imaginary ones."""
        weight, bias = tensors[f"{scope}{name}.weight"], tensors.get(f"{scope}{name}.bias")
        if kind != "linear":
            return x.linear(weight, bias)
        matrix = np.block([[weight.real, -weight.imag], [weight.imag, weight.real]])
        both: Array | None = None if bias is None else np.concatenate([bias.real, bias.imag])
        return x.linear(matrix[:, : len(x)] if weight.dtype.kind == "f" else matrix, both)

    def gabor(n: int, x: Features, omega: float, scale: float) -> Features:
        if kind == "freqs":
            phase, decay = dense(f"{n}.freqs", x), _square(dense(f"{n}.scale", x).scaled(scale))
            return _wave(phase, omega, math.pi / 2).combine("multiply", _fall(decay))
        phase, other = _halves(dense(f"{n}.{kind}", x))
        if kind == "freq_scale":
            decay = _square(other).scaled(scale)
            return _wave(phase, omega, math.pi / 2).combine("multiply", _fall(decay))
        decay, parts = other.scaled(omega), [phase, other]
        if f"{scope}{n}.scale_orth.weight" in tensors:
            parts += _halves(dense(f"{n}.scale_orth", x))
        for part in parts:
            decay = decay.combine("add", _square(part.scaled(scale)))
        size = _fall(decay)
        waves = (_wave(phase, omega, shift) for shift in (math.pi / 2, 0))
        return x.builder.join([wave.combine("multiply", size) for wave in waves])

    def run(entry: Features, choice: Choice) -> Features:
        first, later, scale = _numbers(choice["activation"])
        x = entry
        for n in range(count):
            x = gabor(n, x, later if n else first, scale)
        return dense(str(count), x).take(range(outputs))

    used = {k: t for k, t in tensors.items() if re.match(rf"{re.escape(scope)}\d+\.", k)}
    outputs = len(tensors[f"{scope}{count}.weight"])
    return Body(
        tensors[f"{scope}0.{kind}.weight"].shape[1],
        outputs,
        sum(tensor.size for tensor in used.values()) * (4 if kind == "linear" else 1),
        run,
        f"{count} Gabor layers",
        {"activation": _activation(hints, given)},
        frozenset(used),
    )


def _halves(x: Features) -> tuple[Features, Features]:
    return x.take(range(len(x) // 2)), x.take(range(len(x) // 2, len(x)))


def _square(x: Features) -> Features:
    return x.combine("multiply", x)


def _fall(x: Features) -> Features:
    return x.scaled(-1).apply("exp")


def _wave(x: Features, omega: float, shift: float) -> Features:
    return x.scaled(omega).shifted(shift).apply("sin")


def _numbers(text: str) -> list[float]:
    if not text.startswith("gabor:") or text.count(":") != 3:
        raise GridhopError(
            f"this is a WIRE network, whose activation is like gabor:20:20:10 (the first layer's "
            f"frequency, the others', and the Gaussian's scale), not '{text[:40]}'"
        )
    return overrides.numbers("activation", text[6:].replace(":", ","), (3,))


def _activation(hints: Hints, given: Choice) -> Question:
    def text(*numbers: float) -> str:
        return "gabor:" + overrides.show(*numbers).replace(",", ":")

    if "activation" in given:
        return Question({text(*_numbers(given["activation"])): 0.0})
    omega, scales = hints.omega(), hints.numbers(r"(wire|gabor)_scale|scale_0|sigma_?0")
    if omega and scales:
        return Question.stated(text(*omega, scales[0]))
    usual = [pair for first in (10, 20, 30, 18, 5) for pair in ((first, first), (first, 1))]
    options = product([omega] if omega else usual, scales[:1] or (10, 6, 5, 20, 40))
    return Question({text(*pair, scale): 0.001 * n for n, (pair, scale) in enumerate(options)})


FAMILIES = tuple(
    Family("WIRE", marks, {"latent_order": "last"}, wiring=_body)
    for marks in (
        (r"0\.freqs\.weight ", r"0\.scale\.weight "),
        (r"0\.freq_scale\.weight ",),
        (r"0\.linear\.weight ", r"0\.scale_0 "),
    )
)
