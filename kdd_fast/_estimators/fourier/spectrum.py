"""The residues in the frequency domain, and the linear filters that deconvolve them."""

from dataclasses import dataclass
from functools import lru_cache
from math import gamma

import numpy as np

from ..._core import fft
from ..._core.spectral import SCORES, filter_scores, weigh_strata
from ..._summary.binned import Binned, quadratic_form
from ..._types import Complexes, Floats


@dataclass(frozen=True)
class Spectrum:
    """`signal = seen * (w's transform) + sampling noise`, whose variance is `seen / count`."""

    shape: tuple[int, ...]
    count: float  # of independent residues
    signal: Complexes  # sum_s conj(F_s) C_s / n
    seen: Floats  # sum_s n_s |F_s|^2 / n
    power: Floats  # the signal's, over that which sampling noise alone would have
    fold_noise: Floats  # the sampling noise's power by the difference of two halves, over its expectation

    @classmethod
    def of(cls, data: Binned, pooled: bool = False) -> "Spectrum":
        """With `pooled`, all strata count as one, whose noise transform is the mean of theirs."""
        halves, transfer, sizes = data.halves, data.transfer, data.sizes
        if pooled:
            transfer = np.einsum("s,s...->...", sizes / sizes.sum(), transfer)[None]
            halves, sizes = halves.sum(axis=1, keepdims=True), sizes.sum(keepdims=True)
        half, strata = transfer.shape[1:], len(sizes)
        signal, rest = np.empty(half, complex), np.empty((3, *half))
        count = weigh_strata(
            np.ascontiguousarray(fft.forward(halves, len(half))).reshape(2, strata, -1),
            np.ascontiguousarray(transfer, complex).reshape(strata, -1),
            sizes,
            signal.reshape(-1),
            rest.reshape(3, -1),
        )
        if data.dependence != 1:
            rest[1:] /= data.dependence
        return cls(data.grid.shape, count / data.dependence, signal, rest[0], rest[1], rest[2])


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
        filters = self.gain.ravel(), self.base.ravel(), self.penalty.ravel()
        data = spectrum.seen.ravel(), spectrum.power.ravel(), spectrum.fold_noise.ravel()
        out = np.empty((SCORES, self.strengths.size))
        filter_scores(*filters, *data, copies(spectrum.shape).ravel(), self.strengths, out)
        return out
