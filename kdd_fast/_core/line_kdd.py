"""Method kdd with its default tuning on a short 1-D grid, in one kernel.

`_estimators/fourier/kdd.py` explains each step, and does the same in NumPy for any grid and any options.
"""

from math import exp, pi, sqrt
from typing import NamedTuple

import numpy as np

from .._types import Complexes, Floats
from .intrinsics import out_of_line, rarely_run, view
from .jit import bare_kernel, inner
from .line_fft import forward, inverse
from .slots import postponed
from .spectral import FOLD_NOISE, FREEDOM, MISFIT, POWER, SCORES, VARIANCE, filter_scores, weigh_strata


class Rules(NamedTuple):
    """The method's constants."""

    margin: float
    noisiest: float
    stiffness: float
    sweeps: int
    most_gain: float


@inner
def _held_out(sums: Floats, rules: Rules, scores: Floats) -> int:
    rarely_run()
    best = 0
    for k in range(scores.size):
        freedom = sums[FREEDOM, k]
        scores[k] = sums[MISFIT, k] + 2 * max(sums[FOLD_NOISE, k], freedom) + rules.margin * freedom
        if scores[k] < scores[best] and sums[VARIANCE, k] <= rules.noisiest * sums[POWER, k]:
            best = k
    least = scores[best]
    for k in range(scores.size):
        scores[k] -= least
    return best


@inner
def _mean_of_residues(halves: Floats, transfer: Complexes) -> float:
    rarely_run()
    total = moment = 0.0
    for s in range(halves.shape[1]):
        slowest = transfer[s, 1]
        weight = slowest.real * slowest.real + slowest.imag * slowest.imag + 1e-300 if halves.shape[1] > 1 else 1.0
        for i in range(halves.shape[2]):
            count = weight * (halves[0, s, i] + halves[1, s, i])
            total += count
            moment += count * (i + 0.5)
    return moment / total


@inner
def _normalise(masses: Floats) -> float:
    """Scale the masses to sum to 1, and return their mean in cells."""
    out_of_line()
    rarely_run()
    total = moment = 0.0
    for i in range(masses.size):
        total += masses[i]
        moment += masses[i] * (i + 0.5)
    for i in range(masses.size):
        masses[i] /= total
    return moment / total


@inner
def _tilt(masses: Floats, own: float, mean: float, ramp: Floats) -> None:
    rarely_run()
    variance = middle = leverage = 0.0
    for i in range(masses.size):
        variance += masses[i] * (i + 0.5 - own) * (i + 0.5 - own)
    deviation = sqrt(variance)
    for i in range(masses.size):
        ramp[i] = min(max(i + 0.5 - own, -deviation), deviation)
        middle += masses[i] * ramp[i]
        leverage += masses[i] * (i + 0.5 - own) * ramp[i]
    slope = (mean - own) / max(leverage, 1 / 12)
    for i in range(masses.size):
        masses[i] *= max(1 + slope * (ramp[i] - middle), 0.0)
    _normalise(masses)


def room_for(strata: int, cells: int, strengths: int) -> tuple[Complexes, Floats]:
    """Return the arrays `spectra` and `room` for `line_kdd`."""
    frequencies = cells // 2 + 1
    floats = 7 * frequencies + 3 * cells + SCORES * strengths
    return np.empty((3, max(strata, 2), frequencies), complex), np.empty(floats)


@bare_kernel
def line_kdd(
    slot: int,
    halves: Floats,
    transfer: Complexes,
    sizes: Floats,
    dependence: float,
    variance: float,
    hold_mean: bool,
    strengths: Floats,
    rules: Rules,
    work: Complexes,
    spectra: Complexes,
    room: Floats,
    scores: Floats,
    masses: Floats,
    predicted: Floats,
) -> int:
    """Set the `scores` of the strengths and for the best the `masses` and the `predicted` counts. Return its index.

    The four arguments after `slot` are as in `Binned`, and `variance` is roughly w's, in cells.
    """
    if postponed(slot):
        return 0
    rarely_run()
    strata, cells, frequencies = sizes.size, masses.size, transfer.shape[1]
    rows, spare = view(room, 0, (7, frequencies)), view(room, 7 * frequencies, (3, cells))
    sums = view(room, rows.size + spare.size, (SCORES, strengths.size))
    for half in range(2):
        for s in range(strata):
            forward(halves[half, s], spectra[half, s], work)
    signal, spectrum = spectra[2, 0], spectra[2, 1]
    weigh_strata(spectra, transfer, sizes, signal, rows)
    seen, power, fold_noise, ones, penalty, copies, curvature = (
        rows[0],
        rows[1],
        rows[2],
        rows[3],
        rows[4],
        rows[5],
        rows[6],
    )
    for i in range(frequencies):
        form = variance * (2 * pi * i / cells) * (2 * pi * i / cells)
        power[i] /= dependence
        fold_noise[i] /= dependence
        ones[i], penalty[i], copies[i] = 1.0, form * form, 1.0 if i == 0 or 2 * i == cells else 2.0
    filter_scores(ones, seen, penalty, seen, power, fold_noise, copies, strengths, sums)
    best = _held_out(sums, rules, scores)

    divided, values, other = spare[0], spare[1], spare[2]
    least = np.inf
    for i in range(frequencies):
        curvature[i] = seen[i] + strengths[best] * penalty[i]
        least = min(least, curvature[i])
        spectrum[i] = signal[i] * (1.0 / curvature[i])
    stiffness = rules.stiffness * least
    inverse(spectrum, divided, work)
    for i in range(cells):
        values[i] = divided[i]
    for _ in range(rules.sweeps - 1):
        for i in range(cells):
            other[i] = abs(values[i])
        forward(other, spectrum, work)
        for i in range(frequencies):
            spectrum[i] = (spectrum[i] * stiffness + signal[i]) * (1.0 / (curvature[i] + stiffness))
        inverse(spectrum, other, work)
        for i in range(cells):
            values[i] = other[i] + min(values[i], 0.0)
    any_left = False
    for i in range(cells):
        any_left |= values[i] > 0.0
    for i in range(cells):
        masses[i] = max(values[i] if any_left else divided[i], 0.0)

    observed = values
    forward(masses, spectrum, work)
    for i in range(frequencies):
        smoothing = exp(-0.5 * sqrt(strengths[best] * penalty[i]))
        signal[i] *= smoothing
        spectrum[i] *= seen[i] * smoothing
    inverse(signal, observed, work)
    inverse(spectrum, predicted, work)
    for i in range(cells):
        masses[i] *= min(max(observed[i], 1e-300) / max(predicted[i], 1e-300), rules.most_gain)
    own = _normalise(masses)
    if hold_mean:
        _tilt(masses, own, _mean_of_residues(halves, transfer), other)

    forward(masses, spectrum, work)
    for i in range(frequencies):
        pooled = 0j
        for s in range(strata):
            pooled += sizes[s] * transfer[s, i]
        spectrum[i] *= pooled
    inverse(spectrum, predicted, work)
    return best
