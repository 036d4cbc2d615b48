"""Torch's functions that want a Python number, where each copy has its own. These run under vmap.

Such a number reaches a layer as a tensor with no axes, which arithmetic takes as it is. A rule that gives
None leaves the call to torch.
"""

import math
import types
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch._C._functorch import get_unwrapped, is_batchedtensor
from torch.nn import functional

_SHORT_ROW = 16  # a CPU's softmax takes ten times as long over a last axis that fills no vector
_STAND_IN = 0.5  # for a rate of dropout that torch's code only hands on


def dropped(x: Tensor, rate: Tensor, shape: tuple[int, ...]) -> Tensor:
    """All copies share the random numbers, which are most of the cost, and each has its own threshold."""
    with torch._C._DisableFuncTorch():
        noise = 1 - torch.rand(shape, device=x.device, dtype=rate.dtype)
    kept = (noise - rate).ceil_()  # a comparison takes a CPU ten times as long
    return x * kept.mul_(torch.where(rate < 1, 1 / (1 - rate), 0)).to(x.dtype)


def dropout(
    input: Tensor, p: Any = 0.5, training: bool = True, inplace: bool = False, axes: int = 0
) -> Tensor | None:
    """With `axes`, whole channels that have so many are dropped."""
    if not isinstance(p, Tensor):
        return None
    if not training:
        return input
    apart = input.ndim if not axes else 2 if axes == 2 or input.ndim == axes + 2 else 1
    shape = (*input.shape[:apart], *[1] * (input.ndim - apart))
    return input.copy_(dropped(input, p, shape)) if inplace else dropped(input, p, shape)


def _softmax(scores: Tensor) -> Tensor:
    if scores.device.type == "cpu" and scores.shape[-1] < _SHORT_ROW:
        return scores.movedim(-1, 0).softmax(0).movedim(0, -1)
    return scores.softmax(-1)


def attention(
    query: Tensor,
    key: Tensor,
    value: Tensor,
    attn_mask: Tensor | None = None,
    dropout_p: Any = 0.0,
    is_causal: bool = False,
    scale: Any = None,
    enable_gqa: bool = False,
) -> Tensor:
    if enable_gqa:
        key, value = (each.repeat_interleave(query.shape[-3] // each.shape[-3], -3) for each in (key, value))
    scores = (query * (query.shape[-1] ** -0.5 if scale is None else scale)) @ key.mT
    if is_causal:
        attn_mask = torch.ones(scores.shape[-2:], dtype=torch.bool, device=scores.device).tril()
    if attn_mask is None:
        weights = _softmax(scores)
    else:
        if attn_mask.dtype == torch.bool:
            attn_mask = torch.where(attn_mask, 0.0, -math.inf).to(scores.dtype)
        is_empty = (attn_mask == -math.inf).all(-1, keepdim=True)  # torch gives such a row zeros
        weights = _softmax(scores + attn_mask.masked_fill(is_empty, 0)) * ~is_empty
    if isinstance(dropout_p, Tensor):
        return dropped(weights, dropout_p, weights.shape) @ value
    return functional.dropout(weights, dropout_p) @ value


def _projected(
    query: Tensor, key: Tensor, value: Tensor, weight: Tensor, bias: Tensor | None = None
) -> list[Tensor]:
    """Torch makes one product and then takes it apart, which under vmap costs more than three."""
    inputs = [query.contiguous()] * 3 if query is key is value else [query, key, value]
    biases = [None] * 3 if bias is None else bias.chunk(3)
    return list(map(functional.linear, inputs, weight.chunk(3), biases))


def multi_head_attention(*arguments: Any, **named: Any) -> Any:
    """Torch's own code, with the functions that it calls for dropout and for the projections replaced."""
    place = 10  # of `dropout_p`
    if len(arguments) <= place or not isinstance(rate := arguments[place], Tensor):
        return None
    calls = []

    def with_rate(query: Tensor, key: Tensor, value: Tensor, mask: Any, p: float, is_causal: bool) -> Any:
        calls.append(p)
        return attention(query, key, value, mask, rate if p else p, is_causal)

    def dropping(weights: Tensor, p: float) -> Any:
        calls.append(p)
        return dropout(weights, rate)

    original: Any = functional.multi_head_attention_forward
    replaced = {
        "scaled_dot_product_attention": with_rate,
        "dropout": dropping,
        "_in_projection_packed": _projected,
        "has_torch_function": lambda _: False,
    }
    changed = types.FunctionType(
        original.__code__, original.__globals__ | replaced, None, original.__defaults__
    )
    found = changed(*arguments[:place], _STAND_IN, *arguments[place + 1 :], **named)
    if named.get("training", True) and calls != [_STAND_IN]:
        raise RuntimeError("this torch applies the dropout of attention in a way that is not known.")
    return found


def cross_entropy(*arguments: Any, label_smoothing: Any = 0.0, **named: Any) -> Tensor | None:
    """It is linear in the smoothing."""
    if not isinstance(label_smoothing, Tensor):
        return None
    plain = functional.cross_entropy(*arguments, **named)
    named["label_smoothing"] = 1.0
    uniform = functional.cross_entropy(*arguments, **named)
    return plain + label_smoothing * (uniform - plain)


def leaky_relu(input: Tensor, negative_slope: Any = 0.01, inplace: bool = False) -> Tensor | None:
    if not isinstance(negative_slope, Tensor):
        return None
    factor = torch.where(input > 0, 1, negative_slope).to(input.dtype)
    return input.mul_(factor) if inplace else input * factor


def _truth(tensor: Tensor) -> bool | None:
    """A test such as `if self.rate > 0` can be answered where all copies agree."""
    if not is_batchedtensor(tensor) or tensor.numel() != 1:
        return None
    each = get_unwrapped(tensor)
    with torch._C._DisableFuncTorch():
        count = int(each.count_nonzero())
    return None if 0 < count < each.numel() else count > 0


RULES: dict[Any, Callable[..., Any]] = {
    functional.dropout: dropout,
    functional.dropout1d: partial(dropout, axes=1),
    functional.dropout2d: partial(dropout, axes=2),
    functional.dropout3d: partial(dropout, axes=3),
    functional.scaled_dot_product_attention: attention,
    functional.multi_head_attention_forward: multi_head_attention,
    functional.cross_entropy: cross_entropy,
    functional.leaky_relu: leaky_relu,
    Tensor.__bool__: _truth,
}
