"""NIST's 27 nonlinear regressions, from each published start and from a box alone."""

import argparse
import sys
from pathlib import Path

import numpy as np

import qtorch
from common import print_table


def main() -> None:
    sys.path.append(str(Path(__file__).parent.parent / "tests"))
    from curves.nist import REGRESSIONS, is_solved

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--only", nargs="+", choices=REGRESSIONS, default=list(REGRESSIONS))
    options, rows = parser.parse_args(), []
    for name in options.only:
        each = REGRESSIONS[name]
        first, second = (qtorch.curve_fit(each.model, each.x, each.y, p0) for p0 in each.starts)
        errors = [
            float(abs(getattr(second, what).numpy() / getattr(each, what) - 1).max())
            for what in ("params", "stderr")
        ]
        fits = [
            qtorch.curve_fit(each.model, each.x, each.y, bounds=each.box, seed=k)
            for k in range(options.seeds)
        ]
        solved, spent = np.mean([(is_solved(each, fit), fit.nfev) for fit in fits], 0).tolist()
        rows.append((name, is_solved(each, first), *errors, solved, round(spent)))
    header = [
        "Regression",
        "solved from start 1",
        "start 2: error of parameters",
        "of stderr",
        "box: solved",
        "evaluations",
    ]
    print_table(header, rows)
    print(f"From a box, {np.mean([row[-2] for row in rows]):.1%} are solved.")


if __name__ == "__main__":
    main()
