"""The 27 nonlinear regressions of NIST's Statistical Reference Datasets, which are in the public domain."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from numpy import arctan, cos, exp, pi, sin


def ratio(top):
    return lambda x, *b: np.polyval(b[:top][::-1], x) / np.polyval((1, *b[top:])[::-1], x)


def seasons(x, b1, b2, b3, b4, b5, b6, b7, b8, b9):
    cycles = ((12, b2, b3), (b4, b5, b6), (b7, b8, b9))
    return b1 + sum(a * cos(2 * pi * x / period) + b * sin(2 * pi * x / period) for period, a, b in cycles)


def peaks(x, b1, b2, b3, b4, b5, b6, b7, b8):
    return b1 * exp(-b2 * x) + b3 * exp(-((x - b4) ** 2) / b5**2) + b6 * exp(-((x - b7) ** 2) / b8**2)


MODELS = {
    "Bennett5": lambda x, b1, b2, b3: b1 * (b2 + x) ** (-1 / b3),
    "BoxBOD Misra1a": lambda x, b1, b2: b1 * (1 - exp(-b2 * x)),
    "Chwirut1 Chwirut2": lambda x, b1, b2, b3: exp(-b1 * x) / (b2 + b3 * x),
    "DanWood": lambda x, b1, b2: b1 * x**b2,
    "ENSO": seasons,
    "Eckerle4": lambda x, b1, b2, b3: b1 / b2 * exp(-0.5 * ((x - b3) / b2) ** 2),
    "Gauss1 Gauss2 Gauss3": peaks,
    "Hahn1 Thurber": ratio(4),
    "Kirby2": ratio(3),
    "Lanczos1 Lanczos2 Lanczos3": lambda x, *b: sum(b[k] * exp(-b[k + 1] * x) for k in (0, 2, 4)),
    "MGH09": lambda x, b1, b2, b3, b4: b1 * (x**2 + x * b2) / (x**2 + x * b3 + b4),
    "MGH10": lambda x, b1, b2, b3: b1 * exp(b2 / (x + b3)),
    "MGH17": lambda x, b1, b2, b3, b4, b5: b1 + b2 * exp(-x * b4) + b3 * exp(-x * b5),
    "Misra1b": lambda x, b1, b2: b1 * (1 - (1 + b2 * x / 2) ** -2),
    "Misra1c": lambda x, b1, b2: b1 * (1 - (1 + 2 * b2 * x) ** -0.5),
    "Misra1d": lambda x, b1, b2: b1 * b2 * x / (1 + b2 * x),
    "Nelson": lambda x, b1, b2, b3: b1 - b2 * x[0] * exp(-b3 * x[1]),
    "Rat42": lambda x, b1, b2, b3: b1 / (1 + exp(b2 - b3 * x)),
    "Rat43": lambda x, b1, b2, b3, b4: b1 / (1 + exp(b2 - b3 * x)) ** (1 / b4),
    "Roszman1": lambda x, b1, b2, b3, b4: b1 - b2 * x - arctan(b3 / (x - b4)) / pi,
}


def _regression(name, model, numbers):
    """Its box is ±10 times the larger start, or the positive half where starts and solution are positive."""
    found = SimpleNamespace(model=model, **{key: np.array(each) for key, each in numbers.items()})
    found.y, high = np.log(found.y) if name == "Nelson" else found.y, 10 * abs(found.starts).max(0)
    found.box = np.where((found.starts > 0).all(0) & (found.params > 0), 0, -high), high
    return found


_NUMBERS = json.loads((Path(__file__).parent.parent / "data" / "nist.json").read_text())
REGRESSIONS = {
    name: _regression(name, model, _NUMBERS[name])
    for names, model in MODELS.items()
    for name in names.split()
}


def is_solved(regression, fit):
    """Lanczos1's certified sum is at the level of rounding, which the second term allows for."""
    return bool(fit.residual <= regression.squares * (1 + 1e-4) + 1e-28 * (regression.y**2).sum())
