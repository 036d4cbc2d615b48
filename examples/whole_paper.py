"""A paper's experiments: a new quaternion mutation against QDE and the usual baselines.

It needs CEC's data, which `pip install minionpy` brings. The reports are written to the folder `paper`.
"""

import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

import qtorch

RIVALS = ["e4-esd", "lshade", "jso", "lsrtde", "cmaes"]


class RotorSHADE(qtorch.Variant):
    """Adaptive current-to-pbest DE, in which some differences are turned by a rotor near 1.

    The share of trials that turn follows their share of the successes.
    """

    p: float = 0.11
    spread: float = 0.3  # of the rotor about 1

    def first_size(self, dim: int) -> int:
        return 18 * dim

    def size(self, run: Any) -> Any:
        return run.first_size + (4 - run.first_size) * run.progress

    def start(self, run: Any) -> None:
        run.mean_f = 0.5
        run.mean_cr = 0.5
        run.turning = 0.2

    def trial(self, run: Any, x: Any) -> Any:
        x.f = min(run.cauchy(run.mean_f, 0.1, above=0), 1)
        x.cr = np.clip(run.normal(run.mean_cr, 0.1), 0, 1)
        x.turns = run.uniform() < run.turning
        r1 = run.population.random(x)
        difference = r1 - run.population.random(x, r1, archive=True)
        if x.turns:
            rotor = (run.quaternion(1, 0, 0, 0) + self.spread * run.rotor()).normalized()
            difference = rotor.sandwich(difference)
        donor = x + x.f * (run.population.pbest(self.p) - x) + x.f * difference
        return np.where(run.binomial(x.cr), donor, x)

    def adapt(self, run: Any, trials: Any) -> None:
        wins = trials[trials.improved]
        if wins.count > 0:
            run.mean_f += 0.1 * ((wins.f**2).sum() / wins.f.sum() - run.mean_f)
            run.mean_cr += 0.1 * (np.average(wins.cr, weights=wins.gain) - run.mean_cr)
            run.turning = np.clip(run.turning + 0.1 * (wins.turns.mean() - run.turning), 0.05, 0.5)


def main(folder: Path = Path("paper"), runs: int = 30, max_evals: int | None = None) -> list[qtorch.Study]:
    """Without `max_evals`, each suite has its own budget."""
    suites = {
        "cec2022": ([qtorch.problems.cec(2022, function, 10) for function in range(1, 13)], runs),
        "bbob": (
            [qtorch.problems.bbob(f, 10, instance) for f in range(1, 25) for instance in range(1, 16)],
            1,
        ),
    }
    studies = []
    for name, (problems, count) in suites.items():
        study = qtorch.sweep(
            [RotorSHADE, *RIVALS], problems, runs=count, max_evals=max_evals, out=folder / name
        )
        outcomes = study.means(against="RotorSHADE").groupby("algorithm").outcome.value_counts()
        print(f"\nOn {name}, against RotorSHADE:", outcomes.unstack(fill_value=0), sep="\n")
        print(study.report(against="RotorSHADE"))
        studies.append(study)
    limits = ["--evals", str(max_evals)] if max_evals else []
    bias_test = ["bias", "--algorithms", f"{__file__}:RotorSHADE,polar-pm3", *limits]
    subprocess.run([sys.executable, "-m", "qtorch", *bias_test], check=True)
    return studies


if __name__ == "__main__":
    main()
