"""The types of arguments that several entry points take. `checks` reads them."""

from collections.abc import Iterable
from typing import Protocol, TypeAlias

import numpy as np
import torch
from numpy.typing import ArrayLike


class HasLimits(Protocol):
    """As SciPy's `Bounds` and constraints do."""

    lb: ArrayLike
    ub: ArrayLike


Numbers: TypeAlias = ArrayLike | torch.Tensor  # one, or an array of any shape
Bounds: TypeAlias = Numbers | HasLimits | Iterable[object]  # an entry may be a block, such as a `Permutation`
Device: TypeAlias = torch.device | str | int
Dtype: TypeAlias = torch.dtype | np.dtype | type | str
