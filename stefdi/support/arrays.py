"""Short names for the types of array that the whole package uses."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Reals = NDArray[np.float32]  # Training works in single precision where that is enough.
