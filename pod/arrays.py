"""Names for the kinds of array."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]  # of doubles; numpy's stubs lose the exact type too often to name it
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2))) if len(values) else np.nan
