"""What does the arithmetic. Meshing is written in NumPy, and is handed anything that is faster."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

from gridhop.field.evaluator import Evaluator
from gridhop.field.table import Function

F = TypeVar("F", bound=Callable[..., Any])


@dataclass(frozen=True)
class Backend:
    name: str = "numpy"
    evaluator: Callable[[], Evaluator] = Evaluator
    threads: int = 1
    # By function or class: its faster twin. For the class of a function that a tape calls, what
    # makes the twin of one.
    twins: Mapping[Any, Any] = field(default_factory=dict)
    on_device: bool = False  # then functions are called with tensors

    def fastest(self, function: F) -> F:
        return cast(F, self.twins.get(function, function))

    def bind(self, function: Function) -> Function:
        make = self.twins.get(type(function))
        return make(function) if make else function
