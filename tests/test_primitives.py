"""Philox against its published vectors, and the elementary functions against mpmath."""

import mpmath
import numba
import numpy as np
import pytest

from qtorch_kernels import elementary
from qtorch_kernels.lanes import cast, lanes, table_of
from qtorch_kernels.philox import Stream, draw

# Random123's known answers for Philox4x32-10: counter, key, output.
KNOWN = [
    ((0, 0, 0, 0), (0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
    ((0xFFFFFFFF,) * 4, (0xFFFFFFFF,) * 2, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
    (
        (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
        (0xA4093822, 0x299F31D0),
        (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
    ),
]


@numba.njit
def compiled_draw(seed, counter, out):
    words, table = (
        draw(Stream(seed, counter[3], counter[2]), cast(counter[0], np.uint32), counter[1]),
        table_of(out),
    )
    for k in range(4):
        table[k] = cast(words[k], table)


@pytest.mark.parametrize(("counter", "key", "expected"), KNOWN)
@pytest.mark.quick
def test_philox(counter, key, expected):
    seed, out = int(np.array(key, np.uint32).view(np.int64)[0]), np.zeros(4)
    compiled_draw(seed, counter, out)
    assert tuple(out) == expected


def apply(function, x):
    @numba.njit
    def loop(x, y):
        for tile in lanes(0, len(x)):
            table_of(y)[tile] = function(table_of(x)[tile])

    y = np.full_like(x, np.nan)
    loop(x, y)
    return y


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("name", "exact", "domain", "ulps"),
    [
        ("sinpi", mpmath.sinpi, (-50, 50), 3),
        ("cospi", mpmath.cospi, (-50, 50), 3),
        ("sinpi_squared", lambda x: mpmath.sinpi(x) ** 2, (-50, 50), 6),
        ("exp", mpmath.exp, (-80, 80), 2),
        ("exp_slight", mpmath.exp, (-0.1, 0.1), 2),
        ("expm1", mpmath.expm1, (-3, 3), 4),
        ("log", mpmath.log, (0, 1000), 3),
        ("log1p", mpmath.log1p, (-0.9, 10), 3),
    ],
)
def test_error_in_ulps(name, exact, domain, ulps, dtype):
    rng = np.random.default_rng(0)
    x = (
        rng.uniform(*domain, 1024) * np.where(np.arange(1024) % 2, 1, 10 ** rng.uniform(-6, 0, 1024))
    ).astype(dtype)
    with mpmath.workdps(40):
        wanted = [exact(mpmath.mpf(float(each))) for each in x]
        found = apply(getattr(elementary, name), x)
        errors = [
            abs(float(y) - w) / float(np.spacing(abs(dtype(w)))) for y, w in zip(found, wanted, strict=True)
        ]
    assert max(errors) <= ulps


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.quick
def test_special_values(dtype):
    x = np.resize(np.array([0, -1, np.inf, -np.inf, np.nan, 1e4, -1e4, np.finfo(dtype).tiny / 8], dtype), 32)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(apply(elementary.exp, x), np.exp(x), rtol=1e-6)
        np.testing.assert_allclose(apply(elementary.log, x), np.log(x), rtol=1e-6)
