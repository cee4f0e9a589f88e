"""Array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.inexact[Any]]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
