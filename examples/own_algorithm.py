"""An algorithm in plain torch: a (1 + λ) evolution strategy with a success rule.

qtorch bias --algorithms examples.own_algorithm:OnePlusLambda
"""

from dataclasses import dataclass

import torch
from torch import Tensor

import qtorch


@dataclass(frozen=True, kw_only=True)
class OnePlusLambda(qtorch.TorchAlgorithm):
    population: int = 10
    sigma: float = 0.2  # the first step, as a share of the box

    def ask(self, step: qtorch.Step) -> Tensor:
        sigma = step.state["sigma"][:, None, None]
        return step.best[:, None] + sigma * (step.high - step.low) * step.normal(step.dim)

    def tell(self, step: qtorch.Step, points: Tensor, values: Tensor, violations: Tensor) -> None:
        if "sigma" not in step.state:
            step.state["sigma"] = torch.full_like(values[:, 0], self.sigma)
        else:
            improved = values.amin(1) < step.values.amin(1)
            step.state["sigma"] = (step.state["sigma"] * torch.where(improved, 1.3, 0.7)).clamp(max=1)


def main() -> qtorch.Study:
    problems = [qtorch.problems.bbob(function, 5) for function in (1, 8, 15)]
    study = qtorch.sweep([OnePlusLambda(), "de"], problems, runs=10, max_evals=3000)
    print(study.summary())
    return study


if __name__ == "__main__":
    main()
