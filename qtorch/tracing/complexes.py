"""Complex arithmetic in terms of real arithmetic, so that a graph holds only real operations.

A part is a symbol, or the plain 0 where it is known to vanish. Such zeros drop out of every formula, so a
real operand costs no more than it must, and an infinity does not meet one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

_LARGEST_WHOLE_POWER = 16  # that becomes products


class Parts(NamedTuple):
    real: Any
    imag: Any


def is_zero(part: object) -> bool:
    return type(part) is int and part == 0


def _sum(a: Any, b: Any) -> Any:
    return b if is_zero(a) else a if is_zero(b) else a + b


def _product(a: Any, b: Any) -> Any:
    return 0 if is_zero(a) or is_zero(b) else a * b


def _scaled(z: Parts, factor: object) -> Parts:
    return Parts(_product(z.real, factor), _product(z.imag, factor))


def _add(z: Parts, w: Parts) -> Parts:
    return Parts(_sum(z.real, w.real), _sum(z.imag, w.imag))


def _negative(z: Parts) -> Parts:
    return Parts(-z.real, -z.imag)


def _multiply(z: Parts, w: Parts) -> Parts:
    real = _sum(_product(z.real, w.real), -_product(z.imag, w.imag))
    return Parts(real, _sum(_product(z.real, w.imag), _product(z.imag, w.real)))


def _absolute(z: Parts) -> Any:
    return abs(z.real) if is_zero(z.imag) else np.hypot(z.real, z.imag)


def _reciprocal(z: Parts) -> Parts:
    """Scaled twice by 1/|z|, since |z|² may leave the range of the dtype."""
    if is_zero(z.imag):
        return Parts(1 / z.real, 0)
    inverse = 1 / _absolute(z)
    return _scaled(_scaled(Parts(z.real, -z.imag), inverse), inverse)


def _angle(z: Parts) -> Any:
    return np.arctan2(z.imag, z.real)


def _polar(length: object, angle: Any) -> Parts:
    return Parts(length, 0) if is_zero(angle) else _scaled(Parts(np.cos(angle), np.sin(angle)), length)


def _exp(z: Parts) -> Parts:
    return _polar(np.exp(z.real), z.imag)


def _log(z: Parts) -> Parts:
    return Parts(np.log(_absolute(z)), _angle(z))


def _sqrt(z: Parts) -> Parts:
    return _polar(np.sqrt(_absolute(z)), 0.5 * _angle(z))


def _power(z: Parts, w: Parts) -> Parts:
    if not is_zero(w.imag):
        return _exp(_multiply(w, _log(z)))
    n = 0 if is_zero(w.real) else w.real.literal
    if n is None or n % 1 or abs(n) > _LARGEST_WHOLE_POWER:
        return _polar(_absolute(z) ** w.real, w.real * _angle(z))
    base = _reciprocal(z) if n < 0 else z
    found = Parts(1, 0)
    for _ in range(int(abs(n))):
        found = _multiply(found, base)
    return found


def _sinh(z: Parts) -> Parts:
    return Parts(np.sinh(z.real) * np.cos(z.imag), np.cosh(z.real) * np.sin(z.imag))


def _cosh(z: Parts) -> Parts:
    return Parts(np.cosh(z.real) * np.cos(z.imag), np.sinh(z.real) * np.sin(z.imag))


def _tanh(z: Parts) -> Parts:
    """Kahan's form, with t = tanh x and τ = tan y: (t·(1 + τ²) + iτ·(1 − t²)) / (1 + t²τ²)."""
    t = np.tanh(z.real)
    tau = np.tan(z.imag)
    return _scaled(Parts(t * (1 + tau * tau), tau * (1 - t * t)), 1 / (1 + (t * tau) ** 2))


def _times_i(z: Parts) -> Parts:
    return Parts(-z.imag, z.real)


def _wofz(z: Parts) -> Parts:
    graph = next(part.graph for part in z if hasattr(part, "graph"))
    x = graph.of(z.real)
    return Parts(x.through("wofz_real", z.imag), x.through("wofz_imag", z.imag))


# By the names of the real operations. Each gives `Parts`, or a real symbol.
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "positive": lambda z: z,
    "negative": _negative,
    "add": _add,
    "subtract": lambda z, w: _add(z, _negative(w)),
    "multiply": _multiply,
    "divide": lambda z, w: _multiply(z, _reciprocal(w)),
    "reciprocal": _reciprocal,
    "square": lambda z: _multiply(z, z),
    "power": _power,
    "sqrt": _sqrt,
    "exp": _exp,
    "log": _log,
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": _tanh,
    "sin": lambda z: _negative(_times_i(_sinh(_times_i(z)))),
    "cos": lambda z: _cosh(_times_i(z)),
    "absolute": _absolute,
}
# These have no real operation, so they take a real operand this way too.
OWN_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "real": lambda z: z.real,
    "imag": lambda z: z.imag,
    "angle": _angle,
    "wofz": _wofz,
    **dict.fromkeys(("conj", "conjugate"), lambda z: Parts(z.real, -z.imag)),
}
