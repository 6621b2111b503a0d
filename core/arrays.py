"""The array types of core, and a quick way to take columns."""

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.intp]
BoolArray = NDArray[np.bool_]
DateArray = NDArray[np.datetime64]


def select(matrix: FloatArray, columns: IntArray) -> FloatArray:
    """Return sorted `columns` of `matrix`, without a copy when they are the leading ones."""
    if len(columns) and columns[-1] == len(columns) - 1:
        return matrix[:, : len(columns)]
    return matrix.take(columns, axis=1)
