"""The residues in the frequency domain, and the linear filters that deconvolve them."""

from dataclasses import dataclass
from functools import lru_cache
from math import gamma
from typing import Any

import numpy as np

from ..._core import fft
from ..._core.spectral import filter_scores
from ..._summary.binned import Binned, quadratic_form
from ..._types import Complexes, Floats

TINY = 1e-30  # keeps 0 / 0 away from frequencies where the noise's transform vanishes


@dataclass(frozen=True)
class Spectrum:
    """`signal = seen * (w's transform) + sampling noise`, whose variance is `seen / count`."""

    shape: tuple[int, ...]
    count: Any  # a number, or in a stack one for each
    signal: Complexes  # sum_s conj(F_s) C_s / n
    seen: Floats  # sum_s n_s |F_s|^2 / n
    fold_noise: Floats  # the sampling noise's power by the difference of two halves, over its expectation

    @classmethod
    def of(cls, data: Binned, pooled: bool = False) -> "Spectrum":
        """With `pooled`, all strata count as one, whose noise transform is the mean of theirs."""
        halves, transfer, sizes = data.halves, data.transfer, data.sizes
        if pooled:
            transfer = np.einsum("s,s...->...", sizes / sizes.sum(), transfer)[None]
            halves, sizes = halves.sum(axis=1, keepdims=True), sizes.sum(keepdims=True)
        whole, fewer = cls.of_counts(halves[None], transfer, sizes[None], data.grid.shape), data.dependence
        return cls(whole.shape, whole.count.item() / fewer, whole.signal[0], whole.seen[0], whole.fold_noise[0] / fewer)

    @classmethod
    def of_counts(cls, halves: Floats, transfer: Complexes, sizes: Floats, shape: tuple[int, ...]) -> "Spectrum":
        """Return a stack of spectra, from `Binned.halves` and `Binned.sizes` with one more leading axis."""
        d = len(shape)
        count = sizes.sum(axis=1).reshape(-1, *[1] * d)
        seen = np.einsum("ks,s...->k...", sizes, squared(transfer)) / count + TINY
        both = (transfer.conj() * fft.forward(halves, d)).sum(axis=2)
        shares = 1 / np.maximum(both[(..., *[slice(1)] * d)].real, 1.0)
        fold_noise = squared(both[:, 0] * shares[:, 0] - both[:, 1] * shares[:, 1]) / (
            seen * (shares[:, 0] + shares[:, 1])
        )
        return cls(shape, count, (both[:, 0] + both[:, 1]) * (1 / count), seen, fold_noise)


def squared(values: Complexes) -> Floats:
    return values.real**2 + values.imag**2


@lru_cache(maxsize=8)
def copies(shape: tuple[int, ...]) -> Floats:
    """Return how many frequencies of the full transform each one of the real transform stands for."""
    out = np.full((*shape[:-1], shape[-1] // 2 + 1), 2.0)
    out[..., 0] = 1.0
    out[..., -1] = 1.0 + shape[-1] % 2
    return out


def kernel_transform(name: str, bandwidth: Floats, shape: tuple[int, ...]) -> Floats:
    """Return the transform of `|B|^(-1/2) K(B^(-1/2) r)`: the standard normal, or a parabola on the unit ball."""
    form = quadratic_form(bandwidth, shape)
    if name == "gaussian":
        return np.exp(-0.5 * np.minimum(form, 200.0))
    from scipy.special import jv

    order, radius = len(shape) / 2 + 1, np.sqrt(np.maximum(form, 1e-16))
    return gamma(order + 1) * (2 / radius) ** order * jv(order, radius)


@dataclass(frozen=True)
class Path:
    """Filters `gain / (base + strength * penalty)`, from the smoothest to the roughest."""

    gain: Floats
    base: Floats
    penalty: Floats
    strengths: Floats

    def denominator(self, index: int) -> Floats:
        return self.base + self.strengths[index] * self.penalty

    def scores(self, spectrum: Spectrum) -> Floats:
        power = squared(spectrum.signal) * (spectrum.count / spectrum.seen)
        gain, base, penalty, seen, noise = (
            a.ravel() for a in (self.gain, self.base, self.penalty, spectrum.seen, spectrum.fold_noise)
        )
        return filter_scores(
            gain, base, penalty, seen, power.ravel(), noise, copies(spectrum.shape).ravel(), self.strengths
        )
