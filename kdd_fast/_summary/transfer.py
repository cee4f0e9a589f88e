"""The transform of the noise in a stratum's counts."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from math import log
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .._base.cached import cached
from .._core import fft, relay
from .._core.counts import NEGLIGIBLE, gaussian_transfer
from .._core.jit import frozen
from .._model.noise.law import Law, Steps
from .._types import Complexes, Floats
from .strata import Stratum
from .summary import is_gaussian

_MOST_KEPT = 256  # transforms for one law
_DROPPED_BITS = 12

# A batch resolves its noise once, and its series mostly have cells of the same few sizes.
_kept: WeakKeyDictionary[Law, dict[object, Complexes]] = WeakKeyDictionary()


class NoiseOfStrata(Sequence[Steps]):
    """Each stratum's noise, for cells that are `factor` of its own wide. Not every estimator asks for it."""

    def __init__(self, strata: list[Stratum], law: Law, factor: Floats) -> None:
        self._strata, self._law, self._factor = strata, law, factor

    @cached
    def _steps(self) -> list[Steps]:
        return [stratum.noise(self._law, 1 / self._factor) for stratum in self._strata]

    def __len__(self) -> int:
        return len(self._strata)

    def __getitem__(self, index: Any) -> Any:
        return self._steps[index]


def transfer_of(strata: list[Stratum], law: Law, factor: Floats, shape: tuple[int, ...]) -> Complexes:
    """Return the transform of each stratum's noise and of a cell's box, for cells `factor` of the strata's own wide."""
    transfer = np.zeros((len(strata), *cell_box(shape).shape), complex)
    for stratum, out in zip(strata, transfer, strict=True):
        if len(shape) > 1:
            out[...] = _computed(stratum, law, factor, shape)
        elif is_gaussian(law):
            _set_gaussian(stratum, stratum.cov_sum.item() / (stratum.steps * factor.item() ** 2), shape, out)
        else:
            out[...] = _shared(stratum, law, factor, shape)
        if isinstance(stratum.blur_sum, np.ndarray):
            out *= np.exp(-0.5 * quadratic_form(stratum.blur_sum / (stratum.steps * np.outer(factor, factor)), shape))
    return transfer


def _set_gaussian(stratum: Stratum, variance: float, shape: tuple[int, ...], out: Complexes) -> None:
    """Set the zeros `out` to the transform of 1-D Gaussian noise of this mean variance, and of a cell's box."""
    taps, covs = stratum.sample.taps, stratum.sample.covs
    if (steps := max(len(taps), len(covs))) > 1:
        box, work = cell_box(shape), np.empty((3, steps))
        relay.call(gaussian_transfer, frozen(taps), frozen(covs), variance, shape[0], box, work, out)
    else:  # the usual case, for which no kernel need be compiled
        t = fft.frequencies(shape)[0]
        seen = t.searchsorted((-2 * log(NEGLIGIBLE) / variance) ** 0.5) if variance > 0 else len(t)
        out[:seen] = np.exp(-0.5 * variance * t[:seen] ** 2) * cell_box(shape)[:seen]


def remembered(law: Law, key: object, compute: Callable[[], Complexes]) -> Complexes:
    """Return a transform of this law that `key` determines. Numbers in the key should be `rounded`."""
    kept = _kept.setdefault(law, {})
    if (found := kept.get(key)) is None:
        if len(kept) >= _MOST_KEPT:
            kept.clear()
        found = kept[key] = compute()
    return found


def _shared(stratum: Stratum, law: Law, factor: Floats, shape: tuple[int, ...]) -> Complexes:
    sample = stratum.sample
    taps, cov_sum = rounded(sample.taps), rounded(stratum.cov_sum)
    stretch = (stratum.steps, cov_sum.item()) if max(len(taps), len(sample.covs)) > 1 else None
    key = shape, factor.item(), taps.shape, taps.tobytes(), sample.covs.tobytes(), stretch
    stratum = replace(stratum, cov_sum=cov_sum, sample=replace(sample, taps=taps))
    return remembered(law, key, lambda: _computed(stratum, law, factor, shape))


def rounded(values: Floats) -> Floats:
    """Drop the last bits, in which equal cells differ. Computing from these gives one result, kept or not."""
    return ((values.view(np.int64) + (1 << _DROPPED_BITS - 1)) & -(1 << _DROPPED_BITS)).view(float)


def _computed(stratum: Stratum, law: Law, factor: Floats, shape: tuple[int, ...]) -> Complexes:
    return law.transfer(stratum.noise(law, 1 / factor), shape) * cell_box(shape)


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
