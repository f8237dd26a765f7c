"""Names for the array types used throughout."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# NumPy's stubs lose the element type in most arithmetic, so floats are named but not checked.
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Bools: TypeAlias = NDArray[np.bool_]


def largest(values: Floats, count: int) -> Ints:
    """The positions of at most `count` of the largest positive values, in no order."""
    if count >= len(values):
        return np.flatnonzero(values > 0)
    positions = np.argpartition(-values, count)[:count]
    return positions[values[positions] > 0]
