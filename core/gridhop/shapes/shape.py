"""What every shape has: a place, a look, modifiers, and a way to join the shapes before it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from gridhop import memory
from gridhop.arrays import Array, Corners, Vector
from gridhop.errors import GridhopError
from gridhop.field.field import Field, sample_anywhere
from gridhop.field.frame import Frame
from gridhop.field.joints import PROFILES, Joint
from gridhop.field.memo import Memo
from gridhop.field.nodes import Fold, Leaf, Node, Step, blended, bounding_box, fold
from gridhop.field.ops import Value, hypot, maximum, minimum
from gridhop.field.tighten import tighten
from gridhop.shapes import rotation as rotations
from gridhop.shapes.declare import Declared, Param, margin, param, span
from gridhop.shapes.drags import along, on_box
from gridhop.shapes.values import corners, rgb, table
from gridhop.steps import finish

MAX_DEPTH = 100  # of groups and modifiers within one another
MAX_SHAPES = 200_000  # once arrays and tubes are spelled out
_MANY = 1000  # shapes: the memory of fewer is not worth counting
_LEAF_BYTES = 4000  # measured on a long tube, with its frames and its rows of the field's tables

SHAPES: dict[str, type["Shape"]] = {}
MODIFIERS: dict[str, type["Modifier"]] = {}

Lowering = Callable[[Frame], Node | None]

RELIEFS = ("emboss", "engrave", "groove")  # the operations that have a depth

_JOINING: dict[str, Any] = {
    "operation": "union",
    "blend": 0.0,
    "profile": "smooth",
    "depth": 0.03,
    "width": 0.04,
}
_ZERO, _ONE = (0.0, 0.0, 0.0), (1.0, 1.0, 1.0)


class Appearance(NamedTuple):
    """What a shape hands down to the parts that state none of their own."""

    color: Vector | None = None
    material: str = ""


def _all_of(base: str) -> Callable[[Any], tuple[Any, ...]]:
    def convert(items: Any) -> tuple[Any, ...]:
        if not isinstance(items, list | tuple):
            raise GridhopError(f"must be a list, not {items!r:.60}")
        for kind in set(map(type, items)):
            if not issubclass(kind, Shape if base == "shapes" else Modifier):
                raise GridhopError(f"must be {base}, not {kind.__name__}")
        return tuple(items)

    return convert


class Modifier(Declared, kw_only=True):
    """A change to a shape or a group."""

    space: str = param(
        "choice",
        "Act in the shape's own space, or in its parent's, after the shape is placed there",
        default="local",
        choices=("local", "parent"),
    )
    muted: bool = param("flag", "Leave this modifier out", default=False)

    def __init_subclass__(cls, abstract: bool = False) -> None:
        super().__init_subclass__()
        if not abstract:
            MODIFIERS[cls.kind] = cls

    def copies(self) -> int:
        return 1

    def lower(self, inner: Lowering, frame: Frame) -> Node | None:
        raise NotImplementedError


class Shape(Declared, kw_only=True):
    """An immutable solid. Its field is negative inside.

    In order: its own form is cut to `bounds`, changed by local modifiers, scaled, rotated, moved,
    and changed by the modifiers in its parent's space.
    """

    name: str = param("text", "A name of your choice", default="")
    location: Vector = param("length", "Position in the parent", default=_ZERO, size=3)
    rotation: Vector = param("angle", "Turns about x, then y, then z", default=_ZERO, size=3)
    scaling: Vector = param("number", "Scale along each axis", default=_ONE, size=3, nonzero=True)
    operation: str = param(
        "choice",
        "What this does to the shapes before it in its group",
        default="union",
        choices=("union", "subtract", "intersect", "paint", *RELIEFS),
    )
    blend: float = margin(
        "Size of the blend with the shapes before it",
        default=0.0,
        drag=along("-x", start=on_box(-1, 0, 0)),
    )
    profile: str = param("choice", "Form of the blend", default="smooth", choices=tuple(PROFILES))
    depth: float = span(
        "How far an embossing rises, or an engraving or a groove sinks",
        default=_JOINING["depth"],
        drag=along("-z", start=on_box(0, 0, -1)),
    )
    width: float = span(
        "Width of a groove", default=_JOINING["width"], drag=along("-y", 0.5, on_box(0, -1, 0))
    )
    color: Vector | None = param(
        "color", "Colour; without one, that of the group", default=None, convert=rgb
    )
    material: str = param(
        "text", "Name of the material of its faces; without one, that of the group", default=""
    )
    bounds: Corners | None = param(
        "box", "Cut the shape to this box, in its own space", default=None, convert=corners
    )
    modifiers: tuple[Modifier, ...] = param(
        "data", "Changes, applied in order", default=(), convert=_all_of("modifiers")
    )
    muted: bool = param("flag", "Leave this shape out", default=False)

    def __init_subclass__(cls, abstract: bool = False) -> None:
        super().__init_subclass__()
        if not abstract:
            SHAPES[cls.kind] = cls

    def __call__(self, points: Any) -> Array:
        """The field at (n, 3) points, as (n,)."""
        return sample_anywhere(self._field, as_points(points))

    def __or__(self, other: "Shape") -> "Shape":
        return combine("union", (self, other))

    def __and__(self, other: "Shape") -> "Shape":
        return combine("intersect", (self, other))

    def __sub__(self, other: "Shape") -> "Shape":
        return combine("subtract", (self, other))

    def __getstate__(self) -> dict[str, Any]:
        return {p.name: getattr(self, p.name) for p in self.params()}  # not the caches

    def translate(self, offset: Any) -> "Shape":
        offset = _argument("translate", Param("length", "", size=3), offset)
        shape = self._movable()
        return replace(shape, location=tuple(np.add(shape.location, offset).tolist()))

    def rotate(self, degrees: float, axis: Any = "z") -> "Shape":
        """Turn about the origin, around "x", "y", "z" or any vector."""
        degrees = _argument("rotate: degrees", Param("angle", ""), degrees)
        if isinstance(axis, str):
            name = _argument("rotate: axis", Param("choice", "", choices=tuple("xyz")), axis)
            axis = np.eye(3)["xyz".index(name)]
        axis = np.array(_argument("rotate: axis", Param("number", "", size=3), axis))
        if not axis.any():
            raise GridhopError("rotate: axis must have a direction, not be (0, 0, 0)")
        turn, shape = rotations.about(axis / np.linalg.norm(axis), degrees), self._movable()
        angles = rotations.to_euler(turn @ rotations.from_euler(shape.rotation))
        return replace(shape, rotation=angles, location=tuple((turn @ shape.location).tolist()))

    def scale(self, factor: Any) -> "Shape":
        """Scale about the origin, by one number or by three. A negative one mirrors."""
        factor = _argument("scale", Param("number", "", size=3, nonzero=True), factor)
        shape = self._movable(wrap=len(set(factor)) > 1 and self.rotation != _ZERO)
        location, scaling = np.multiply([shape.location, shape.scaling], factor).tolist()
        return replace(shape, location=location, scaling=scaling)

    def transform(self, matrix: Any) -> "Shape":
        """Apply a 4 × 4 affine matrix, shear included."""
        try:
            rows = table(matrix, 4, "4 rows of 4 numbers")
        except GridhopError as error:
            raise GridhopError(f"transform: matrix {error}") from None
        if len(rows) != 4 or rows[3].tolist() != [0, 0, 0, 1]:
            raise GridhopError("transform: matrix must have 4 rows, the last being 0, 0, 0, 1")
        after, scaling, before = np.linalg.svd(rows[:3, :3])
        if scaling[2] <= 1e-12 * scaling[0]:
            raise GridhopError("transform: matrix flattens the shape (a zero scale)")
        flip_after, flip_before = np.sign(np.linalg.det([after, before]))
        turned = self._wrapped(rotation=rotations.to_euler(before * flip_before))
        return turned._wrapped(
            scaling=scaling * flip_after * flip_before,
            rotation=rotations.to_euler(after * flip_after),
            location=rows[:3, 3],
        )

    def modify(self, *modifiers: Modifier) -> Self:
        """Apply modifiers to the shape as it now stands, about the origin."""
        checked = _argument(
            "modify: arguments", Param("", "", convert=_all_of("modifiers")), modifiers
        )
        placed = (self.location, self.rotation, self.scaling) != (_ZERO, _ZERO, _ONE)
        space = "parent" if placed or self._has_outer_modifiers() else "local"
        added = tuple(replace(modifier, space=space) for modifier in checked)
        return replace(self, modifiers=self.modifiers + added)

    def paint(self, color: Any = ..., *, material: Any = ...) -> Self:
        """Give a colour, a material or both to every part that has none of its own."""
        given = {"color": color, "material": material}
        return replace(self, **{name: value for name, value in given.items() if value is not ...})

    def bounding_box(self) -> Array:
        """(2, 3): corners of a box that holds the solid. Infinite sides where it has no end."""
        root = lower_root(self) or Fold(())
        return finish(tighten(root, bounding_box(root), every_side=True))

    @property
    def label(self) -> str:
        return f"{self.kind} '{self.name}'" if self.name else self.kind

    @cached_property
    def _field(self) -> Field | None:
        root = lower_root(self)
        return None if root is None else Field(root)

    def _has_outer_modifiers(self) -> bool:
        return any(modifier.space == "parent" for modifier in self.modifiers)

    def _movable(self, wrap: bool = False) -> "Shape":
        """The shape in a form whose placement is the last thing that happens to it."""
        return self._wrapped() if wrap or self._has_outer_modifiers() else self

    def _wrapped(self, **placement: Any) -> "Shape":
        joining = {name: getattr(self, name) for name in (*_JOINING, "muted")}
        inner = replace(self, **_JOINING, muted=False)
        return Group((inner,), **joining, **placement)

    def lower(self, frame: Frame, look: Appearance) -> Node | None:
        """The shape as leaves and folds, or None if it holds nothing."""
        if self.color or self.material:
            look = Appearance(self.color or look.color, self.material or look.material)
        inner: Lowering = partial(self._lower_bounded, look=look)
        for space in ("local", "parent"):
            for modifier in self.modifiers:
                if modifier.space == space and not modifier.muted:
                    inner = partial(modifier.lower, inner)
            if space == "local":
                inner = partial(self._lower_placed, inner)
        return inner(frame)

    def _lower_placed(self, inner: Lowering, frame: Frame) -> Node | None:
        turn = None if self.rotation == _ZERO else self._turn
        scale = None if self.scaling == _ONE else self.scaling
        if turn is None and scale is None and self.location == _ZERO:
            return inner(frame)
        return inner(frame.placed(self.location, turn, scale))

    @cached_property
    def _turn(self) -> Array:
        return rotations.from_euler(self.rotation)

    def _lower_bounded(self, frame: Frame, look: Appearance) -> Node | None:
        node, bounds = self.lower_form(frame, look), self.own_bounds()
        if node is None or bounds is None:
            return node
        box = np.array(bounds)
        cutter = Leaf(_Window(box[1] - box[0]), frame.placed(box.mean(axis=0)))
        steps = (blended(node, "union", 0, ""), blended(cutter, "intersect", 0, ""))
        return Fold(
            steps, frame.carry(box) if frame.affine.is_aligned and not frame.outer else None
        )

    def own_bounds(self) -> Corners | None:
        return self.bounds

    def lower_form(self, frame: Frame, look: Appearance) -> Node | None:
        raise NotImplementedError

    def leaf_count(self) -> int:
        """How many leaves `lower_form` makes."""
        return 1


class Primitive(Shape, abstract=True):
    """A shape that is one piece of mathematics."""

    trusted: ClassVar[bool] = True  # False where the slope is someone's claim, or an estimate

    def distance(self, x: Value, y: Value, z: Value) -> Value:
        """The field, written in `gridhop.field.ops`. Numeric parameters are symbols in here."""
        raise NotImplementedError

    def hull(self) -> tuple[Vector, float]:
        """Half the sides of a centred box, and a ball to swell it by, that hold the solid."""
        raise NotImplementedError

    def slope(self) -> float | None:
        """The steepest that the field gets. None if unknown: intervals then bound it."""
        return 1.0

    def exact(self) -> bool:
        """Whether the field is the true distance, inside and outside."""
        return False

    def convex(self) -> bool:
        """Whether the field is, as the distance to a convex solid is. That tightens its bounds."""
        return False

    def girth(self) -> float:
        """Its least thickness, bar its edges, if known. Stout shapes hide no thin parts."""
        return 0.0

    def extent(self, level: float) -> tuple[Array, float]:
        """A box, and a ball to swell it by, outside which the field is above `level`."""
        (x, y, z), radius = self.hull()
        return np.array([[-x, -y, -z], [x, y, z]]), radius + level

    def lower_form(self, frame: Frame, look: Appearance) -> Node | None:
        return Leaf(self, frame, *look)


def corner_distance(*beyond: Value) -> Value:
    """The distance to a corner, from how far the point is beyond each of its square faces."""
    return hypot(*(maximum(d, 0) for d in beyond)) + minimum(maximum(*beyond), 0)


class _Window(Primitive, abstract=True):
    size: Vector = span("Side lengths", default=_ONE, size=3)

    def distance(self, x: Value, y: Value, z: Value) -> Value:
        return corner_distance(*(abs(p) - s / 2 for p, s in zip((x, y, z), self.size, strict=True)))

    def convex(self) -> bool:
        return True

    def hull(self) -> tuple[Vector, float]:
        return (self.size[0] / 2, self.size[1] / 2, self.size[2] / 2), 0


class _Constant(Primitive, abstract=True):
    value: float = param("length", "The field everywhere")

    def distance(self, x: Value, y: Value, z: Value) -> Value:
        return self.value

    def convex(self) -> bool:
        return True

    def slope(self) -> float:
        return 0.0


def constant(value: float, frame: Frame) -> Leaf:
    """A field that is this length of the frame everywhere."""
    return Leaf(_Constant(value), frame)


class Group(Shape):
    """Shapes joined in order, each by its own operation. Cuts stay within the group."""

    children: tuple[Shape, ...] = param(
        "data", "The shapes, in order", default=(), convert=_all_of("shapes")
    )

    def lower_form(self, frame: Frame, look: Appearance) -> Node | None:
        steps = frame.recall(self.children, look, partial(_lower_child, look))
        return fold(list(filter(None, steps)))


def _lower_child(look: Appearance, frame: Frame, child: Shape) -> Step | None:
    # A cut with no look of its own leaves that of what it cuts into.
    inherited = look if child.operation == "union" else Appearance()
    node = None if child.muted else child.lower(frame, inherited)
    return None if node is None else _step(child, node, frame)


def _step(shape: Shape, node: Node, frame: Frame) -> Step:
    """How a shape, lowered to this node, joins those before it in a group with this frame."""
    op = shape.operation
    if op == "groove":  # an engraving by the shape's surface, made as thick as the groove is wide
        grown = Step(
            constant(-shape.width / 2, frame), Joint("displace"), shape.width / 2 * frame.factor
        )
        hollowed = Step(constant(-shape.width, frame), Joint("hollow"))
        op, node = "engrave", Fold((Step(Fold((Step(node), grown))), hollowed))
    step = blended(node, op, shape.blend * frame.factor, shape.profile)
    return Step(node, step.joint, step.size, shape.depth * frame.factor) if op in RELIEFS else step


def joining_params(operation: str) -> list[Param]:
    """The parameters of every shape that this operation makes use of."""
    unused = {"depth": operation not in RELIEFS, "width": operation != "groove"}
    return [p for p in Shape.params() if p.name in _JOINING and not unused.get(p.name)]


def _measure(shape: Shape, above: int) -> tuple[int, int]:
    """How many leaves a shape makes, and how deep it nests. It is kept, as edits share subtrees."""
    own = 1 + len(shape.modifiers)
    count, depth = vars(shape).get("_measured", (None, own))
    if above + depth > MAX_DEPTH:
        raise GridhopError(f"groups and modifiers nest over {MAX_DEPTH} deep; flatten the model")
    if count is None:
        children = shape.children if isinstance(shape, Group) and not shape.muted else ()
        parts = [vars(child).get("_measured") or _measure(child, above + own) for child in children]
        counts, depths = zip((0, 0), *parts, strict=True)
        count = 0 if shape.muted else sum(counts) or shape.leaf_count()
        for modifier in shape.modifiers:
            count *= 1 if modifier.muted else modifier.copies()
        vars(shape)["_measured"] = count, depth + max(depths)
        return _measure(shape, above)
    return count, depth


def lower_root(shape: Shape, memo: Memo | None = None) -> Node | None:
    """Lower a whole model, once it is known to be within the limits."""
    count, _ = _measure(shape, 0)
    if count > MAX_SHAPES:
        raise GridhopError(
            f"the model has over {MAX_SHAPES:,} shapes once its arrays and tubes are spelled out; "
            "lower their counts, or split the model"
        )
    if count > _MANY:
        advice = "lower the counts of its arrays, or simplify its tubes"
        memory.check(count * _LEAF_BYTES, f"the model's {count:,} shapes", advice)
    return None if shape.muted else shape.lower(Frame(memo=memo), Appearance())


def combine(op: str, shapes: tuple[Any, ...], **joining: Any) -> Shape:
    """Join each later shape to the first, with this blend, profile, depth and width."""
    if not shapes:
        raise GridhopError(f"{op} needs at least one shape")
    first, *rest = _argument(f"{op}: arguments", Param("", "", convert=_all_of("shapes")), shapes)
    joining = _JOINING | joining | {"operation": op}
    Group(**joining)  # checks them even if there is only one shape
    if type(first) is Group and list(first.changed()) == ["children"]:
        head = first.children  # so that a long chain of | stays flat
    else:
        head = (first if first.operation == "union" else replace(first, operation="union"),)
    return Group((*head, *(replace(s, **joining) for s in rest)))


def as_points(points: Any) -> Array:
    array = np.asarray(points)
    if array.ndim != 2 or array.shape[1] != 3 or array.dtype.kind not in "iuf":
        raise GridhopError(f"points must be an (n, 3) array of numbers, not {array.shape}")
    return array if array.dtype == np.float32 else array.astype(float)


def _argument(name: str, declared: Param, value: Any) -> Any:
    try:
        return declared.clean(value)
    except GridhopError as error:
        raise GridhopError(f"{name} {error}") from None
