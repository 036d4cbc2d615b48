"""`compile`: a user's torch function, which becomes a kernel wherever that is right and faster."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, SupportsIndex

import torch
from torch import Tensor
from torch.autograd import forward_ad
from torch.utils._python_dispatch import _get_current_dispatch_mode

from qtorch_kernels.errors import DeviceFaultError, KernelError
from qtorch_kernels.programs import TooLargeError

from .. import checks
from ..tracing import UntraceableError, aten
from . import proof
from .base import Objective, Setting
from .batched import Batched
from .naming import reduced
from .traced import RECORDED_POINTS, Traced
from .written import keeping_random_state

_PROOF_POINTS = 8192  # over all runs, so that the proof costs no more than a generation
_FEWEST_PROOF_POINTS = 3  # of each run: more than were recorded
_MOST_PROOF_POINTS = 33  # enough to show the spread of a run's values

# What a call on tensors costs beside the kernel's own work, in the time that torch takes for one element.
_RECORDING_EFFORT = 40_000  # for each operation
_LAUNCH_EFFORT = 2_000_000
_COPY_EFFORT = 10  # for each coordinate
_FEWEST_IN_ROW = 16  # points of a run. Fewer leave most lanes idle
_FEWEST_POINTS = 4096  # below this a recording cannot pay, so none is tried


class _WithGradient(torch.autograd.Function):
    """The kernel gives the gradient with the values."""

    @staticmethod
    def forward(context: Any, x: Tensor, traced: Traced) -> Tensor:
        scores = traced.scores(x)
        context.function = traced.function
        context.save_for_backward(x, scores.gradient)
        return scores.values

    @staticmethod
    def backward(context: Any, weights: Tensor) -> tuple[Tensor, None]:
        x, gradient = context.saved_tensors
        if not torch.is_grad_enabled():
            return gradient * weights[..., None], None
        values = context.function(x.clone()).view_as(
            weights
        )  # a second derivative is wanted, which torch has
        return torch.autograd.grad(values, x, weights, create_graph=True, materialize_grads=True)[0], None


def _is_plain(x: object) -> bool:
    """Whether it is points in memory, with nothing of torch's watching what is done to them."""
    return (
        type(x) is Tensor
        and x.dtype in checks.DTYPES
        and x.ndim in (2, 3)
        and x.layout == torch.strided
        and x.device.type in ("cpu", "cuda")
        and _get_current_dispatch_mode() is None
        and not torch._C._are_functorch_transforms_active()
        and not torch.jit.is_tracing()
        and forward_ad.unpack_dual(x).tangent is None
    )


