"""Looks about one point at many distances: along an axis for a better basin, or anywhere for a scale."""

import math

import numpy as np

from ...elementary import exp, log
from ...lanes import (
    Index,
    Real,
    cast,
    clip,
    column,
    device_function,
    epsilon,
    lane,
    lanes,
    maximum,
    minimum,
    section,
    upto,
    where,
)
from ...philox import below, draw, unit
from ...quaternion import random_rotor, store
from ...records import INTEGER, OPEN_HIGH, OPEN_LOW, UNIT_QUATERNION, Run
from ...scores import first_best
from ..evolution import gaussians, place, uniforms
from . import chart

_FARTHEST = 0.5  # of the box, along an axis
_DISTANCES = math.log(35)  # the farthest over the nearest
_LEAST_SWAP = 0.05  # of the box. Coordinates that are closer would end in the same basin
PROBES = 32  # points, at least
_WIDEST_PROBE = 0.1  # of the box
_FINEST_PROBE = 1000.0  # roundings of the mean, so that differences at that scale keep some digits
_LEAST_PROBE_RANGE = 0.01  # the finest probe over the widest, however coarse the dtype is there


@device_function
def along_axis(run: Run) -> None:
    """The run's best point with one coordinate moved, by distances whose logarithms are spread evenly."""
    box = run.box
    d = run.box.offset + min(run.state.axis, box.dim - 1)
    low = box.low[d]
    high = box.high[d]
    start = run.best[d]
    for tile in lanes(*run.span):
        x = column(run.trial, tile)
        own = lane(tile)
        for k in upto(len(x)):
            x[k] = run.best[k]
        chance = uniforms(run.stream, own, 0, low)
        if box.kinds[d] == UNIT_QUATERNION:
            store(section(x, d, 4), 0, random_rotor(chance.w, chance.x, chance.y))
            continue
        share = (cast(own >> 1, low) + chance.w) / ((run.state.last_window + 1) >> 1)
        distance = (high - low) * _FARTHEST * exp(share * -_DISTANCES)
        distance = maximum(distance, 1.0) if box.kinds[d] == INTEGER else distance
        moved = start + where((own & 1) == 0, distance, -distance)
        least = where(box.sides[d] & OPEN_LOW != 0, -math.inf, low)
        most = where(box.sides[d] & OPEN_HIGH != 0, math.inf, high)
        anywhere = clip(low + chance.x * (high - low), low, high)
        x[d] = where(clip(moved, least, most) == moved, moved, anywhere)


@device_function
def _share(run: Run, d: Index) -> Real:
    """Of the way through its range, at which the run's best point has this coordinate."""
    return (run.best[d] - run.box.low[d]) / (run.box.high[d] - run.box.low[d])


@device_function
def redraw(run: Run) -> None:
    """The run's best point, with one coordinate anywhere in its range, or with two in each other's places."""
    box = run.box
    for tile in lanes(*run.span):
        x = column(run.trial, tile)
        a, b, c, d = draw(run.stream, lane(tile), 0)
        first = below(a, box.dim) + box.offset
        second = below(b, box.dim) + box.offset
        first_share, second_share = _share(run, first), _share(run, second)
        swaps = ((c & 1) == 0) & (abs(first_share - second_share) > _LEAST_SWAP)
        for k in upto(len(x)):
            share = where(first == k, where(swaps, second_share, unit(d, x)), first_share)
            is_moved = (first == k) | (swaps & (second == k))
            x[k] = where(is_moved, place(share, box.low[k], box.high[k]), run.best[k])


@device_function
def _probe_scale(run: Run, position: Index, size: int) -> Real:
    """From wide down to what the dtype resolves there."""
    largest = tiny = epsilon(cast(0.0, run.box.low))
    for d in upto(len(run.box.low)):
        largest = maximum(largest, abs(run.state.mean[d]) * chart.is_smooth(run.box, d))
    share = cast(position >> 1, tiny) / cast((size - 1) >> 1, tiny)
    finest = clip(_FINEST_PROBE * tiny * largest, tiny * tiny, _LEAST_PROBE_RANGE)
    return _WIDEST_PROBE * exp(share * log(finest))


@device_function
def probe(run: Run, start: int, size: int) -> None:
    """Opposite pairs about the mean, in the chart's coordinates."""
    for tile in lanes(*run.span):
        x = column(run.trial, tile)
        own = lane(tile)
        length = _probe_scale(run, minimum(own + start, size - 1), size)
        for block in upto(len(x) >> 2):
            store(x, block, gaussians(run.stream, own >> 1, block, length))
        signed_length = where((own & 1) == 0, length, -length)
        for d in upto(len(x)):
            x[d] = run.state.mean[d] + x[d] * signed_length * chart.is_free(run.box, d)


@device_function
def best_scale(run: Run, size: int) -> Real:
    return _probe_scale(run, cast(first_best(run.state, size), np.int32), size)
