"""Log-splines in 2-D and 3-D.

log p is a tensor product of cubic splines. All its third derivatives are penalised, which draws it towards
a Gaussian. In one variation the spline multiplies the product of the axes' own 1-D estimates, and so
inherits their sharp edges and heavy tails.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from math import factorial, prod
from typing import Any

import numpy as np

from ..._core.line_models import normalise
from ..._core.scoring import solve_positive
from ..._types import Floats
from ..output_grid import outer
from .bsplines import dense_basis, difference_penalty, free_precision, knot_centres
from .field import Field
from .scoring import Model, Prior

_WIDE = 14.0  # standard deviations across the grid, from which the knots widen outwards


@dataclass(frozen=True)
class FieldSpline(Model):
    field: Field
    count: int  # of splines per axis
    base: list[tuple[Floats, Floats]]  # per axis, the factor that the spline multiplies: cell edges and its integral
    from_marginals: bool

    @property
    def label(self) -> str:
        return "smooth, on its marginals" if self.from_marginals else "smooth"

    def _warped(self, axis: int, cells: Floats) -> Floats:
        field = self.field
        x = (cells - field.centre[axis]) / field.scale[axis]
        return 2 * np.arcsinh(x / 2) if field.shape[axis] * field.factor[axis] > _WIDE * field.scale[axis] else x

    def _range(self, axis: int) -> Floats:
        return self._warped(axis, np.array([0.0, self.field.shape[axis] * self.field.factor[axis]]))

    def _on(self, edges: list[Floats]) -> tuple[list[Floats], Floats]:
        """Return each axis's splines at the centres of these cells, and the base's mass in each cell."""
        bases = []
        for axis, cuts in enumerate(edges):
            low, high = self._range(axis)
            bases.append(
                dense_basis((self._warped(axis, 0.5 * (cuts[1:] + cuts[:-1])) - low) / (high - low), self.count)
            )
        return bases, outer([np.diff(np.interp(cuts, *base)) for cuts, base in zip(edges, self.base, strict=True)])

    @cached_property
    def _own(self) -> tuple[list[Floats], Floats]:
        return self._on(
            [np.arange(n + 1.0) * size for n, size in zip(self.field.shape, self.field.factor, strict=True)]
        )

    @cached_property
    def prior(self) -> Prior:  # type: ignore[override]
        d, count = len(self.base), self.count
        knots = [low + (high - low) * knot_centres(count) for low, high in map(self._range, range(d))]
        steps, penalty, polynomials = np.array([k[1] - k[0] for k in knots]), np.zeros((count**d,) * 2), []
        for orders in np.ndindex((4,) * d):
            if sum(orders) == 3:
                weight = 6 / prod(map(factorial, orders)) * prod(steps ** (1.0 - 2 * np.array(orders)))
                factors: list[Any] = [difference_penalty(count, order) for order in orders]
                penalty += weight * reduce(np.kron, factors)
            elif sum(orders) < 3:
                polynomials.append(outer([k**order for k, order in zip(knots, orders, strict=True)]).ravel())
        fixed = free_precision(
            np.column_stack(polynomials), np.full(len(polynomials), 0.3 if self.from_marginals else 1.5)
        )
        mean = np.zeros(count**d)
        return Prior(mean, fixed, solve_positive(fixed + penalty, mean)[1], penalty, count**d - len(polynomials))

    def _masses(self, theta: Floats, bases: list[Floats], base: Floats) -> Floats:
        logs = theta.reshape((self.count,) * len(bases))
        for basis in bases:
            logs = np.einsum("i...,ij->...j", logs, basis)
        masses = base * np.exp(np.clip(logs - logs[base > 1e-6 * base.max()].max(), -200, 30))
        return masses / masses.sum()

    def masses(self, theta: Floats, edges: list[Floats]) -> Floats:
        """Return the probabilities of other cells."""
        return self._masses(theta, *self._on(edges))

    def expected(self, theta: Floats) -> Floats:
        return self.field.from_masses(self._masses(theta, *self._own)[None], self.from_marginals)[0]

    def predict(self, theta: Floats) -> Floats:
        masses = self._masses(theta, *self._own)
        terms = masses[None]
        for axis, basis in enumerate(self._own[0]):
            shape = [len(basis)] + [-1 if i == axis else 1 for i in range(masses.ndim)]
            terms = (terms[:, None] * basis.reshape(shape)).reshape(-1, *masses.shape)
        rows = np.empty((1 + len(terms), len(self.field.groups) * masses.size))
        rows[1:] = self.field.from_masses(terms, self.from_marginals)
        rows[0] = rows[1:].sum(axis=0)  # the splines sum to one
        normalise(rows, self.field.sizes.sum())
        return rows

    def start(self, masses: Floats) -> Floats:
        """Return coefficients that roughly give these probabilities of the field's cells."""
        bases, base = self._own
        weights = np.where(base > 0, 1e3 * masses + 1e-4, 0.0)
        target = np.log(np.maximum(masses, 1e-12) / np.maximum(base, 1e-300))
        gram, pull = weights, weights * (target - np.average(target, weights=weights))
        for basis in bases:
            gram = np.einsum("x...,ijx->...ij", gram, basis[:, None] * basis)
            pull = np.einsum("x...,ix->...i", pull, basis)
        gram = gram.transpose(*range(0, gram.ndim, 2), *range(1, gram.ndim, 2)).reshape(pull.size, pull.size)
        return solve_positive(gram + self.prior.precision(0.3), pull.ravel())[0]
