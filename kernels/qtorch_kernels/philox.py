"""Counter-based random numbers: Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011).

The key is the seed and the counter is (individual, draw, generation, run), so no number depends on
how the work was split, and there is no generator state to save.
"""

from typing import NamedTuple

import numpy as np

from .elementary import cospi, log_normal, sinpi
from .lanes import (
    Index,
    Mask,
    Real,
    Reals,
    Word,
    afresh,
    cast,
    device_function,
    is_single,
    mixed,
    sqrt,
    wide_product,
)

ROUNDS = 10
MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
LOW_WORD = 0xFFFFFFFF


class Stream(NamedTuple):
    """The random numbers of one generation of one run."""

    seed: int
    run: int
    generation: int  # or the step, where a generation takes several


class _Counter(NamedTuple):
    """Words as `wide_product` takes them."""

    a: Word
    b: Word
    c: Word
    d: Word
    first_key: int
    second_key: int


@device_function
def _round(s: _Counter) -> _Counter:
    upper_p, p = wide_product(s.a, MULTIPLIERS[0])
    upper_q, q = wide_product(s.c, MULTIPLIERS[1])
    a = mixed(upper_q, s.b, s.first_key)
    c = mixed(upper_p, s.d, s.second_key)
    return _Counter(a, q, c, p, s.first_key + KEY_STEPS[0], s.second_key + KEY_STEPS[1])


@device_function
def _five_rounds(s: _Counter) -> _Counter:
    return _round(_round(_round(_round(_round(s)))))  # LLVM does not unroll a loop over them


@device_function
def draw(stream: Stream, individual: Index, number: int) -> tuple[Word, Word, Word, Word]:
    """Four independent 32-bit words."""
    a = cast(cast(individual, np.uint32), np.uint64)
    seed = stream.seed
    b = cast(number, a)
    c = cast(stream.generation, a)
    d = cast(stream.run, a)
    counter = _Counter(a, b, c, d, afresh(seed & LOW_WORD), afresh(seed >> 32 & LOW_WORD))
    s = _five_rounds(_five_rounds(counter))
    return cast(s.a, np.uint32), cast(s.b, np.uint32), cast(s.c, np.uint32), cast(s.d, np.uint32)


@device_function
def unit(word: Word, like: Real | Reals) -> Real:
    """Uniform in [0, 1), from as many bits as the type holds exactly, up to 31."""
    if is_single(like):
        return cast(cast(word >> 8, np.int32), like) * 2.0**-24
    return cast(cast(word >> 1, np.int32), like) * 2.0**-31


@device_function
def normals(first: Word, second: Word, like: Real | Reals) -> tuple[Real, Real]:
    """Two independent standard normal numbers (Box and Muller)."""
    radius = sqrt(abs(2.0 * log_normal(1.0 - unit(first, like))))
    turn = 2.0 * unit(second, like)
    return radius * cospi(turn), radius * sinpi(turn)


@device_function
def below(word: Word, count: int | Index) -> Index:
    """Uniform in 0..count − 1."""
    wide = cast(word, np.uint64)
    return cast(wide_product(wide, cast(cast(count, np.uint32), wide))[0], np.int32)


@device_function
def odds(probability: Real) -> Index:
    """A probability in the form that `toss` takes: a count out of 2¹⁶."""
    return cast(probability * 65536.0 + 0.5, np.int32)


@device_function
def toss(word: Word, chance: Index) -> tuple[Mask, Mask]:
    """Two independent events from one word."""
    lower_half = cast(word & 0xFFFF, chance)  # signed, since AVX2 compares nothing else
    upper_half = cast(word >> 16, chance)
    return lower_half < chance, upper_half < chance
