"""What a hyperparameter search gets from 30 and from 100 trials: mean ranks beside Optuna's samplers."""

import argparse
import json
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import optuna
import torch
from scipy.stats import rankdata

import qtorch
from common import print_hardware, print_table
from trial_problems import HELD_OUT, PRACTICE

BUDGETS = (30, 100)
SAMPLERS = {
    "GP": optuna.samplers.GPSampler,
    "TPE": lambda seed: optuna.samplers.TPESampler(seed=seed, multivariate=True),
    "random": optuna.samplers.RandomSampler,
    "our sampler": qtorch.optuna.Sampler,
}


def suggested(trial: optuna.Trial, space: dict[str, Any]) -> dict[str, Any]:
    def one(name: str, kind: Any) -> Any:
        if isinstance(kind, qtorch.Choice):
            return trial.suggest_categorical(name, kind.options)
        suggest = trial.suggest_int if isinstance(kind, qtorch.Int) else trial.suggest_float
        return suggest(name, kind.low, kind.high, log=kind.log)

    return {name: one(name, kind) for name, kind in space.items()}


def search(name: str, title: str, seed: int) -> list[float]:
    """The best value at each budget, and the seconds for each trial. No search plans by its budget."""
    (space, objective), started = (PRACTICE | HELD_OUT)[title](seed), time.perf_counter()
    if name == "tune":
        values = qtorch.tune(objective, space, max_evals=BUDGETS[-1], seed=seed, progress=False).trials[
            "value"
        ]
    else:
        study = optuna.create_study(sampler=SAMPLERS[name](seed=seed))
        study.optimize(lambda trial: objective(suggested(trial, space)), BUDGETS[-1])
        values = [trial.value for trial in study.trials]
    return [*(min(values[:budget]) for budget in BUDGETS), (time.perf_counter() - started) / BUDGETS[-1]]


def kept(folder: Path | None, name: str, title: str, seed: int) -> list[float]:
    if folder is None or name in ("tune", "our sampler"):
        return search(name, title, seed)
    if not (path := folder / f"{name} {title} {seed}.json").exists():
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(search(name, title, seed)))
    return list(json.loads(path.read_text()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--practice", action="store_true", help="the problems that constants were chosen on")
    parser.add_argument(
        "--searches", nargs="+", choices=["tune", *SAMPLERS], default=["tune", "GP", "TPE", "random"]
    )
    parser.add_argument("--keep", type=Path, help="a folder for the peers' results")
    options = parser.parse_args()
    titles, names = list(PRACTICE if options.practice else HELD_OUT), options.searches
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
    torch.set_num_threads(1)
    print_hardware()
    found = np.array(
        [
            [[kept(options.keep, name, title, seed) for name in names] for seed in range(options.seeds)]
            for title in titles
        ]
    )
    ranks = rankdata(found[..., :-1], axis=2).mean(1).transpose(0, 2, 1).reshape(len(titles), -1)
    rows = [
        (title, *(f"{each:.2f}" for each in row))
        for title, row in zip([*titles, "All"], [*ranks, ranks.mean(0)], strict=True)
    ]
    print_table(["Mean rank", *(f"{name}, {budget}" for budget in BUDGETS for name in names)], rows)
    print_table(["", *names], [("ms for each trial", *(1e3 * np.median(found[..., -1], (0, 1))).tolist())])


if __name__ == "__main__":
    main()
