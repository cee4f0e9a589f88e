"""The transform of the noise in a stratum's counts."""

from dataclasses import replace
from functools import lru_cache
from weakref import WeakKeyDictionary

import numpy as np

from .._core import fft
from .._model.noise.law import Law, Steps
from .._types import Complexes, Floats
from .strata import Stratum

_MOST_KEPT = 64  # transforms for one law
_DROPPED_BITS = 12

# A batch resolves its noise once, and its series mostly have cells of the same few sizes.
_kept: WeakKeyDictionary[Law, dict[object, tuple[Steps, Complexes]]] = WeakKeyDictionary()


def noise_of(stratum: Stratum, law: Law, factor: Floats, shape: tuple[int, ...]) -> tuple[Steps, Complexes]:
    """Return a stratum's noise and its transform, with a cell's box, for cells that are `factor` of its own wide."""
    if len(shape) > 1 or np.ndim(stratum.blur_sum):
        return _computed(stratum, law, factor, shape)
    # Rounding makes equal cells give equal keys. The result is that of the rounded values, whether it was kept or not.
    sample = stratum.sample
    taps, cov_sum = _rounded(sample.taps), _rounded(stratum.cov_sum)
    stretch = (stratum.steps, cov_sum.item()) if max(len(taps), len(sample.covs)) > 1 else None
    key = shape, factor.item(), taps.shape, taps.tobytes(), sample.covs.tobytes(), stretch
    kept = _kept.setdefault(law, {})
    if (found := kept.get(key)) is None:
        found = _computed(replace(stratum, cov_sum=cov_sum, sample=replace(sample, taps=taps)), law, factor, shape)
        if len(kept) >= _MOST_KEPT:
            kept.clear()
        kept[key] = found
    return found


def _rounded(values: Floats) -> Floats:
    return ((values.view(np.int64) + (1 << _DROPPED_BITS - 1)) & -(1 << _DROPPED_BITS)).view(float)


def _computed(stratum: Stratum, law: Law, factor: Floats, shape: tuple[int, ...]) -> tuple[Steps, Complexes]:
    steps = stratum.noise(law, 1 / factor)
    transfer = law.transfer(steps, shape) * cell_box(shape)
    if np.ndim(stratum.blur_sum):
        transfer *= np.exp(-0.5 * quadratic_form(stratum.blur_sum / (stratum.steps * np.outer(factor, factor)), shape))
    return steps, transfer


@lru_cache(maxsize=8)
def cell_box(shape: tuple[int, ...]) -> Floats:
    """Return the transform of the uniform law on one cell, which counting in cells convolves with."""
    box = np.ones(())
    for t in fft.frequencies(shape):
        box = np.multiply.outer(box, np.sinc(t / (2 * np.pi)))
    return box


@lru_cache(maxsize=4)
def _frequencies(shape: tuple[int, ...]) -> tuple[Floats, ...]:
    return tuple(np.meshgrid(*fft.frequencies(shape), indexing="ij", sparse=True))


def quadratic_form(matrix: Floats, shape: tuple[int, ...]) -> Floats:
    """Return `t' matrix t` at each frequency of a grid."""
    t = _frequencies(shape)
    return np.abs(sum(matrix[i, j] * t[i] * t[j] for i in range(len(t)) for j in range(len(t))))
