"""Turns a curve's values into the real numbers, with independent noise, whose squares are summed."""

from functools import lru_cache

import numpy as np

from .arrays import Array

_PATTERNS_KEPT = 64  # of missing points, each with a matrix
_ASYMMETRY = 1e-6  # that a covariance which was computed in float32 may have


def is_covariance(matrix: Array) -> bool:
    """Whether it is symmetric and positive definite, which no table of deviations is by chance."""
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return bool(np.allclose(matrix, matrix.T, rtol=_ASYMMETRY, atol=_ASYMMETRY * abs(matrix).max()))


class Mixing:
    """Complex values become their real and then their imaginary parts.

    With a covariance C = L·Lᵀ of the points, values become L⁻¹ times them, whose noise is white.
    """

    def __init__(self, is_complex: bool, covariance: Array | None) -> None:
        self.is_complex = is_complex
        self.has_covariance = covariance is not None
        self.is_identity = not is_complex and covariance is None
        self._covariance = covariance
        self._whitener = lru_cache(_PATTERNS_KEPT)(self._make_whitener)

    def _make_whitener(self, pattern: bytes) -> Array:
        assert self._covariance is not None
        kept = np.frombuffer(pattern, bool)
        return np.linalg.inv(np.linalg.cholesky(self._covariance[np.ix_(kept, kept)])).T

    def __call__(self, values: Array, kept: Array) -> Array:
        """Both are (curves, points). What a point that is not kept becomes means nothing."""
        if self._covariance is not None:
            values = np.array(values)
            patterns, which = (
                np.unique(kept, axis=0, return_inverse=True) if not kept.all() else (kept[:1], None)
            )
            for number, pattern in enumerate(patterns):
                block = np.ix_(np.ones(len(kept), bool) if which is None else which == number, pattern)
                values[block] = values[block] @ self._whitener(pattern.tobytes())
        return np.concatenate([values.real, values.imag], 1) if self.is_complex else values
