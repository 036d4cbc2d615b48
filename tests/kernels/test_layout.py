import torch

from qtorch_kernels.lanes import COUNT, REAL, Layout, table_of
from qtorch_kernels.records import Shape
from support import jitted


@Layout
def example(shape):
    return {
        "rows": (shape.width >> 1, shape.stride),
        "table": 2 * shape.width + 1,
        "real": REAL,
        "count": COUNT,
    }


open_example = example.open


def test_the_host_and_a_kernel_agree_on_every_field():
    @jitted
    def fill(memory, shape):
        fields = open_example(table_of(memory), shape)
        fields.rows[1, 2], fields.table[8], fields.real, fields.count = 1.0, 2.0, 3.5, 4
        fields.count += fields.table_start + len(fields.rows)

    shape = Shape(4, 3, 0, 0)
    memory = torch.zeros(example.size(shape))
    fill(memory.numpy(), shape)
    views = {name: view.tolist() for name, view in example.views(memory, shape).items()}
    assert views == {"rows": [[0, 0, 0], [0, 0, 1]], "table": [0] * 8 + [2], "real": 3.5, "count": 12}
