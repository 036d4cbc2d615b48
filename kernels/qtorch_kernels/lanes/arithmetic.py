"""Choice, types and exact functions of lane values. Python's operators work on them too."""

from typing import Any

from .values import Index, Mask, Real, Reals


def where(condition: Mask | bool, chosen: Real | Index, otherwise: Real | Index) -> Any:
    """Choose in each lane. At least one alternative must be a lane value."""


def tally(count: Index, condition: Mask) -> Any:
    """One more in the lanes where it holds. On AVX-512 that is one instruction, and `where` makes two."""


def minimum(left: Real | Index, right: Real | Index) -> Any:
    """The smaller value, or `right` if either is NaN."""


def maximum(left: Real | Index, right: Real | Index) -> Any:
    """The larger value, or `right` if either is NaN."""


def clip(x: Real | Index, low: Real | Index, high: Real | Index) -> Any:
    """NaN goes to the lower bound. Neither bound may be NaN."""


def cast(value: Real | Index, like: Real | Reals) -> Any:
    """`value` in each lane, as a NumPy type or as the type of another lane value or view.

    Reals become integers by truncation; masks become 0 or 1.
    """


def sqrt(x: Real) -> Real:
    """The square root."""


def floor(x: Real) -> Real:
    """The largest whole number that is not above x."""


def rint(x: Real) -> Real:
    """The nearest whole number, halves to even."""


def fused_multiply_add(a: Real | Index, b: Real | Index, c: Real) -> Real:
    """a·b + c, rounded once where the hardware can."""


def is_single(like: Real | Reals) -> bool:
    """Whether a lane value or view is float32. The branch not taken is compiled away."""


def epsilon(like: Real | Reals) -> Real:
    """The gap between 1 and the next number of this type."""


def tiniest(like: Real | Reals) -> Real:
    """The smallest positive normal number of this type."""


def two_to(n: Real) -> Real:
    """2ⁿ for a whole n in the range of normal numbers."""


def split_exponent(x: Real) -> tuple[Real, Real]:
    """(m, e) with x = m·2ᵉ and √½ ≤ m < √2, for a positive normal x. Any other x ≥ 0 gives finite ones."""


def copysign(size: Real, sign: Real) -> Real:
    """The size of the first, with the sign bit of the second."""


def next_after(x: Real, up: Mask) -> Real:
    """The neighbour of a finite x that is further from 0 where `up`, and elsewhere nearer."""
