"""What the algorithms that hold a quaternion for each variable share."""

import numpy as np
from numpy.typing import NDArray

MAPPINGS = ("box", "norm")


def check_mapping(mapping: str, pairs: NDArray[np.float64]) -> None:
    if mapping == "norm" and (negative := pairs[:, 1] < 0).any():
        low, high = pairs[negative.argmax()]
        raise ValueError(
            f"mapping='norm' reaches no negative number, and the bounds of coordinate {negative.argmax()}, "
            f"({low}, {high}), hold no other; use mapping='box'"
        )
