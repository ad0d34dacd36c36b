"""Names for the kinds of array."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]  # of doubles; numpy's stubs lose the exact type too often to name it
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
