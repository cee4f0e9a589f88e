"""Kernels of the Fourier estimators: scores of linear filters, and the projection onto densities."""

import numpy as np

from .._types import Floats
from .jit import leaf_kernel

MISFIT, FREEDOM, FOLD_NOISE, VARIANCE, POWER = range(5)


@leaf_kernel
def filter_scores(
    gain: Floats,
    base: Floats,
    penalty: Floats,
    seen: Floats,
    power: Floats,
    fold_noise: Floats,
    copies: Floats,
    strengths: Floats,
) -> Floats:
    """Return sums over frequency for each filter `h = gain / (base + strength penalty)`, with `g = h seen`.

    `power` is `n |Y|^2 / seen`, which is 1 on average where the data hold only sampling noise, as
    `fold_noise` is everywhere. `copies` counts the conjugate frequencies that a real transform leaves out.
    """
    out = np.empty((5, strengths.size))
    for k in range(strengths.size):
        strength = strengths[k]
        misfit = freedom = noise = variance = total = 0.0
        for i in range(seen.size):
            h = gain[i] / (base[i] + strength * penalty[i])
            g = h * seen[i]
            misfit += copies[i] * g * (g - 2.0) * power[i]
            freedom += copies[i] * g
            noise += copies[i] * g * fold_noise[i]
            variance += copies[i] * g * h
            total += copies[i] * g * h * power[i]
        out[MISFIT, k], out[FREEDOM, k], out[FOLD_NOISE, k] = misfit, freedom, noise
        out[VARIANCE, k], out[POWER, k] = variance, total
    return out


@leaf_kernel
def project(values: Floats, dual: Floats, masses: Floats, allowed: Floats) -> None:
    """For each row, set `masses` to the probabilities nearest `values + dual`, and `dual` to the remainder.

    They are the sum less one constant, clipped at zero. Cells where `allowed` is 0 get none.
    `values` becomes `masses - dual`.
    """
    for r in range(values.shape[0]):
        value, rest, mass = values[r], dual[r], masses[r]
        for i in range(value.size):
            rest[i] += value[i]
            value[i] = rest[i] if allowed[i] else -np.inf
        level, kept = 0.0, -1.0
        for _ in range(value.size + 2):  # Newton's method on a convex, piecewise linear function
            total = count = 0.0
            for i in range(value.size):
                total += value[i] if value[i] > level else 0.0
                count += 1.0 if value[i] > level else 0.0
            if count == kept:
                break
            level, kept = (total - 1.0) / count if count else rest.min() - 1.0, count
        for i in range(value.size):
            mass[i] = max(value[i] - level, 0.0)
            rest[i] -= mass[i]
            value[i] = mass[i] - rest[i]
