import numpy as np
import pytest

from qtorch_kernels.lanes import cast, table_of
from qtorch_kernels.philox import Stream, draw
from support import jitted

# Random123's known answers for Philox4x32-10: counter, key, output.
KNOWN = [
    ((0, 0, 0, 0), (0, 0), (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
    ((0xFFFFFFFF,) * 4, (0xFFFFFFFF,) * 2, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
    (
        (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
        (0xA4093822, 0x299F31D0),
        (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
    ),
]


@jitted
def compiled_draw(seed, counter, out):
    words, table = (
        draw(Stream(seed, counter[3], counter[2]), cast(counter[0], np.uint32), counter[1]),
        table_of(out),
    )
    for k in range(4):
        table[k] = cast(words[k], table)


@pytest.mark.parametrize(("counter", "key", "expected"), KNOWN)
@pytest.mark.quick
def test_philox(counter, key, expected):
    seed, out = int(np.array(key, np.uint32).view(np.int64)[0]), np.zeros(4)
    compiled_draw(seed, counter, out)
    assert tuple(out) == expected
