"""The BBOB sweep's rate in this checkout over that at an earlier commit. The two take turns."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from common import print_hardware, print_table

ROOT = Path(__file__).parent.parent
WORKER = """
import sys, time, qtorch
for line in sys.stdin:
    problems = [qtorch.problems.bbob(function, int(line)) for function in range(1, 25)]
    started = time.perf_counter()
    study = qtorch.sweep("qde,de", problems, runs=20, max_generations=100, progress=False)
    print(study.table()["nfev"].sum() / (time.perf_counter() - started) / 1e6, flush=True)
"""


def worker(root: Path) -> subprocess.Popen[str]:
    paths = {"PYTHONPATH": os.pathsep.join(map(str, (root, root / "kernels")))}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", WORKER], cwd=root, env=os.environ | paths, **pipes)


def rate(process: subprocess.Popen[str], dim: int) -> float:
    print(dim, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    archive = subprocess.check_output(["git", "archive", parser.parse_args().commit], cwd=ROOT)
    print_hardware()
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        with worker(Path(folder)) as old, worker(ROOT) as new:
            for dim in (10, 40):
                pairs = [(rate(old, dim), rate(new, dim)) for _ in range(6)][1:]  # the first compiles
                medians = map(statistics.median, zip(*pairs, strict=True))
                rows.append((dim, *medians, statistics.median(now / then for then, now in pairs)))
    print_table(["D", "M evals/s then", "now", "ratio"], rows)


if __name__ == "__main__":
    main()
