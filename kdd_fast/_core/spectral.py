"""Kernels of the Fourier estimators: the strata's weighted sum, and the scores of linear filters."""

from .._types import Complexes, Floats
from .intrinsics import rarely_run
from .jit import bare_kernel, leaf_kernel

SCORES = 5
MISFIT, FREEDOM, FOLD_NOISE, VARIANCE, POWER = range(SCORES)
TINY = 1e-30  # keeps 0 / 0 away from frequencies where the noise's transform vanishes


@bare_kernel
def weigh_strata(halves: Complexes, transfer: Complexes, sizes: Floats, signal: Complexes, out: Floats) -> float:
    """Set `signal`, and the rows of `out` to `seen`, `power` and `fold_noise`; see `Spectrum`. Return the count.

    `halves` is `(2, strata, frequencies)`: the transforms of the counts in the even folds and in the odd ones.
    """
    rarely_run()
    count = evens = odds = 0.0
    for s in range(sizes.size):
        count += sizes[s]
        evens += halves[0, s, 0].real
        odds += halves[1, s, 0].real
    per_even, per_odd = 1.0 / max(evens, 1.0), 1.0 / max(odds, 1.0)
    for i in range(signal.size):
        even = odd = 0j
        seen = TINY
        for s in range(sizes.size):
            weight = transfer[s, i].conjugate()
            even += weight * halves[0, s, i]
            odd += weight * halves[1, s, i]
            seen += sizes[s] / count * (weight.real * weight.real + weight.imag * weight.imag)
        both, gap = (even + odd) * (1.0 / count), even * per_even - odd * per_odd
        signal[i], out[0, i] = both, seen
        out[1, i] = (both.real * both.real + both.imag * both.imag) * count / seen
        out[2, i] = (gap.real * gap.real + gap.imag * gap.imag) / (seen * (per_even + per_odd))
    return count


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
    out: Floats,
) -> None:
    """Set `out`, `(SCORES, strengths)`, to sums over frequency for each filter `h = gain / (base + strength penalty)`.

    They use `g = h seen`. `power` is `n |Y|^2 / seen`, which is 1 on average where the data hold only sampling noise,
    as `fold_noise` is everywhere. `copies` counts the conjugate frequencies that a real transform leaves out.
    """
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
