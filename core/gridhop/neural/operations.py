"""The mathematics of every non-linear step, written once for NumPy and torch.

Each function overwrites `x` and may use `w.spare`: fresh arrays would fall out of the cache.
Only calls that both libraries spell alike are used.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

Tensor = Any  # a NumPy array or a torch tensor


class Work(NamedTuple):
    """What an operation may use beside its operand."""

    xp: Any  # the module `numpy` or `torch`
    zero: Tensor  # of x's shape: NumPy compares with an array five times faster than with a scalar
    spare: Tensor  # of x's shape
    parameter: float
    axis: int = 0  # along which a point's features lie


def _relu(x: Tensor, w: Work) -> None:
    w.xp.maximum(x, w.zero, out=x)


def _leaky_relu(x: Tensor, w: Work) -> None:
    w.xp.multiply(x, w.parameter, out=w.spare)
    (w.xp.maximum if w.parameter <= 1 else w.xp.minimum)(x, w.spare, out=x)


def _elu(x: Tensor, w: Work) -> None:
    below = w.xp.minimum(x, w.zero, out=w.spare)
    w.xp.exp(below, out=below)
    below -= 1
    if w.parameter == 1:
        w.xp.maximum(x, below, out=x)
    else:
        below *= w.parameter
        _relu(x, w)
        x += below


def _softplus(x: Tensor, w: Work) -> None:
    # Past ±20 the result is x or 0 in float32; clipping avoids overflow and slow denormals.
    soft = w.xp.clip(x, -20.0, 20.0, out=w.spare)
    w.xp.exp(soft, out=soft)
    soft += 1
    w.xp.log(soft, out=soft)
    w.xp.maximum(x, soft, out=x)


def _sigmoid(x: Tensor, w: Work) -> None:
    x *= 0.5
    w.xp.tanh(x, out=x)
    x += 1
    x *= 0.5


def _erf(x: Tensor, w: Work) -> None:
    # NumPy has no erf. atanh(erf(x)) is nearly a polynomial; this fit errs by under 1e-6.
    w.xp.clip(x, -4.0, 4.0, out=x)
    square = x * x
    series = w.xp.multiply(square, _ERF[0], out=w.spare)
    for coefficient in _ERF[1:-1]:
        series += coefficient
        series *= square
    series += _ERF[-1]
    x *= series
    w.xp.tanh(x, out=x)


_ERF = (-2.85610259e-06, 6.83703412e-05, -0.000563092074, -0.000263879138, 0.10280357, 1.12837518)


def _normalize(x: Tensor, w: Work) -> None:
    x -= x.mean(w.axis, keepdims=True)
    w.xp.multiply(x, x, out=w.spare)
    x /= w.xp.sqrt(w.spare.mean(w.axis, keepdims=True) + w.parameter)


def _power(x: Tensor, w: Work) -> None:
    x **= w.parameter


def _gate(xp: Any, condition: Tensor, x: Tensor, out: Tensor) -> Tensor:
    return xp.add(xp.where(condition != 0, x, 0.0), 0.0, out=out)


def _comparison(name: str) -> Callable[[Any, Tensor, Tensor, Tensor], Tensor]:
    return lambda xp, a, b, out: xp.add(xp.where(getattr(a, name)(b), 1.0, 0.0), 0.0, out=out)


def _arithmetic(name: str) -> Callable[[Any, Tensor, Tensor, Tensor], Tensor]:
    return lambda xp, a, b, out: getattr(xp, name)(a, b, out=out)


def _library(name: str) -> Callable[[Tensor, Work], None]:
    def apply(x: Tensor, w: Work) -> None:
        getattr(w.xp, name)(x, out=x)

    return apply


# These names are stored in users' files: add to them, and never change one's meaning.
UNARY: dict[str, Callable[[Tensor, Work], None]] = {
    "relu": _relu,
    "leaky_relu": _leaky_relu,
    "elu": _elu,
    "softplus": _softplus,
    "sigmoid": _sigmoid,
    "erf": _erf,
    "normalize": _normalize,  # layer norm without its gain and bias; the parameter is ε
    "power": _power,
    **{name: _library(name) for name in ("sin", "tanh", "exp", "log", "sqrt", "abs", "sign")},
    **{name: _library(name) for name in ("floor", "round", "arctan")},
}
# Functions of (xp, a, b, out) that return `out`.
BINARY: dict[str, Callable[[Any, Tensor, Tensor, Tensor], Tensor]] = {
    **{name: _arithmetic(name) for name in ("add", "multiply", "divide", "minimum", "maximum")},
    "less": _comparison("__lt__"),  # 1 or 0
    "equal": _comparison("__eq__"),
    "gate": _gate,  # b where a is not 0, and elsewhere 0, even if b is NaN there
}
PARTIAL = ("divide", "exp", "log", "power", "sqrt")  # these can make NaN or infinity
