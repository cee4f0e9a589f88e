"""Brackets around the quantiles of the sensor noise in a residue, from its transform."""

import numpy as np

from ..._core import fft
from ..._model.noise.mixture import MixtureLaw
from ..._types import Floats
from ..axis_noise import AxisNoise
from .brackets import NOISE_LEVELS, noise_levels

_PERIOD = 64  # deviations of the noise, for the first lattice
_GROWTH, _LATTICES = 8, 7  # heavy tails get so many lattices at most, each so many times wider than the last
_MOST_CELLS, _FEWEST_CELLS = 2**15, 2**12
_WORK = 2**24  # steps times cells, for a law whose transform is summed term by term
_NOTHING = 1e-10  # of a transform at the highest frequencies; more would make the masses ring
_BLUR = 2.2  # cells: the Gaussian blur that leaves nothing there
_BLUR_REACH = 6  # deviations


def _on_lattice(noises: list[AxisNoise], period: float, cells: int) -> tuple[Floats, float]:
    """Return the brackets that one periodic lattice gives, and the mass that may have wrapped around its ends."""
    cell, counts = period / cells, [noise.count for noise in noises]
    transfer = np.average([noise.transfer(cell, cells) for noise in noises], axis=0, weights=counts)
    blur = _BLUR if np.abs(transfer[-cells // 8 :]).max() > _NOTHING else 0.0
    transfer = transfer * np.exp(-0.5 * (blur * fft.frequencies((cells,))[0]) ** 2)
    below = np.cumsum(np.fft.fftshift(fft.inverse(transfer, (cells,))))
    edges = np.concatenate([[-np.inf], cell * (np.arange(cells) - cells / 2 + 0.5), [np.inf]])
    # Mass from beyond the ends falls on the outer half at least as thickly as on the inner.
    wrapped = 2 * abs(1 - below[3 * cells // 4] + below[cells // 4])
    levels = noise_levels()
    last_below = np.searchsorted(np.maximum.accumulate(below) + wrapped, levels)
    first_above = 1 + np.searchsorted(np.minimum.accumulate(below[::-1])[::-1] - wrapped, levels)
    moved = cell * (1 + _BLUR_REACH * blur)
    return np.array([edges[last_below] - moved, edges[first_above] + moved]), wrapped


def noise_brackets(noises: list[AxisNoise], finest: float, negligible: float) -> Floats:
    """Return `Brackets.noise` for these strata together.

    Noise below the deviation `finest` need not be resolved, nor its tails beyond the probability `negligible`.
    """
    deviation = max(min(float(np.quantile(noise.variances(), 0.25)) for noise in noises) ** 0.5, finest)
    cells = _MOST_CELLS
    if not isinstance(noises[0].law, MixtureLaw):
        steps = sum(len(noise.steps.weights) for noise in noises)
        cells = max(min(cells, _WORK >> steps.bit_length()), _FEWEST_CELLS)
    low, high = np.full(NOISE_LEVELS, -np.inf), np.full(NOISE_LEVELS, np.inf)
    for lattice in range(_LATTICES):
        found, wrapped = _on_lattice(noises, _PERIOD * deviation * _GROWTH**lattice, cells)
        low, high = np.maximum(low, found[0]), np.minimum(high, found[1])
        if wrapped < negligible:
            break
    return np.array([low, high])