class Compilable(Batched):
    """Pass it to `minimize`, or call it as you would the function."""

    awaits_setting = True

    def __init__(self, function: Callable[[Tensor], Any]) -> None:
        if inspect.isfunction(function):
            functools.update_wrapper(self, function, updated=())
        super().__init__(function)
        self._last: dict[tuple[bool, bool], tuple[aten.Footprint, Traced]] = {}
        self._proven: dict[str, str | None] = {}  # by the name of the code, with what its dtype loses
        self._break_even: dict[
            tuple[Any, ...], float
        ] = {}  # the points from which a call is faster in the kernel

    def in_python(self) -> Objective:
        return Batched(self.function)

    def _traced(self, function: Callable[[Tensor], Any], setting: Setting) -> Traced:
        """The last one for such a use serves, if the function does the same with the same data."""
        use = setting.as_constraint, setting.with_gradient
        points = setting.points(RECORDED_POINTS)
        footprint = aten.Footprint(function, points)
        if use in self._last and self._last[use][0].matches(footprint):
            return self._last[use][1].again(setting, points)
        self._last[use] = footprint, Traced(function, setting)
        return self._last[use][1]

    def _prove(self, traced: Traced, points: Callable[[], Tensor]) -> None:
        name = f"{traced.plan.code.name} {traced.setting.dtype}"
        if name not in self._proven:
            self._proven[name] = proof.prove(traced, points())
        traced.loss = self._proven[name]

    def prepared(self, setting: Setting) -> Objective:
        stepwise = self.in_python()
        count = min(max(_PROOF_POINTS // setting.runs, _FEWEST_PROOF_POINTS), _MOST_PROOF_POINTS)
        try:
            with keeping_random_state():
                traced = self._traced(self.function, setting)
                self._prove(traced, lambda: setting.points(count))
            return traced
        except TooLargeError as cause:
            checks.note_once(f"{self.label} runs in torch, which is the faster way for it, because {cause}")
        except DeviceFaultError:
            raise
        except Exception as cause:
            why = (
                cause if isinstance(cause, UntraceableError | KernelError) else f"tracing it raised {cause!r}"
            )
            stepwise.caveat = f"{self.label} is not compiled, and runs stepwise in torch, because {why}"
        return stepwise

    def _for_call(self, x: Tensor) -> Traced | None:
        """Its kernel for these points, if that is right and faster."""
        with_gradient = x.requires_grad and torch.is_grad_enabled()
        kind = x.ndim, x.shape[-1], x.dtype, with_gradient
        points = x.shape[:-1].numel()
        if x.shape[-2] < _FEWEST_IN_ROW or points < self._break_even.get(kind, _FEWEST_POINTS):
            return None
        rows = x.detach() if x.ndim == 3 else x.detach()[None]
        function = self.function if x.ndim == 3 else lambda each: self.function(each[0])[None]
        setting = Setting(
            len(rows), x.shape[-1], x.dtype, lambda count: rows[:, :count], False, with_gradient
        )
        self._break_even[kind] = float("inf")
        try:
            with keeping_random_state():
                traced = self._traced(function, setting)
                if not traced.returns_like_points or (traced.trains and torch.is_grad_enabled()):
                    return None
                if (gain := traced.plan.code.effort - _COPY_EFFORT * x.shape[-1]) <= 0:
                    return None
                break_even = (_LAUNCH_EFFORT + _RECORDING_EFFORT * traced.plan.calls) / gain
                if points >= break_even:
                    self._prove(traced, lambda: rows)
        except DeviceFaultError:
            raise
        except Exception as cause:
            checks.note_once(f"{self.label} is called as it is written, because {cause}")
            return None
        self._break_even[kind] = break_even
        return traced if points >= break_even else None

    def __call__(self, x: Any, *others: Any, **named: Any) -> Any:
        traced = self._for_call(x) if not (others or named) and _is_plain(x) else None
        if traced is None:
            return self.function(x, *others, **named)
        rows = x if x.ndim == 3 else x[None]
        values = (
            _WithGradient.apply(rows, traced) if traced.setting.with_gradient else traced.scores(rows).values
        )
        return values.view(x.shape[:-1])

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        return reduced(self, "function", protocol)


def compile(fun: Callable[[Tensor], Any]) -> Any:
    """Compile a batched torch function, unchanged, into the optimizer's kernel, on the CPU and on CUDA.

    It is traced at each use, so it sees the tensors that it captures as they are then, for all runs or for
    each. Only a change of its operations or of a point's shapes compiles again, and the code is kept on disk.
    The kernel is checked against the function before a search, and the results after it. What cannot be
    compiled runs stepwise, with a warning that names the operation and the line.

    Args:
        fun: A function or module that maps points (runs, n, D) to (runs, n); or for a constraint, also to
            (runs, n, m). It must treat each point by itself, and is no longer called in every generation.

    Returns:
        An objective or a constraint. It can be called as `fun` can, and autograd goes through it.

    Raises:
        ValueError: It is not a function of batches.

    Example:
        >>> bowl = compile(lambda x: (x - 1).square().sum(-1))
        >>> qtorch.minimize(bowl, [(-5, 5)] * 3, runs=8, seed=0, target=1e-6).success.all()
        tensor(True)
    """
    if isinstance(fun, Objective) and (fun.is_compiled or fun.awaits_setting):
        return fun
    if isinstance(fun, Objective) or not callable(fun):
        raise ValueError(
            f"compile takes a torch function of points (runs, n, D), not {type(fun).__name__}; "
            "for a function of one point, use qtorch.fused"
        )
    return Compilable(fun)
