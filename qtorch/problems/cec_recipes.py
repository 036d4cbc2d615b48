"""What each function of CEC 2017 and 2022 is made of.

Where the organisers' code departs from their reports, this follows the code, which all published results
come from. docs/problems.md lists those places.
"""

from typing import NamedTuple

from qtorch_kernels.objectives.cec_basics import (
    ACKLEY,
    BENT_CIGAR,
    COSINES,
    DISCUS,
    ELLIPSOID,
    FUNNELS,
    GRIEWANK,
    GRIEWANK_ROSENBROCK,
    HAPPY_CAT,
    HGBAT,
    KATSUURA,
    LEVY,
    POWERS,
    RASTRIGIN,
    ROSENBROCK,
    SCHAFFER_6,
    SCHAFFER_7,
    SCHWEFEL,
    WEIERSTRASS,
    ZAKHAROV,
)

# By which a basic function's argument is multiplied, to take the box [−100, 100] to its usual domain.
SHRINKING = {
    ROSENBROCK: 0.02048,
    RASTRIGIN: 0.0512,
    WEIERSTRASS: 0.005,
    GRIEWANK: 6.0,
    SCHWEFEL: 10.0,
    FUNNELS: 0.2,
    COSINES: 0.2,
} | dict.fromkeys((KATSUURA, GRIEWANK_ROSENBROCK, HAPPY_CAT, HGBAT), 0.05)

Hybrid = dict[int, float]  # basic functions, each with its share of the shuffled coordinates


class Part(NamedTuple):
    """Of a composition function."""

    function: int | Hybrid
    scale: float  # λ
    sigma: float
    bias: float
    rotated: bool = True


Recipe = int | Hybrid | list[Part]


def _in_steps(*parts: tuple[int | Hybrid, float, float]) -> list[Part]:
    """With the biases 0, 100, 200 and so on."""
    return [Part(*part, bias=100 * k) for k, part in enumerate(parts)]


