"""Sensors whose noises are independent of each other, each with a law of its own."""

from functools import cached_property

import numpy as np

from ..._base.moments import moments_of_sum
from ..._core import fft
from ..._core.noise_sum import table_sum, table_sum_parallel
from ..._types import Complexes, Floats
from .law import Law, Steps, cf_signature, sum_on_grid
from .marginals import Marginal

_DIRECT_STEPS = 4  # up to this many distinct steps, the CFs are evaluated and not interpolated
_TABLE_POINTS = 2**17
_SIGNATURE_FREQUENCIES = np.array([0.5, 1.5, 0.9, 2.7, 5.0])  # over the deviation
_OLD_MOMENT_ERROR, _OLD_CF_ERROR = 1e-6, 2e-4


class IndependentLaw(Law):
    def __init__(self, marginals: list[Marginal]) -> None:
        self.marginals = marginals
        self.mean = np.array([marginal.mean for marginal in marginals])
        self.weights, self.spread = np.ones(1), np.zeros((len(marginals), len(marginals)))
        self.has_variance = all(marginal.has_variance for marginal in marginals)

    def signature(self) -> Floats:
        return self._signature

    @cached_property
    def _signature(self) -> Floats:
        values = np.array([m.cf(_SIGNATURE_FREQUENCIES / (m.variance**0.5 or 1.0)) for m in self.marginals])
        of_version_1, further = (cf_signature(part.ravel()) for part in (values[:, :2], values[:, 2:]))
        return np.concatenate([self.mean, [marginal.variance for marginal in self.marginals], of_version_1, further])

    def matches_version_1(self, signature: Floats) -> bool:
        # Its six numbers a sensor came from SciPy's own integrals and CDFs, so they agree less closely.
        n = len(self.marginals)
        if signature.shape != (6 * n,):
            return False
        own, variances = self.signature()[: 6 * n], np.array([marginal.variance for marginal in self.marginals])
        cf_slack = np.repeat([_OLD_CF_ERROR if m.had_sound_cf() else np.inf for m in self.marginals], 2)
        slack = np.concatenate([_OLD_MOMENT_ERROR * variances**0.5, _OLD_MOMENT_ERROR * variances, cf_slack, cf_slack])
        return bool(((np.abs(own - signature) <= slack) | np.isinf(slack)).all())

    def transfer(self, steps: Steps, shape: tuple[int, ...]) -> Complexes:
        if len(steps.weights) <= _DIRECT_STEPS:
            frequencies = np.stack(np.meshgrid(*fft.frequencies(shape), indexing="ij"), axis=-1)
            product = np.ones((len(steps.weights), *frequencies.shape[:-1]), complex)
            for s, marginal in enumerate(self.marginals):
                t = np.tensordot(steps.taps[..., s], frequencies, (2, -1))
                values = marginal.cf(np.abs(t))
                product *= np.where(t > 0, values.conj(), values).prod(axis=1)
            return np.tensordot(steps.weights, product, 1)
        highest = np.pi * np.abs(steps.taps).sum(axis=2).max(axis=(0, 1))
        scales = np.sqrt([marginal.variance for marginal in self.marginals])
        points = int(np.clip(256 * (highest * scales).max(), 1024, _TABLE_POINTS))
        spacing = np.where(highest > 0, highest, 1.0) / (points - 2)
        tables = np.array([m.cf(step * np.arange(points)) for m, step in zip(self.marginals, spacing, strict=True)])
        return sum_on_grid(table_sum, table_sum_parallel, shape, steps.weights, steps.taps / spacing, tables)

    def projected_moments(self, directions: Floats, covs: Floats, order: int) -> Floats:
        powers = directions[..., None] ** np.arange(order + 1)
        return moments_of_sum([powers[:, s] * m.moments(order) for s, m in enumerate(self.marginals)])

    def draw(self, covs: Floats, size: int, rng: np.random.Generator) -> Floats:
        return np.column_stack([marginal.draw(size, rng) for marginal in self.marginals])
