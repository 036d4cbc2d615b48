"""Counter-based random numbers: Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011).

The key is the seed and the counter is (individual, draw, generation, run), so no number depends on
how the work was split, and there is no generator state to save.
"""

from typing import Any, NamedTuple

import numpy as np

from .lanes import Index, Mask, Real, Word, cast, device_function, is_single

ROUNDS = 10
MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
LOW_WORD = 0xFFFFFFFF


class Stream(NamedTuple):
    """The random numbers of one generation of one run."""

    seed: int
    run: int
    generation: int


@device_function
def draw(stream: Stream, individual: Index, number: int) -> tuple[Word, Word, Word, Word]:
    """Four independent 32-bit words."""
    # The words ride in 64-bit lanes, whose upper halves are ignored: SIMD then needs no shuffles.
    a = cast(cast(individual, np.uint32), np.uint64)
    b, c, d = cast(number, a), cast(stream.generation, a), cast(stream.run, a)
    first_key, second_key = stream.seed & LOW_WORD, (stream.seed >> 32) & LOW_WORD
    for _ in range(ROUNDS):
        p, q = (a & LOW_WORD) * MULTIPLIERS[0], (c & LOW_WORD) * MULTIPLIERS[1]
        a, b, c, d = (q >> 32) ^ b ^ first_key, q, (p >> 32) ^ d ^ second_key, p
        first_key += KEY_STEPS[0]
        second_key += KEY_STEPS[1]
    return cast(a, np.uint32), cast(b, np.uint32), cast(c, np.uint32), cast(d, np.uint32)


@device_function
def unit(word: Word, like: Any) -> Real:
    """Uniform in [0, 1), from as many bits as the type holds exactly, up to 31."""
    if is_single(like):
        return cast(cast(word >> 8, np.int32), like) * 2.0**-24
    return cast(cast(word >> 1, np.int32), like) * 2.0**-31


@device_function
def below(word: Word, count: int | Index) -> Index:
    """Uniform in 0..count − 1."""
    wide = cast(word, np.uint64)
    return cast((wide * cast(cast(count, np.uint32), wide)) >> 32, np.int32)


@device_function
def odds(probability: Real) -> Word:
    """A probability in the form that `toss` takes: a count out of 2¹⁶."""
    return cast(cast(probability * 65536.0 + 0.5, np.int32), np.uint32)


@device_function
def toss(word: Word, chance: Word) -> tuple[Mask, Mask]:
    """Two independent events from one word."""
    return (word & 0xFFFF) < chance, (word >> 16) < chance
