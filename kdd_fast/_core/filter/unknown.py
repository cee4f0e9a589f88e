"""The unknown first state, exactly.

The state is a Gaussian plus `directions @ c`, where nothing is known of c. A reading that depends on c reveals one
entry of it and says nothing of the noise. That takes only F, H and which readings are missing, so it is worked out
once for all hypotheses. Every test is for cancellation, which makes it independent of units.
"""

from math import isnan

import numpy as np

from ..._types import Floats, Ints
from ..jit import inner, kernel
from .step import at

_CANCELLED = 1e-9  # a sum is zero if it is this small beside its terms


@inner
def set_product(out: Floats, matrix: Floats, directions: Floats) -> None:
    for i in range(matrix.shape[0]):
        for c in range(directions.shape[1]):
            total, size = 0.0, 0.0
            for j in range(matrix.shape[1]):
                total += matrix[i, j] * directions[j, c]
                size += abs(matrix[i, j] * directions[j, c])
            out[i, c] = total if abs(total) > _CANCELLED * size else 0.0


@inner
def eliminate(joint: Floats, row: int, gain: Floats) -> bool:
    """Remove from the directions what knowing this row's value reveals. If that is anything, set the gain."""
    pivot = 0
    for c in range(joint.shape[1]):
        if abs(joint[row, c]) > abs(joint[row, pivot]):
            pivot = c
    if joint[row, pivot] == 0:
        return False
    for i in range(len(joint)):
        gain[i] = joint[i, pivot] / joint[row, pivot]
    for c in range(joint.shape[1]):
        seen = joint[row, c]
        for i in range(len(joint)):
            left = joint[i, c] - gain[i] * seen
            joint[i, c] = left if abs(left) > _CANCELLED * abs(joint[i, c]) else 0.0
    return True


@inner
def _take_scaled(directions: Floats, source: Floats) -> bool:
    """Copy each direction at a size that cannot overflow. Say whether any is left."""
    left = False
    for c in range(source.shape[1]):
        size = 0.0
        for i in range(len(source)):
            size = max(size, abs(source[i, c]))
        left |= size > 0
        for i in range(len(source)):
            directions[i, c] = source[i, c] / size if size > 0 else 0.0
    return left


@kernel
def reveal_first_states(
    z: Floats, F: Floats, H: Floats, runs: Ints, readings: Ints, gains: Floats, ends: Ints, kept: Floats
) -> int:
    """List the readings that reveal each run's first state, with their gains, and return their number.

    It sets the last column of `runs`, and `ends` to each run's first row with a known state. If `kept` has rows,
    it takes the unknown directions of all rows before those, in order.
    """
    m, n = H.shape[1:]
    joint, directions, count, row = np.empty((m + n, n)), np.empty((n, n)), 0, 0
    for run in range(len(runs)):
        runs[run, 2], ends[run] = count, runs[run, 1]
        for i in range(n):
            for c in range(n):
                joint[m + i, c] = 1.0 if i == c else 0.0
        for k in range(runs[run, 0], runs[run, 1]):
            if k > runs[run, 0]:
                set_product(joint[m:], F[at(F, k - 1)], directions)
            set_product(joint, H[at(H, k)], joint[m:])
            for sensor in range(m):
                if not isnan(z[k, sensor]) and eliminate(joint, sensor, gains[count]):
                    readings[count] = k * m + sensor
                    count += 1
            if not _take_scaled(directions, joint[m:]):
                ends[run] = k
                break
            if len(kept):
                _take_scaled(kept[row], directions)
                row += 1
    return count
