"""Records the arithmetic of a user's function as a graph of the operations in `qtorch_kernels.mathematics`.

| Module | Job |
|---|---|
| `symbols` | The graph, and stand-ins for arguments, which record what NumPy, torch and operators do |
| `complexes` | Complex arithmetic and the Voigt profile, in real operations |
| `adoption` | A copy of a function in which `math`, `float` and the like take such stand-ins |
| `derivatives` | Adds exact slopes to a graph, and finds the parameters that it is linear in |
| `evaluation` | Runs a graph in NumPy, to check it against the function |

It knows nothing of what a graph is for. `qtorch.curves.tracing` makes a fit's kernel of one.
"""

from .adoption import Variables, adopted
from .derivatives import linear, slopes
from .evaluation import evaluated
from .symbols import Graph, Symbol, UntraceableError

__all__ = ["Graph", "Symbol", "UntraceableError", "Variables", "adopted", "evaluated", "linear", "slopes"]
