"""`minimize` on a function that takes 50 ms, with 8 threads and a checkpoint, against the same call alone."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

import qtorch
from common import print_table

SECONDS, WORKERS, CALLS, DIM = 0.05, 8, 960, 8
WAYS: dict[str, dict[str, Any]] = {
    "The default": {"max_evals": CALLS},
    "`vary_size=False`": {"max_evals": CALLS, "vary_size": False},
    "`runs=8`": {"max_evals": CALLS // 8, "runs": 8},
    '`algorithm="de"`': {"max_evals": CALLS, "algorithm": "de"},
}


def simulate(x: Any) -> float:
    """Rastrigin's function, shifted."""
    time.sleep(SECONDS)
    return float(((x - 1.3) ** 2 + 20 * np.sin(np.pi * (x - 1.3)) ** 2).sum())


def main() -> None:
    def timed(**options: Any) -> tuple[float, qtorch.Result]:
        started = time.perf_counter()
        result = qtorch.minimize(
            qtorch.pointwise(simulate), [(-5, 5)] * DIM, seed=0, progress=False, **options
        )
        return time.perf_counter() - started, result

    rows = []
    for title, options in WAYS.items():
        timed(**options | {"max_evals": 1})  # compiles
        alone, wanted = timed(**options)
        with ThreadPoolExecutor(WORKERS) as pool, tempfile.TemporaryDirectory() as folder:
            together, found = timed(executor=pool, checkpoint=folder, **options)
        rows.append((title, alone, together, alone / together, found.x.equal(wanted.x)))
    print_table(["", "Alone, s", "With 8 workers, s", "Times as fast", "The same result"], rows)


if __name__ == "__main__":
    main()