# FUNNELS stands for all of Lunacek's function.
_HYBRIDS: dict[int, Hybrid] = {
    11: {ZAKHAROV: 0.2, ROSENBROCK: 0.4, RASTRIGIN: 0.4},
    12: {ELLIPSOID: 0.3, SCHWEFEL: 0.3, BENT_CIGAR: 0.4},
    13: {BENT_CIGAR: 0.3, ROSENBROCK: 0.3, FUNNELS: 0.4},
    14: {ELLIPSOID: 0.2, ACKLEY: 0.2, SCHAFFER_7: 0.2, RASTRIGIN: 0.4},
    15: {BENT_CIGAR: 0.2, HGBAT: 0.2, RASTRIGIN: 0.3, ROSENBROCK: 0.3},
    16: {SCHAFFER_6: 0.2, HGBAT: 0.2, ROSENBROCK: 0.3, SCHWEFEL: 0.3},
    17: {KATSUURA: 0.1, ACKLEY: 0.2, GRIEWANK_ROSENBROCK: 0.2, SCHWEFEL: 0.2, RASTRIGIN: 0.3},
    18: {ELLIPSOID: 0.2, ACKLEY: 0.2, RASTRIGIN: 0.2, HGBAT: 0.2, DISCUS: 0.2},
    19: {BENT_CIGAR: 0.2, RASTRIGIN: 0.2, GRIEWANK_ROSENBROCK: 0.2, WEIERSTRASS: 0.2, SCHAFFER_6: 0.2},
    20: {HGBAT: 0.1, KATSUURA: 0.1, ACKLEY: 0.2, RASTRIGIN: 0.2, SCHWEFEL: 0.2, SCHAFFER_7: 0.2},
}
_CEC_2017: dict[int, Recipe] = {
    1: BENT_CIGAR,
    2: POWERS,
    3: ZAKHAROV,
    4: ROSENBROCK,
    5: RASTRIGIN,
    6: SCHAFFER_7,
    7: FUNNELS,
    8: RASTRIGIN,
    9: LEVY,
    10: SCHWEFEL,
    **_HYBRIDS,
    21: _in_steps((ROSENBROCK, 1, 10), (ELLIPSOID, 1e-6, 20), (RASTRIGIN, 1, 30)),
    22: _in_steps((RASTRIGIN, 1, 10), (GRIEWANK, 10, 20), (SCHWEFEL, 1, 30)),
    23: _in_steps((ROSENBROCK, 1, 10), (ACKLEY, 10, 20), (SCHWEFEL, 1, 30), (RASTRIGIN, 1, 40)),
    24: _in_steps((ACKLEY, 10, 10), (ELLIPSOID, 1e-6, 20), (GRIEWANK, 10, 30), (RASTRIGIN, 1, 40)),
    25: _in_steps(
        (RASTRIGIN, 10, 10), (HAPPY_CAT, 1, 20), (ACKLEY, 10, 30), (DISCUS, 1e-6, 40), (ROSENBROCK, 1, 50)
    ),
    26: _in_steps(
        (SCHAFFER_6, 5e-4, 10),
        (SCHWEFEL, 1, 20),
        (GRIEWANK, 10, 20),
        (ROSENBROCK, 1, 30),
        (RASTRIGIN, 10, 40),
    ),
    27: _in_steps(
        (HGBAT, 10, 10),
        (RASTRIGIN, 10, 20),
        (SCHWEFEL, 2.5, 30),
        (BENT_CIGAR, 1e-26, 40),
        (ELLIPSOID, 1e-6, 50),
        (SCHAFFER_6, 5e-4, 60),
    ),
    28: _in_steps(
        (ACKLEY, 10, 10),
        (GRIEWANK, 10, 20),
        (DISCUS, 1e-6, 30),
        (ROSENBROCK, 1, 40),
        (HAPPY_CAT, 1, 50),
        (SCHAFFER_6, 5e-4, 60),
    ),
    29: _in_steps((_HYBRIDS[15], 1, 10), (_HYBRIDS[16], 1, 30), (_HYBRIDS[17], 1, 50)),
    30: _in_steps((_HYBRIDS[15], 1, 10), (_HYBRIDS[18], 1, 30), (_HYBRIDS[19], 1, 50)),
}
_CEC_2022: dict[int, Recipe] = {
    1: ZAKHAROV,
    2: ROSENBROCK,
    3: SCHAFFER_7,
    4: RASTRIGIN,
    5: LEVY,
    6: {BENT_CIGAR: 0.4, HGBAT: 0.4, RASTRIGIN: 0.2},
    7: {HGBAT: 0.1, KATSUURA: 0.2, ACKLEY: 0.2, RASTRIGIN: 0.2, SCHWEFEL: 0.1, SCHAFFER_7: 0.2},
    8: {KATSUURA: 0.3, HAPPY_CAT: 0.2, GRIEWANK_ROSENBROCK: 0.2, SCHWEFEL: 0.1, ACKLEY: 0.2},
    9: [
        Part(ROSENBROCK, 1, 10, 0),
        Part(ELLIPSOID, 1e-6, 20, 200),
        Part(BENT_CIGAR, 1e-26, 30, 300),
        Part(DISCUS, 1e-6, 40, 100),
        Part(ELLIPSOID, 1e-6, 50, 400, rotated=False),
    ],
    10: [Part(SCHWEFEL, 1, 20, 0, rotated=False), Part(RASTRIGIN, 1, 10, 200), Part(HGBAT, 1, 10, 100)],
    11: [
        Part(SCHAFFER_6, 5e-4, 20, 0),
        Part(SCHWEFEL, 1, 20, 200),
        Part(GRIEWANK, 10, 30, 300),
        Part(ROSENBROCK, 1, 30, 400),
        Part(RASTRIGIN, 10, 20, 200),
    ],
    12: [
        Part(HGBAT, 10, 10, 0),
        Part(RASTRIGIN, 10, 20, 300),
        Part(SCHWEFEL, 2.5, 30, 500),
        Part(BENT_CIGAR, 1e-26, 40, 100),
        Part(ELLIPSOID, 1e-6, 50, 400),
        Part(SCHAFFER_6, 5e-4, 60, 200),
    ],
}


class Suite(NamedTuple):
    recipes: dict[int, Recipe]
    f_opts: tuple[int, ...]
    budgets: dict[int, int]  # evaluations, for each dimension that has data
    runs: int  # that the competition asks for
    groups: dict[str, int]  # each one's last function
    first_shift: float  # of function 1, which tells the years' data apart
    withdrawn: tuple[int, ...] = ()


SUITES = {
    2017: Suite(
        _CEC_2017,
        f_opts=tuple(range(100, 3100, 100)),
        budgets={dim: 10_000 * dim for dim in (2, 10, 20, 30, 50, 100)},
        runs=51,
        groups={"unimodal": 3, "simple multimodal": 10, "hybrid": 20, "composition": 30},
        first_shift=-55.2764,
        withdrawn=(2,),
    ),
    2022: Suite(
        _CEC_2022,
        f_opts=(300, 400, 600, 800, 900, 1800, 2000, 2200, 2300, 2400, 2600, 2700),
        budgets={2: 20_000, 10: 200_000, 20: 1_000_000},  # the competition has none for D 2
        runs=30,
        groups={"unimodal": 1, "basic": 5, "hybrid": 8, "composition": 12},
        first_shift=-55.9383,
    ),
}
