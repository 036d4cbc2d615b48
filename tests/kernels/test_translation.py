"""The translated code gives what Python gives."""

import ctypes
import importlib
import itertools
from typing import NamedTuple

import numba
import numpy as np
import pytest

from qtorch_kernels.compiler.native import compile_entry, specialise
from qtorch_kernels.compiler.primitives.records import unpack
from qtorch_kernels.compiler.translation import translated
from qtorch_kernels.lanes import Ints, device_function, upto
from qtorch_kernels.sources import definition_of

CODE = None
LIMIT = 3


class Pair(NamedTuple):
    first: int
    second: int


class Call(NamedTuple):
    a: int
    b: int
    found: Ints


@device_function
def ordered(a, b):
    if a < b:
        return Pair(a, b)
    return Pair(b, a)


def branches(a, b):
    if a > b:
        a, b = b, a
    elif a == b:
        return -1
    return (a or 7) * 100 + (b and 5) + (0 <= a < b <= LIMIT) + 2 * (a in (1, b - 2)) + (not b)


def loops(a, b):
    found = 0
    for i in upto(a):
        if i == b:
            continue
        while found % 3 != 2:
            found += 1
            if found > 12:
                break
        if found > 9 + b:
            return -found
        found += i
    return found


def written_out(a, b):
    found: int = 1
    for step in (a, b, 2):
        if step == 0:
            continue
        for k in upto(1, LIMIT):
            if k == b:
                break
            found = found * 5 + step * k
        if found < 0:
            break
    return found


def widening(a, b):
    """`late` becomes a float only on the second round, and `found` on the third."""
    found = late = early = 0
    for _ in upto(a):
        found, late, early = found + late, late + early, early + 0.25
    return int(4 * found) + int(2 * (0.5 if b > 0 else b))


def tuples(a, b):
    pair = ordered(a, b)
    for _ in upto(b):
        pair = ordered(pair.second - 3, pair[0])
    (low, high), whole = ordered(*pair), (*pair, a // 3, a % 3)
    return low * 1000 + high * 100 + whole[b & 3] + max(a, b, 1)


def foreign(a, b):
    return compiled_by_numba(a) + b


@numba.njit
def compiled_by_numba(a):
    return a * a


def entry(at):
    CODE(unpack(Call, at, np.float64))


def compiled(function):
    device_function(function)

    @device_function
    def store(call):
        call.found[0] = function(call.a, call.b)

    address = compile_entry(specialise(entry, function.__name__, CODE=translated(store)), None, False)

    def run(a, b):
        found = np.zeros(1, np.int64)
        words = np.array([a, b, found.ctypes.data], np.int64)
        ctypes.CFUNCTYPE(None, ctypes.c_int64)(address)(words.ctypes.data)
        return found[0]

    return run


@pytest.mark.parametrize("function", [branches, loops, written_out, widening, tuples, foreign])
def test_it_agrees_with_python(function):
    assert definition_of(function)
    kernel, plain = compiled(function), specialise(function, "plain", upto=range)
    for a, b in itertools.product(range(-3, 9), repeat=2):
        assert kernel(a, b) == plain(a, b)


def unset(a, b):
    if a:
        c = b
    return c


def listed(a, b):
    return [a, b][0]


@pytest.mark.parametrize(("function", "cause"), [(unset, "`c` is not set"), (listed, r"hold `\[a, b\]`")])
def test_what_it_cannot_translate_is_named_with_its_place(function, cause):
    with pytest.raises(
        Exception, match=rf"(?s){cause}.*in {function.__name__}, at .*test_translation.py:\d+"
    ):
        compiled(function)


def test_a_file_that_changed_after_its_import_is_not_trusted(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "edited.py").write_text("def add(a, b):\n    return a + b\n")
    add = importlib.import_module("edited").add
    (tmp_path / "edited.py").write_text("def add(a, b):\n    return a - b\n")
    assert compiled(add)(5, 2) == 7
