"""A torch function as a kernel, for one setting; and how it is made and held to the function."""

import copy
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from qtorch_kernels import records
from qtorch_kernels.garbage import uncollected
from qtorch_kernels.programs import TooLargeError, listing_of
from qtorch_kernels.programs.objectives import CONSTRAINTS, VALUE, objective_of
from qtorch_kernels.scores import Vectors

from .. import checks
from ..tracing import UntraceableError, aten, gradients
from .base import Evaluator, Floats, Objective, Setting
from .batched import Batched
from .compiled import Tabulated, scores_of
from .constrained import UsersCompiled
from .differentiated import Differentiated

RECORDED_POINTS = 2  # of each run: the fewest that show whether points are mixed
_PLANS_KEPT = 64  # in this process
# Stepwise, a launch and its copies cost about what torch takes for a function of this size.
_FEW_CALLS = 30
_FEW_OPERATIONS = 300


class Plan(NamedTuple):
    """All that a recording's structure decides."""

    code: records.Objective
    gatherer: aten.Gatherer
    is_wide: bool  # whether it works in float64 on points in float32
    has_single: bool  # whether the function works in float32 anywhere
    calls: int  # of torch


class _Structure:
    """A recording as a key. It lets go of its tensors once it has been planned."""

    def __init__(self, recording: aten.Recording) -> None:
        self.recording: aten.Recording | None = recording
        self._structure = recording.structure

    def __hash__(self) -> int:
        return hash(self._structure)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Structure) and self._structure == other._structure


def _planned(recording: aten.Recording, as_constraint: bool, with_gradient: bool) -> Plan:
    lowered = aten.lowered(recording)
    program = lowered.program
    output = lowered.output.ravel()
    program.write(CONSTRAINTS if as_constraint else VALUE, output, np.arange(len(output)))
    vectors = Vectors(len(output) * as_constraint, gradient=len(program.inputs[0]) * with_gradient)
    program = gradients.with_gradient(program) if with_gradient else program
    is_wide = torch.float64 in lowered.dtypes and recording.points.dtype == torch.float32
    listing = listing_of(program, is_wide)
    gatherer = aten.Gatherer(lowered, listing.data)
    has_single = torch.float32 in lowered.dtypes
    return Plan(objective_of(listing, vectors), gatherer, is_wide, has_single, len(recording.calls))


@functools.lru_cache(_PLANS_KEPT)
def _plan_for(structure: _Structure, as_constraint: bool, with_gradient: bool) -> Plan | Exception:
    recording, structure.recording = structure.recording, None
    assert recording is not None
    try:
        with uncollected():
            return _planned(recording, as_constraint, with_gradient)
    except (UntraceableError, TooLargeError) as refusal:
        return type(refusal)(str(refusal))  # without its frames


def _require_scores(output: Tensor, points: Tensor, as_constraint: bool) -> None:
    """The stepwise route has the messages for these."""
    fits = output.shape[:2] == points.shape[:2] and output.ndim <= 3 and output.numel()
    several = output.ndim == 3 and output.shape[2] > 1
    if not fits or (several and not as_constraint) or output.is_complex():
        raise ValueError("it does not return real scores")
    if as_constraint and output.dtype == torch.bool:
        raise ValueError("it returns conditions")


class Traced(UsersCompiled):
    """Making one raises an `UntraceableError`, a `TooLargeError`, or what the function raises."""

    takes_any_dtype = False
    sees_batches = True

    def __init__(self, function: Callable[[Tensor], Any], setting: Setting) -> None:
        self.function = function
        self.setting = setting
        self.gives_gradient = setting.with_gradient
        self.loss: str | None = None  # what the dtype loses of its values
        self._points = setting.points(RECORDED_POINTS)
        recording = aten.record(function, self._points.detach().requires_grad_(setting.with_gradient))
        _require_scores(recording.output, self._points, setting.as_constraint)
        plan = _plan_for(_Structure(recording), setting.as_constraint, setting.with_gradient)
        if isinstance(plan, Exception):
            raise type(plan)(str(plan))
        self.plan = plan
        self.trains = recording.trains
        output = recording.output
        self.returns_like_points = output.ndim == 2 and output.dtype == self._points.dtype
        self.table = plan.gatherer.rows(recording.constants, setting.runs)
        if plan.is_wide:
            with np.errstate(all="ignore"):
                rounded = self.table.astype(np.float32)
                self.table = np.hstack([rounded, np.nan_to_num(self.table - rounded, posinf=0, neginf=0)])

    def again(self, setting: Setting, points: Tensor) -> "Traced":
        """For a setting that may have other bounds, in which these points lie."""
        found = copy.copy(self)
        found.setting = setting
        found._points = points
        return found

    @property
    def label(self) -> str:
        return self.in_python().label

    def in_python(self) -> Objective:
        plain = Batched(self.function)
        return Differentiated(plain, None) if self.gives_gradient else plain

    def kernel(self, dtype: str) -> records.Objective:
        return self.plan.code

    def check(self, runs: int, box: Floats) -> None:
        if len(self.table) not in (1, runs):
            raise ValueError(
                f"{self.label} has data for each of {len(self.table)} runs, which it cannot have here"
            )

    def digits_lost(self, dtype: torch.dtype) -> str | None:
        return self.loss

    def scores(self, x: Tensor) -> Tabulated:
        return scores_of(self.fusion(len(x), x.dtype), x)

    @property
    def _is_light(self) -> bool:
        return self.plan.calls < _FEW_CALLS and self.plan.code.effort < _FEW_OPERATIONS

    def evaluator(self, runs: int, dtype: torch.dtype) -> Evaluator:
        return self.in_python().evaluator(runs, dtype) if self._is_light else super().evaluator(runs, dtype)

    def output(self, x: Tensor, as_constraint: bool = False) -> Any:
        if self._is_light:
            return self.function(x)
        scores = self.scores(x)
        return scores.constraints if self.setting.as_constraint else scores.values

    def all_as_written(self, points: Floats) -> Floats:
        x = checks.tensor(points[:, None], self._points.dtype, self._points.device)
        return checks.reals("its values", self.function(x)).reshape(len(points), -1)

    def as_written(self, point: Floats, run: int, like: Tensor) -> Any:
        """The other runs get points of their own."""
        points = checks.reals("x", self._points[:, 0])
        points[run] = point
        try:
            return self.all_as_written(points)[run]
        except Exception as error:
            return error
