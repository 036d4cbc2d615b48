"""What a fit is given and keeps for each curve. A symmetric matrix is its lower triangle, row by row."""

from typing import NamedTuple

from ..lanes import Fields, Ints, Layout, Reals, Rows

# A round screens candidates, opens a descent at the best, and descends. The last step measures the best fit.
FINISHED, SCREEN, OPEN, DESCEND, MEASURE = range(5)
SQUARES, SOFT_L1, HUBER, CAUCHY, ARCTAN, POISSON = range(6)
STRETCH = 16  # points that the model is evaluated on at a time


class Extents(NamedTuple):
    stride: int  # curves in a task
    parameters: int
    pairs: int  # entries of a symmetric matrix
    points: int  # padded to a multiple of four
    weights: int  # as many, or none
    inputs: int  # numbers that the model reads of each curve
    scratch: int = 0  # rows that a model of whole curves works in


def _rows(extents: Extents, count: int, *names: str) -> Fields:
    return dict.fromkeys(names, (count, extents.stride))


def _state(extents: Extents) -> Fields:
    descent = (
        "cost",  # at `point`
        "promise",  # the gain that the linearised model predicts for `trial`
        "damping",  # λ
        "growth",  # of λ at the next refusal
        "pace",  # a fading mean of the gain in a step
        "age",  # steps
        "rough",  # 1 if the residuals are not white
    )
    search = (
        "best_cost",
        "lead_cost",  # of this round's best candidate
        "rounds",
        "repeats",  # rounds that found the best fit
        "misses",  # and those that did not
        "left",  # candidates in this round
        "settled",  # 1 if the best fit's descent converged
        "doubt",  # the rounds that the best fit calls for, in units of the patience
    )
    return (
        dict.fromkeys(("phase", "evaluations", "floor", "variation", *descent, *search), extents.stride)
        | _rows(
            extents, extents.parameters, "low", "high", "trial", "point", "lead", "best", "gradient", "scale"
        )
        | _rows(extents, extents.pairs, "curvature")
        | _rows(extents, 3, "sums")  # of a robust loss, for its covariance; or of negative counts
        | _rows(extents, extents.points, "observed")  # NaN where a point is left out
        | _rows(extents, extents.weights, "weights")
        | _rows(extents, extents.inputs, "inputs")
    )


def _work(extents: Extents) -> Fields:
    return (
        dict.fromkeys(("cost", "last", "earlier"), extents.stride)  # the last two are residuals
        | _rows(extents, 3, "lags")  # sums of products of residuals that are 0, 1 and 2 points apart
        | _rows(extents, extents.parameters, "gradient", "pull", "step", "free", "forced", "inverse", "spare")
        | _rows(extents, extents.pairs, "curvature", "factor")
        | _rows(extents, STRETCH, "roots")
        | _rows(extents, STRETCH * (extents.parameters + 1), "found")
        | _rows(extents, extents.scratch, "scratch")
    )


STATE = Layout(_state)
WORK = Layout(_work)


class Rules(NamedTuple):
    seed: int
    loss: int
    budget: int  # evaluations
    patience: int  # how often the best fit must be found; 0 for one descent and no search
    strides: Ints  # of each parameter's candidates, in 2⁻³² of its range; 0 if the model is linear in it
    shifts: Ints  # where they start
    unit: Reals  # one entry, which multiplies every residual


class Fitting(NamedTuple):
    """A launch."""

    steps: int
    curves: int
    extents: Extents
    rules: Rules
    constants: Reals
    state: Reals
    state_size: int
    work: Reals
    work_size: int


class Stretch(NamedTuple):
    """Points to evaluate. Row STRETCH·j + k of `found` gets point k's value, or its slope j − 1."""

    first: int
    length: int
    points: int
    size: int  # of the lanes that hold curves
    constants: Reals
    params: Rows
    inputs: Rows
    found: Rows
    scratch: Rows  # it lasts from one stretch to the next
