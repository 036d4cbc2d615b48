"""An objective that is evaluated stepwise, together with its gradient."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from .. import checks
from .base import Evaluated, Evaluator, Flags, Floats, Objective, Setting
from .outputs import Caller, scores


class Differentiated(Objective):
    """By the user's function for the gradient, or with none by autograd or in compiled code."""

    awaits_setting = True

    def __init__(self, objective: Objective, gradient: Objective | None) -> None:
        self._objective = objective
        self._gradient = gradient
        self.f_opt = objective.f_opt
        self.caveat = objective.caveat
        self.wants_float64 = objective.wants_float64
        self.sees_batches = objective.sees_batches
        self.pays_per_point = objective.pays_per_point
        self.is_derived = objective.is_derived
        self.takes_any_dtype = objective.takes_any_dtype and (gradient is None or gradient.takes_any_dtype)

    @property
    def label(self) -> str:
        return self._objective.label

    @property
    def tensors(self) -> tuple[object, ...]:
        return self._objective.tensors

    def bounds_from(self, bounds: Any) -> Any:
        return self._objective.bounds_from(bounds)

    def check(self, runs: int, box: Floats) -> None:
        self._objective.check(runs, box)

    def lost(self, box: Floats, dtype: torch.dtype) -> str | None:
        return self._objective.lost(box, dtype)

    def output(self, x: Tensor, as_constraint: bool = False) -> Any:
        return self._objective.output(x, as_constraint)

    def as_written(self, point: Floats, run: int, like: Tensor) -> Any:
        return self._objective.as_written(point, run, like)

    def error_at(self, point: Floats, run: int) -> Exception | None:
        return self._objective.error_at(point, run)

    def in_python(self) -> Objective:
        return Differentiated(self._objective.in_python(), self._gradient)

    def prepared(self, setting: Setting) -> Objective:
        if self._gradient is not None:
            gradient = self._gradient.prepared(setting._replace(as_constraint=True))
            return Differentiated(self._objective.prepared(setting), gradient)
        objective = self._objective.prepared(setting._replace(with_gradient=True))
        if objective.gives_gradient:
            return objective
        if not objective.sees_batches:
            raise ValueError(
                f"gradient=True needs a torch function, or a fused one that does not branch, "
                f"and {self.label} is neither; pass a function for the gradient, or leave it out"
            )
        return Differentiated(objective, None)

    def _by_autograd(self, x: Tensor, wanted: Flags | None) -> Evaluated:
        with torch.inference_mode(False), torch.enable_grad():
            x = x.clone().requires_grad_()
            output = self._objective.output(x.clone())  # which it may write to
            values = scores(output, x.shape[:2], "the objective")
            gradient = None
            if isinstance(output, Tensor) and output.requires_grad:
                (gradient,) = torch.autograd.grad(output.sum(), x, allow_unused=True)
        if gradient is None:
            checks.note_once(f"autograd finds no way from the points to the values of {self.label}")
        return Evaluated(values, gradient=torch.zeros_like(x) if gradient is None else gradient)

    def evaluator(self, runs: int, dtype: torch.dtype) -> Evaluator:
        if self._gradient is None:
            return self._by_autograd
        evaluate = self._objective.evaluator(runs, dtype)
        differentiate: Callable[[Tensor], Tensor] = Caller(self._gradient, "the gradient", as_constraint=True)

        def with_gradient(x: Tensor, wanted: Flags | None) -> Evaluated:
            found = evaluate(x.clone(), wanted)
            found = found._replace(values=found.values.clone())  # the two may share a buffer
            if found.error is not None:
                return found
            gradient = differentiate(x)
            if gradient.shape != x.shape:
                raise ValueError(
                    f"the gradient must have the points' shape {tuple(x.shape)}, not {tuple(gradient.shape)}"
                )
            return found._replace(gradient=gradient)

        return with_gradient
