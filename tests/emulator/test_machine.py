"""Each check of the emulator can fail: a small kernel has one defect planted in it."""

import math
import re

import numpy as np
import pytest
import torch

import qtorch
from qtorch.problems import classic

from . import DeviceError, driver, machine, ptx

pytestmark = pytest.mark.emulated

KERNEL = """
.extern .shared .align 16 .b8 memory[];
.visible .entry planted(.param .u64 out) .maxntid 128, 1, 1
{{
    ld.param.u64 %out, [out];
    mov.u32 %thread, %tid.x;
    mov.u32 %block, %ctaid.x;
    mad.lo.u32 %number, %block, 64, %thread;
    mad.wide.u32 %mine, %number, 4, %out;
    shl.b32 %slot, %thread, 2;
    xor.b32 %other, %slot, 132;
    setp.lt.u32 %first_warp, %thread, 32;
    setp.lt.u32 %half_warp, %thread, 16;
    {body}
    ret;
}}
"""
SWAP = "st.shared.u32 [%slot], %number; bar.sync 0; ld.shared.u32 %r, [%other]; st.global.u32 [%mine], %r;"


def launch(body, order="forwards", grid=(2, 1), threads=64, shared=256):
    out = np.zeros(128, np.uint32)
    address = out.ctypes.data
    machine.run(
        ptx.Kernel(KERNEL.format(body=body)), [address], [(address, out.nbytes)], grid, threads, shared, order
    )
    return out


@pytest.mark.parametrize("order", machine.ORDERS)
def test_sound_kernels_pass(order):
    assert (launch(SWAP, order) == np.arange(128) ^ 33).all()
    shuffle = "shfl.sync.bfly.b32 %r|%p, %number, 5, 31, -1; st.global.u32 [%mine], %r;"
    assert (launch(shuffle, order) == np.arange(128) ^ 5).all()
    halves = """
        setp.eq.u32 %p, %thread, 3; @%half_warp bra $low; bra $end;
        $low: vote.sync.any.pred %q, %p, 0xffff; @%q st.global.u32 [%mine], 1; $end:"""
    assert (launch(halves, order) == (np.arange(128) % 64 < 16)).all()


@pytest.mark.parametrize("order", machine.ORDERS)
@pytest.mark.parametrize(
    ("body", "fault"),
    [
        ("st.global.u32 [%mine+4], 0;", "store is out of bounds"),
        ("ld.u32 %r, [%mine+-4];", "load is out of bounds"),
        ("st.shared.u32 [%slot+4], 0;", "out of bounds"),
        ("cvta.shared.u64 %a, memory; ld.global.u32 %r, [%a];", "out of bounds"),
        (".local .align 4 .b8 depot[16]; mov.u64 %a, depot; st.local.u32 [%a+16], 0;", "out of bounds"),
        ("ld.global.u32 %r, [%out+2];", "misaligned"),
        ("ld.global.v2.u32 {%r, %s}, [%out+4];", "misaligned"),
        (f"@%first_warp {SWAP}", "unwritten shared memory"),
        (SWAP.replace("bar.sync", "@%first_warp bar.sync"), "divergent barrier|race|unwritten"),
        ("@%first_warp bar.sync 0;", "divergent barrier"),
        ("@%half_warp bra $a; bar.sync 0; ret; $a: bar.sync 0;", "divergent barrier"),
        ("@!%half_warp vote.sync.any.pred %p, %first_warp, -1;", "names a thread that does not come"),
        ("vote.sync.any.pred %p, %first_warp, 0xffff;", "leaves out the thread"),
        ("@%half_warp shfl.sync.bfly.b32 %r, %thread, 16, 31, 0xffff;", "outside its warp mask"),
        ("st.shared.u32 [memory], %thread;", "race between threads: a store after the store"),
        (f"{SWAP} st.shared.u32 [%slot], 0;", "race between threads"),
        ("ld.global.u32 %r, [%out]; bar.sync 0; st.global.u32 [%mine], 1;", "race between blocks"),
        ("mad.wide.u32 %a, %thread, 4, %out; st.global.u32 [%a], 0;", "race between blocks"),
        (
            "st.shared.u32 [%slot], 0; bar.sync 0; st.shared.u32 [%slot], 1; xor.b32 %a, %slot, 4;"
            "vote.sync.any.pred %p, %half_warp, -1; ld.shared.u32 %r, [%a];",
            "race between threads: a load after the store",
        ),
        ("trap;", "a trap"),
        ("@%p tex.1d.v4.f32.s32 %r, %s;", "unknown instruction: tex"),
        ("add.ftz.f32 %r, %r, %r;", "unknown instruction"),
        ("mov.u32 %r, %tid.y;", "unknown operand"),
    ],
)
def test_a_planted_defect_is_found(body, fault, order):
    with pytest.raises(DeviceError, match=fault):
        launch(body, order)


@pytest.mark.parametrize(
    "size",
    [{"threads": 160}, {"threads": 0}, {"grid": (0, 1)}, {"grid": (1, 65536)}, {"shared": 49153}],
    ids=str,
)
def test_launch_limits(size):
    with pytest.raises(DeviceError, match="beyond the limits"):
        launch("", **size)


def test_a_real_kernel_without_its_barriers_races(gpus, monkeypatch):
    from qtorch_kernels import cuda_driver

    def without_barriers(text):
        return ptx.Kernel(re.sub(r"bar\.sync\s+0;", "", text))

    options = {
        "algorithm": qtorch.DE(population=64),
        "max_generations": 2,
        "backend": "kernels",
        "device": "cuda",
    }
    qtorch.minimize(classic("sphere", 3), **options)
    monkeypatch.setattr(driver, "_parsed", without_barriers)
    cuda_driver.FUNCTIONS.clear()
    with pytest.raises(RuntimeError, match="LAUNCH_FAILED"):
        qtorch.minimize(classic("sphere", 3), **options)
    assert re.search("race|unwritten", str(gpus.driver.faults.pop()))


def test_branches_loops_and_tables_give_pythons_values(gpus):
    @qtorch.fused
    def mixed(x):
        if x[0] > 0:
            return math.sin(1e12 * x[0]) + x[0] ** x[1] + math.erf(x[1]) + x[0] % 0.3 + math.atan2(x[0], x[1])
        return math.gamma(3.5 + x[1]) * math.cos(x[0]) + int(9 * x[0]) // 4 + math.hypot(x[0], x[1])

    points = np.random.default_rng(0).uniform(-3, 3, (100, 2))
    found = mixed(torch.from_numpy(points).cuda()).cpu()
    np.testing.assert_allclose(found, [mixed(x) for x in points], rtol=1e-12, atol=1e-13)
    assert gpus.driver.launches
