"""Parameters, declared once beside a shape's mathematics.

The same declarations check arguments and feed the scene format, the Blender panel and the docs.
"""

import dataclasses
import math
import re
from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import cache, cached_property
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Self, dataclass_transform

import numpy as np

from gridhop.errors import GridhopError, suggest
from gridhop.field.ops import Value
from gridhop.shapes.drags import Drag

LARGEST = 1e12  # of any number: single precision can still square it
REQUIRED = ...  # in place of a default


@dataclasses.dataclass(frozen=True)
class Param:
    """`unit` is length, angle (degrees), number, count, flag, choice, text, color, box or data."""

    unit: str
    help: str
    default: Any = REQUIRED
    name: str = ""
    size: int = 1  # 3 for a vector, which may be given as one number for all three
    minimum: float = -LARGEST
    maximum: float = LARGEST
    nonzero: bool = False
    choices: tuple[str, ...] = ()
    convert: Callable[[Any], Any] | None = None  # checks data, and makes it hashable
    rare: bool = False  # at its default it is a plain number in the mathematics, which may skip it
    drag: Drag | None = None  # where its handle is in a viewport

    @property
    def is_numeric(self) -> bool:
        return self.unit in ("length", "angle", "number")

    def clean(self, value: Any) -> Any:
        """The value in its one stored form. The error's text continues the parameter's name."""
        if value is None and self.default is None:
            return None
        if self.convert:
            return self.convert(value)
        if self.unit == "choice":
            if isinstance(value, str) and value.lower() in self.choices:
                return value.lower()
            raise GridhopError(f"cannot be {value!r}; {suggest(value, self.choices)}")
        if self.unit in ("flag", "text"):
            if not isinstance(value, str if self.unit == "text" else (bool, np.bool_)):
                wanted = "text" if self.unit == "text" else "true or false"
                raise GridhopError(f"must be {wanted}, not {value!r:.60}")
            return value if self.unit == "text" else bool(value)
        if self.size == 1:
            return self._number(value)
        parts: Any = value.tolist() if isinstance(value, np.ndarray) else value
        parts = [parts] * self.size if isinstance(parts, Real) else parts
        ordered = hasattr(parts, "__getitem__") and not isinstance(parts, str | Mapping)
        if not ordered or len(parts) != self.size:  # Blender's vectors are no `Sequence`
            raise GridhopError(f"must be {self.size} numbers, not {value!r:.60}")
        return tuple(map(self._number, parts))

    def _number(self, value: Any) -> float:
        kind = type(value)
        if kind is not float and (kind is bool or not issubclass(kind, Real)):
            raise GridhopError(f"must be a number, not {value!r:.60}")
        if not self.minimum <= value <= self.maximum or (self.nonzero and value == 0):
            raise GridhopError(f"must {self._range(value)}, not {value!s:.30}")
        if self.unit != "count":
            return float(value)
        if value != int(value):
            raise GridhopError(f"must be a whole number, not {value}")
        return int(value)

    def _range(self, value: Any) -> str:
        if value != value or value in (math.inf, -math.inf):
            return "be finite"
        if value > self.maximum:
            return f"be at most {self.maximum:g}"
        if self.nonzero and self.minimum >= 0:
            return "be greater than 0"
        return "differ from 0" if self.nonzero and not value else f"be at least {self.minimum:g}"


def param(unit: str, help: str, *, default: Any = REQUIRED, **limits: Any) -> Any:
    metadata = {"param": Param(unit, help, default, **limits)}
    if default is REQUIRED:
        return dataclasses.field(metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


def span(help: str, *, default: Any, size: int = 1, drag: Drag | None = None) -> Any:
    """A length greater than zero."""
    return param("length", help, default=default, size=size, minimum=0, nonzero=True, drag=drag)


def margin(help: str, *, default: Any, size: int = 1, drag: Drag | None = None) -> Any:
    """A length that may be zero."""
    return param("length", help, default=default, size=size, minimum=0, drag=drag)


class KindSignature(NamedTuple):
    kind: type["Declared"]
    fixed: tuple[tuple[str, Hashable], ...]

    def bind(self, numbers: Iterator[Value]) -> Any:
        stand_in = object.__new__(self.kind)
        vars(stand_in).update(self.fixed)
        for p in self.kind.own_params():
            if p.name not in vars(stand_in):
                values = tuple(next(numbers) for _ in range(p.size))
                vars(stand_in)[p.name] = values if p.size > 1 else values[0]
        return stand_in


@dataclass_transform(frozen_default=True, field_specifiers=(param, span, margin))
class Declared:
    """A frozen dataclass whose fields are `param`s, checked when it is made."""

    kind: ClassVar[str]  # the class's name in snake case

    def __init_subclass__(cls, kw_only: bool = False) -> None:
        cls.kind = re.sub(r"(?<=.)(?=[A-Z])", "_", cls.__name__).lower()
        dataclasses.dataclass(frozen=True, kw_only=kw_only, repr=False)(cls)

    def __post_init__(self) -> None:
        values = vars(self)
        for p in self.params():
            if values[p.name] is not p.default:
                try:
                    values[p.name] = p.clean(values[p.name])
                except GridhopError as error:
                    raise GridhopError(f"{self.label}: {p.name} {error}") from None

    @classmethod
    def unchecked(cls, **values: Any) -> Self:
        """For lowering's own values, by the thousand. Those left out keep their defaults."""
        item = object.__new__(cls)
        vars(item).update(values)
        return item

    def __repr__(self) -> str:
        return f"{self.kind}({', '.join(f'{k}={v!r}' for k, v in self.changed().items())})"

    @property
    def label(self) -> str:
        return self.kind

    def changed(self) -> dict[str, Any]:
        """The parameters that differ from their defaults."""
        values = vars(self)
        given = (p for p in self.params() if values.get(p.name, p.default) != p.default)
        return {p.name: values[p.name] for p in given}

    @classmethod
    @cache
    def params(cls) -> tuple[Param, ...]:
        """The kind's own parameters, then those that every shape, or every modifier, has."""
        fields = sorted(dataclasses.fields(cls), key=lambda f: bool(f.kw_only))  # type: ignore[arg-type]
        return tuple(dataclasses.replace(f.metadata["param"], name=f.name) for f in fields)

    @classmethod
    @cache
    def own_params(cls) -> tuple[Param, ...]:
        return cls.params()[: sum(not f.kw_only for f in dataclasses.fields(cls))]  # type: ignore[arg-type]

    def _is_traced(self, p: Param) -> bool:
        return p.is_numeric and not (p.rare and getattr(self, p.name) == p.default)

    @cached_property
    def signature(self) -> KindSignature:
        fixed = [p.name for p in self.own_params() if not self._is_traced(p)]
        return KindSignature(type(self), tuple((name, getattr(self, name)) for name in fixed))

    @cached_property
    def numbers(self) -> tuple[float, ...]:
        found: list[float] = []
        for p in self.own_params():
            if self._is_traced(p):
                found += getattr(self, p.name) if p.size > 1 else [getattr(self, p.name)]
        return tuple(found)
