import numpy as np

X = np.linspace(0, 4, 21)
BOX = [0, 0, -1], [10, 5, 2]


def decay(x, size, rate, level):
    return size * np.exp(-rate * x) + level


def stubborn(x, size, rate, level):
    """The same, in a form that cannot be compiled."""
    return np.real_if_close(size * np.exp(-rate * x)) + level


def simulated(count, noise=0.05, model=decay, x=X, ends=([2, 0.5, 0], [5, 2, 1])):
    random = np.random.default_rng(0)
    truths = random.uniform(*ends, (count, len(ends[0])))
    clean = model(x, *truths.T[..., None])
    return clean + noise * random.normal(size=clean.shape), truths


def same(a, b, rows=slice(None)):
    names = ("params", "covariance", "residual", "nfev", "status")
    return all(np.array_equal(getattr(a, name), getattr(b, name)[rows], equal_nan=True) for name in names)
