"""The 24 constrained problems of CEC 2006, as pymoo writes them. A success is feasible and within 1e-4."""

import argparse
from typing import Any

import numpy as np
import torch
from pymoo.problems import get_problem

import qtorch
from common import print_hardware, print_table


def solve(problem: Any, runs: int, budget: int) -> qtorch.Result:
    """Through ask and tell, since pymoo gives the value and the constraints at once."""
    best = float(np.min(problem.pareto_front()))
    options: dict[str, Any] = {"runs": runs, "seed": 0, "max_evals": budget, "target": best + 1e-4}
    optimizer = qtorch.Optimizer(
        np.c_[problem.xl, problem.xu], dtype=torch.float64, vary_size=True, **options
    )
    while not optimizer.done:
        points = optimizer.ask().numpy()
        with np.errstate(all="ignore"):
            f, g, h = problem.evaluate(points.reshape(-1, problem.n_var), return_values_of=["F", "G", "H"])
        optimizer.tell(
            f.reshape(runs, -1), np.hstack([g, h - 1e-4, -h - 1e-4]).reshape(*points.shape[:2], -1)
        )
    return optimizer.result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=25)
    parser.add_argument("--max-evals", type=int, default=500_000)
    options, rows = parser.parse_args(), []
    print_hardware()
    for number in range(1, 25):
        found = solve(get_problem(f"g{number}"), options.runs, options.max_evals)
        spent = f"{int(found.nfev[found.success].median()):,}" if found.success.any() else ""
        rows.append((f"g{number:02}", int((found.violation == 0).sum()), int(found.success.sum()), spent))
    print_table(["Problem", "Feasible runs", "Successes", "Their median evaluations"], rows)


if __name__ == "__main__":
    main()
