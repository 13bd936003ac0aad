"""A modifier that roughens a shape's surface."""

import itertools
import math

import numpy as np

from gridhop.field.frame import Frame
from gridhop.field.joints import Joint
from gridhop.field.nodes import Fold, Leaf, Node, Step
from gridhop.field.ops import Value, sin
from gridhop.shapes.declare import margin, param, span
from gridhop.shapes.drags import along, on_box
from gridhop.shapes.shape import Lowering, Modifier, Primitive


class Noise(Modifier):
    """Roughen the surface with smooth lumps."""

    amplitude: float = margin(
        "The most that the surface moves", default=0.04, drag=along("x", start=on_box(1, 0, 0.5))
    )
    size: float = span("Distance from one lump to the next", default=0.3)
    seed: int = param("count", "Picks another pattern", default=0, minimum=0, maximum=100_000)

    def lower(self, inner: Lowering, frame: Frame) -> Node | None:
        node, lumps = inner(frame), Leaf(_Lumps(self.amplitude, self.size, self.seed), frame)
        step = Step(lumps, Joint("displace"), self.amplitude * frame.factor)
        return None if node is None else Fold((Step(node), step))


class _Lumps(Primitive, abstract=True):
    """Plane waves in unrelated directions, each with its phase bent by the one before."""

    amplitude: float = margin("The field's largest magnitude", default=0.0)
    size: float = span("The middle wavelength", default=1.0)
    seed: float = param("number", "Shifts the phases", default=0.0)

    def distance(self, x: Value, y: Value, z: Value) -> Value:
        k = 2 * math.pi / self.size
        total: Value = 0.0
        wave: Value = 0.0
        for i, (a, b, c) in enumerate(_WAVES):
            phase = math.pi * sin(self.seed * (1.7 + i) + 2.4 * i)
            wave = sin(x * (k * a) + y * (k * b) + phase + z * (k * c) + _BEND * wave)
            total += wave
        return total * (self.amplitude / len(_WAVES))

    def slope(self) -> float:
        return self.amplitude * 2 * math.pi / self.size * _STEEPEST


def _waves(count: int) -> list[list[float]]:
    """Directions on a golden spiral over a hemisphere, with wavelengths that never line up."""
    height = (np.arange(count) + 0.5) / count
    angle, ring = np.arange(count) * math.pi * (3 - math.sqrt(5)) + 0.5, np.sqrt(1 - height**2)
    lengths = 0.7 + 0.6 * (np.arange(count) * math.sqrt(2) % 1)
    return list(
        (np.stack([ring * np.cos(angle), ring * np.sin(angle), height]) * lengths).T.tolist()
    )


def _steepest(waves: list[list[float]]) -> float:
    """The gradient is linear in each wave's cosine, so it is steepest where all are ±1."""
    steepest = 0.0
    for cosines in itertools.product((1, -1), repeat=len(waves)):
        gradient = total = np.zeros(3)
        for cosine, wave in zip(cosines, waves, strict=True):
            gradient = cosine * (_BEND * gradient + wave)
            total = total + gradient
        steepest = max(steepest, float(np.linalg.norm(total)) / len(waves))
    return steepest


_BEND = 0.6
_WAVES = _waves(6)
_STEEPEST = _steepest(_WAVES)
