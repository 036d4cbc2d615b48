"""The convolutions and pooling of all copies at once, in one of two ways.

Torch's grouped convolution suits large images and many channels. On a CPU it is slow for small ones, and
there a convolution becomes a matrix product with the images' patches (im2col). The images then lie along the
last axis, so that every copy of memory is a long one.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from torch import Tensor, nn
from torch.nn import functional

from ..engine.space import Array

Layers = Sequence[tuple[str, Any]]  # with their names
Pair = tuple[int, ...]  # along the height and the width

_PATCH_NUMBERS = 2**20  # of one product, so that they stay in the cache
_FEWEST_IMAGES = 16  # of one product. With fewer, gathering the patches costs more than it gains


def _grouped(layers: Layers, state: Mapping[str, Tensor], x: Tensor) -> Tensor:
    """The copies' channels lie side by side, as groups."""
    groups = 1
    for name, layer in layers:
        if type(layer) is not nn.Conv2d:
            x = layer.forward(x)
            continue
        weight = state[f"{name}.weight"]
        bias = state[f"{name}.bias"].flatten() if layer.bias is not None else None
        x = functional.conv2d(
            x, weight.flatten(0, 1), bias, layer.stride, layer.padding, layer.dilation, groups
        )
        groups = len(weight)
    return x.reshape(len(x), groups, -1).permute(1, 2, 0)


def product(weight: Tensor, bias: Tensor | None, x: Tensor) -> Tensor:
    """(copies, outputs, columns), of x (copies, inputs, columns), or (inputs, columns) if all share it."""
    if x.ndim == 3:
        return weight @ x if bias is None else torch.baddbmm(bias.unsqueeze(2), weight, x)
    flat = weight.flatten(0, 1)
    return (flat @ x if bias is None else torch.addmm(bias.view(-1, 1), flat, x)).view(*weight.shape[:2], -1)


@lru_cache(64)
def _pixels(size: Pair, kernel: Pair, stride: Pair, dilation: Pair) -> Array:
    """Those that each tap reads: (kernel's height, its width, output's height, its width)."""
    reach = [step * (taps - 1) + 1 for taps, step in zip(kernel, dilation, strict=True)]
    windows = sliding_window_view(np.arange(size[0] * size[1]).reshape(size), reach)
    return windows[:: stride[0], :: stride[1], :: dilation[0], :: dilation[1]].transpose(2, 3, 0, 1).copy()


def _convolved(layer: nn.Conv2d, weight: Tensor, bias: Tensor | None, x: Tensor, is_shared: bool) -> Tensor:
    """Both x and the result are (copies · channels, height, width, images). A shared x is of one copy."""
    if any(padding := layer._reversed_padding_repeated_twice):
        x = functional.pad(x, (0, 0, *padding))
    pixels = _pixels(tuple(x.shape[1:3]), layer.kernel_size, layer.stride, layer.dilation)
    patches = x.flatten(1, 2).index_select(1, torch.from_numpy(pixels.ravel()))
    weight = weight.flatten(2)
    copies = () if is_shared else (len(weight),)
    found = product(weight, bias, patches.view(*copies, weight.shape[2], -1))
    return found.view(-1, *pixels.shape[2:], x.shape[-1])


def _by_patches(layers: Layers, state: Mapping[str, Tensor], images: Tensor) -> Tensor:
    x = images.permute(1, 2, 3, 0).contiguous()
    for k, (name, layer) in enumerate(layers[:-1]):  # the last flattens
        if type(layer) is nn.Conv2d:
            x = _convolved(layer, state[f"{name}.weight"], state.get(f"{name}.bias"), x, k == 0)
        else:  # a pool takes the channels for images, and the images for channels
            x = layer.forward(x.permute(0, 3, 1, 2)).permute(0, 2, 3, 1)
    return x.reshape(len(state[f"{layers[0][0]}.weight"]), -1, len(images))


def _patch_numbers(layers: Layers, copies: int, images: Tensor) -> int:
    """The most that a product takes or gives for each image."""
    x = images.new_empty(0, *images.shape[1:])  # no images, so that only shapes are worked out
    most = 1
    for k, (_, layer) in enumerate(layers[:-1]):
        x = layer.forward(x)
        if type(layer) is nn.Conv2d:
            outputs, taps = layer.weight.flatten(1).shape
            most = max(most, x.shape[2] * x.shape[3] * copies * (max(outputs, taps) if k else outputs))
    return most


def features(layers: Layers, state: Mapping[str, Tensor], images: Tensor) -> Tensor:
    """(copies, features, images). The layers start with a convolution, and end by flattening."""
    if images.device.type != "cpu" or len(images) < _FEWEST_IMAGES:
        return _grouped(layers, state, images)
    copies = len(state[f"{layers[0][0]}.weight"])
    with torch.no_grad():
        at_once = _PATCH_NUMBERS // _patch_numbers(layers, copies, images)
    if at_once < _FEWEST_IMAGES:
        return _grouped(layers, state, images)
    parts = [_by_patches(layers, state, each) for each in images.tensor_split(-(-len(images) // at_once))]
    return parts[0] if len(parts) == 1 else torch.cat(parts, 2)
