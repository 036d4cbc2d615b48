import mpmath
import numpy as np
import pytest

from qtorch_kernels import elementary
from qtorch_kernels.lanes import lanes, table_of
from support import jitted


def apply(function, x):
    @jitted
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
