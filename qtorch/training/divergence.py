"""Works out the loss of a copy whose output may hold NaN.

Some losses raise on NaN, which would end the other copies' training too, and some, such as an accuracy, hide
it. So the loss sees zeros in place of such an output, and its value becomes NaN.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch._C._functorch import is_batchedtensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map_only


def _has_nan(output: Tensor) -> Tensor:
    return output.detach().amax().isnan()


class _Outputs(TorchFunctionMode):
    """Finds the tensors that a loss takes from a dict, a tuple or any other object, as it uses them.

    They are those that differ between the copies, and that the loss did not make. One that it leaves
    alone may hold NaN, as the attention weights of a masked row do.
    """

    def __init__(self, output: object) -> None:
        super().__init__()
        leaves = [each for each in tree_leaves(output) if isinstance(each, Tensor)]
        is_mapped = any(map(is_batchedtensor, leaves))
        self._leaves = set() if is_mapped else set(map(id, leaves))  # with no vmap, nothing else marks them
        self.flags: list[Tensor] = []  # whether each that it took holds NaN
        self._known: dict[int, tuple[Tensor, Tensor]] = {}  # by id: a tensor, and what stands for it

    def _cleaned(self, tensor: Tensor) -> Tensor:
        if id(tensor) not in self._known:
            cleaned = tensor
            is_output = is_batchedtensor(tensor) or id(tensor) in self._leaves
            if is_output and tensor.is_floating_point() and tensor.numel():
                self.flags.append(_has_nan(tensor))
                cleaned = tensor.masked_fill(self.flags[-1], 0)
            self._known[id(tensor)] = tensor, cleaned
        return self._known[id(tensor)][1]

    def __torch_function__(
        self, function: Callable[..., Any], types: object, arguments: Any = (), named: Any = None
    ) -> object:
        arguments, named = tree_map_only(Tensor, self._cleaned, (arguments, named or {}))
        result = function(*arguments, **named)
        for made in tree_leaves(result):
            if isinstance(made, Tensor):
                self._known.setdefault(id(made), (made, made))
        return result


def guarded(loss: Callable[..., Tensor], output: object, targets: Sequence[object]) -> Tensor:
    """`loss(output, *targets)`, for one copy."""
    if isinstance(output, Tensor) and output.is_floating_point():
        flags = [_has_nan(output)]
        value = loss(output.masked_fill(flags[0], 0), *targets)
        dtype = torch.promote_types(output.dtype, torch.float32)
    else:
        with _Outputs(output) as outputs:
            value = loss(output, *targets)
        flags = outputs.flags
        dtype = torch.float32
    if not flags:
        return value
    value = value if value.is_floating_point() else value.to(dtype)
    return value.masked_fill(flags[0] if len(flags) == 1 else torch.stack(flags).any(), math.nan)
