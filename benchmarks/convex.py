"""256 problems of 3-D basis pursuit denoising (10 × 1,000, one dictionary), beside CVXPY in turn."""

import argparse
import runpy
import time
from pathlib import Path

import cvxpy as cp
import numpy as np
import torch

from common import print_hardware, print_table, timed
from qtorch import convex

COUNT, BETA = 256, 0.05
# The loosest tolerances, in powers of ten, that keep the objective within 1e-5.
SOLVERS = {"CLARABEL": {"tol_gap_rel": 1e-6, "tol_gap_abs": 1e-6, "tol_feas": 1e-6}, "SCS": {"eps": 1e-6}}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--peer-problems", type=int, default=COUNT, help="give CVXPY only the first so many")
    options = parser.parse_args()
    print_hardware(options.device)
    dictionary, y = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "sparse_recovery.py"))[
        "problem"
    ](COUNT)
    there = dictionary.to(options.device), y.to(options.device)
    seconds, fit = timed(lambda: convex.basis_pursuit(*there, BETA), 1)
    count, (m, n, _) = options.peer_problems, dictionary.shape
    exact = convex.basis_pursuit(dictionary, y[:count], BETA, tol=1e-9, max_iter=10**5).objective.numpy()
    real = float(convex.matvec(there[0], fit.q)[..., 0].abs().max())
    rows = [
        (
            "qtorch",
            COUNT,
            seconds / COUNT,
            1.0,
            abs(fit.objective[:count].cpu().numpy() / exact - 1).max(),
            real,
        )
    ]

    matrix, q, signal = (
        convex.WidelyLinear(dictionary).to_real().numpy(),
        cp.Variable((n, 4)),
        cp.Parameter(4 * m),
    )
    flat = cp.vec(q, "F")  # with a parameter, CVXPY compiles the problem once
    cost = cp.sum_squares(matrix[m:] @ flat - signal[m:]) / 2 + BETA * cp.sum(cp.norm(q, axis=1))
    for solver, settings in SOLVERS.items():
        problem, values, reals, elapsed = cp.Problem(cp.Minimize(cost), [matrix[:m] @ flat == 0]), [], [], []
        for each in convex.to_real(torch.cat((y[:1], y[:count]))).numpy():
            signal.value, started = each, time.perf_counter()
            values.append(problem.solve(solver, warm_start=True, **settings))
            elapsed.append(time.perf_counter() - started)
            reals.append(abs(matrix[:m] @ flat.value).max())
        mean = float(np.mean(elapsed[1:]))
        rows.append(
            (
                f"CVXPY, {solver}",
                count,
                mean,
                mean * COUNT / seconds,
                abs(values[1:] / exact - 1).max(),
                max(reals),
            )
        )
    print_table(
        ["Solver", "problems", "seconds for each", "× our time", "worst objective error", "largest Re(Dq)"],
        rows,
    )


if __name__ == "__main__":
    main()
