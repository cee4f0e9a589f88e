"""The state recursion, for the simulator."""

from .._types import Floats
from .jit import kernel


@kernel
def propagate(F: Floats, x: Floats) -> None:
    """Add `F[k] x[k]` to `x[k + 1]`, in order of k."""
    for k in range(x.shape[0] - 1):
        at = k if F.shape[0] > 1 else 0
        for i in range(x.shape[1]):
            for j in range(x.shape[1]):
                x[k + 1, i] += F[at, i, j] * x[k, j]
