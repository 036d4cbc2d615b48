"""Torch's recurrent layers and cells in plain operations, since vmap has no rule for its fused ones."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from . import operations

State = tuple[Tensor, ...]  # the hidden state, and for an LSTM its cell's
Step = Callable[[Tensor, Tensor, State], State]  # of the products with the input and with the hidden state


def _lstm(fed: Tensor, fed_back: Tensor, state: State) -> State:
    admit, forget, candidate, emit = (fed + fed_back).chunk(4, -1)
    cell = forget.sigmoid() * state[1] + admit.sigmoid() * candidate.tanh()
    return emit.sigmoid() * cell.tanh(), cell


def _gru(fed: Tensor, fed_back: Tensor, state: State) -> State:
    sizes = [2 * state[0].shape[-1], state[0].shape[-1]]
    gates, candidate = fed.split(sizes, -1)
    gates_back, candidate_back = fed_back.split(sizes, -1)
    reset, update = (gates + gates_back).sigmoid().chunk(2, -1)
    candidate = (candidate + reset * candidate_back).tanh()
    return (candidate + update * (state[0] - candidate),)


def _tanh(fed: Tensor, fed_back: Tensor, state: State) -> State:
    return ((fed + fed_back).tanh(),)


def _relu(fed: Tensor, fed_back: Tensor, state: State) -> State:
    return ((fed + fed_back).relu(),)


def _direction(
    step: Step, x: Tensor, state: State, weights: Sequence[Tensor], has_biases: bool, is_reversed: bool
) -> tuple[Tensor, State]:
    """`x` is (time, batch, features)."""
    from_input, from_hidden, *rest = weights
    input_bias, hidden_bias, *projection = rest if has_biases else (None, None, *rest)
    order = slice(None, None, -1 if is_reversed else 1)
    outputs = []
    for fed in functional.linear(x, from_input, input_bias).unbind()[order]:
        state = step(fed, functional.linear(state[0], from_hidden, hidden_bias), state)
        if projection:
            state = functional.linear(state[0], *projection), state[1]
        outputs.append(state[0])
    return torch.stack(outputs[order]), state


def _layers(step: Step, x: Tensor, first: Any, weights: Any, *options: Any) -> tuple[Tensor, ...]:
    if isinstance(first, Tensor) and not first.is_floating_point():  # the sizes of its batches
        raise RuntimeError("it is given a packed sequence.")
    has_biases, layers, rate, training, is_bidirectional, is_batch_first = options
    firsts = [each.unbind() for each in ([first] if isinstance(first, Tensor) else first)]
    directions = 1 + is_bidirectional
    count = len(weights) // (layers * directions)
    x = x.transpose(0, 1) if is_batch_first else x
    lasts = []
    for layer in range(layers):
        if layer and training:
            x = (
                operations.dropped(x, rate, x.shape)
                if isinstance(rate, Tensor)
                else functional.dropout(x, rate)
            )
        outputs = []
        for k in range(layer * directions, (layer + 1) * directions):
            own = weights[k * count : (k + 1) * count]
            output, last = _direction(
                step, x, tuple(each[k] for each in firsts), own, has_biases, k % directions == 1
            )
            outputs.append(output)
            lasts.append(last)
        x = torch.cat(outputs, -1)
    return x.transpose(0, 1) if is_batch_first else x, *map(torch.stack, zip(*lasts, strict=True))


def _cell(step: Step, x: Tensor, state: Any, from_input: Tensor, from_hidden: Tensor, *biases: Any) -> Any:
    input_bias, hidden_bias = biases or (None, None)
    states = (state,) if isinstance(state, Tensor) else tuple(state)
    found = step(
        functional.linear(x, from_input, input_bias),
        functional.linear(states[0], from_hidden, hidden_bias),
        states,
    )
    return found[0] if isinstance(state, Tensor) else found


_STEPS = {"lstm": _lstm, "gru": _gru, "rnn_tanh": _tanh, "rnn_relu": _relu}
RULES: dict[Any, Callable[..., Any]] = {
    **{getattr(torch, name): partial(_layers, step) for name, step in _STEPS.items()},
    **{getattr(torch, f"{name}_cell"): partial(_cell, step) for name, step in _STEPS.items()},
}
