"""Records the arithmetic of a user's function, in the operations of `qtorch_kernels.mathematics`.

A formula for one point becomes a `Graph` of single numbers, which is quick to make and serves any number of
points. A function of whole arrays becomes a program on a `Tape`.

| Module | Job |
|---|---|
| `symbols` | The graph; and stand-ins for arguments, which record what NumPy, torch and operators do |
| `arrays` | The tape, and stand-ins with axes |
| `complexes` | Complex arithmetic, in real operations |
| `algebra`, `signals` | Reductions, scans, products, sorting, convolution and interpolation |
| `routines` | NumPy's functions, in terms of those |
| `aten` | torch's operations, likewise |
| `adoption` | A copy of a function in which `math`, `float` and the like take stand-ins |
| `derivatives`, `gradients` | Exact derivatives, of a graph and of a program |
| `evaluation` | Runs either in NumPy, to check it against the function |

It knows nothing of what they are for. `qtorch.curves` and `qtorch.objectives` make kernels of them.
"""

from .adoption import Variables, adopted
from .arrays import Array, Tape
from .derivatives import linear, slopes
from .evaluation import evaluated, results_of
from .symbols import Graph, Symbol, UntraceableError

__all__ = [
    "Array",
    "Graph",
    "Symbol",
    "Tape",
    "UntraceableError",
    "Variables",
    "adopted",
    "evaluated",
    "linear",
    "results_of",
    "slopes",
]
