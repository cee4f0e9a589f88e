"""Gaussian mixtures fitted to the counts, in 1 to 3 dimensions.

A component's parameters are its log weight, its mean, and the lower triangle of a factor L, row by row and
with logs on the diagonal. Its covariance is L L' plus a floor. Lengths are standardised. A weak prior on
the logs keeps components from collapsing or vanishing.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._base.linalg import symmetric_power
from ..._core.line_models import mixture_masses
from ..._types import Complexes, Floats
from .field import Field
from .line import Line
from .mixture_search import Parts, Trial, grow
from .scoring import Counts, Model, Prior, Solution, maximise

_COMPONENT_COST = 0.5  # a component that only doubles another adds no freedom, but must not be free


@dataclass(frozen=True)
class GridMixture(Model):
    size: int
    floor: Floats  # (d, d)
    reach: float  # how far out a component may plausibly lie

    @property
    def label(self) -> str:
        return f"mixture of {self.size}"

    @cached_property
    def _triangle(self) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = np.tril_indices(len(self.floor))
        return rows, columns

    @cached_property
    def prior(self) -> Prior:  # type: ignore[override]
        d, diagonal = len(self.floor), np.equal(*self._triangle)
        mean = np.concatenate([np.zeros(1 + d), np.where(diagonal, -0.3, 0.0)])
        deviations = np.concatenate([[2.0], np.full(d, self.reach), np.where(diagonal, 0.9, 0.5 * self.reach)])
        return Prior.independent(np.tile(mean, self.size), np.tile(deviations, self.size))

    def _factors(self, table: Floats) -> Floats:
        d, (rows, columns) = len(self.floor), self._triangle
        lower = np.zeros((self.size, d, d))
        lower[:, rows, columns] = np.where(
            rows == columns, np.exp(np.clip(table[:, 1 + d :], -30, 30)), table[:, 1 + d :]
        )
        return lower

    def parts(self, theta: Floats) -> Parts:
        table = theta.reshape(self.size, -1)
        weights, lower = np.exp(table[:, 0] - table[:, 0].max()), self._factors(table)
        return Parts(
            weights / weights.sum(), table[:, 1 : 1 + len(self.floor)], lower @ lower.swapaxes(1, 2) + self.floor
        )

    def theta(self, parts: Parts) -> Floats:
        rows, columns = self._triangle
        entries = np.linalg.cholesky(symmetric_power(parts.covs - self.floor, 1.0, 1e-4))[:, rows, columns]
        entries[:, rows == columns] = np.log(entries[:, rows == columns])
        logs = np.log(np.maximum(parts.weights, 1e-12))
        return np.column_stack([logs - logs.mean(), parts.means, entries]).ravel()


@dataclass(frozen=True)
class LineMixture(GridMixture):
    line: Line

    def predict(self, theta: Floats) -> Floats:
        totals = np.zeros(1 + theta.size)
        totals[1::3] = np.exp(theta[::3].clip(-300, 300))
        totals[0] = totals.sum()
        return self.line.predict(mixture_masses(theta, self.line.edges, self.floor[0, 0]), totals)


@dataclass(frozen=True)
class FieldMixture(GridMixture):
    """With `terms` c_j, the residue holds `sum_j c_j w_j`, whose transform is the product of w's at `c_j't`."""

    field: Field
    terms: Floats | None = None

    def transform(self, theta: Floats, t: Floats, derivatives: bool) -> Complexes:
        """Return `E exp(-i t'w)` at frequencies `(d, m)` as a row, followed by its derivatives if asked."""
        parts, (rows, columns) = self.parts(theta), self._triangle
        spreads = (np.einsum("kab,bf->kaf", parts.covs, t) * t).sum(axis=1)
        each = parts.weights[:, None] * np.exp(-0.5 * spreads - 1j * np.einsum("ka,af->kf", parts.means, t))
        out = np.empty((1 + theta.size * derivatives, t.shape[1]), complex)
        out[0] = each.sum(axis=0)
        if derivatives:
            table, lower = out[1:].reshape(self.size, -1, t.shape[1]), self._factors(theta.reshape(self.size, -1))
            table[:, 0] = each - parts.weights[:, None] * out[0]
            table[:, 1 : 1 + len(t)] = -1j * each[:, None] * t
            # d(t'L L't / 2) / dL_ij = t_i (L't)_j
            chain = np.where(rows == columns, lower[:, rows, columns], 1.0)[:, :, None]
            table[:, 1 + len(t) :] = each[:, None] * (-chain * t[rows] * np.einsum("kaj,af->kjf", lower, t)[:, columns])
        return out

    def in_residue(self, theta: Floats, t: Floats, derivatives: bool) -> Complexes:
        """Return the same for the process noise's part of a residue."""
        if self.terms is None:
            return self.transform(theta, t, derivatives)
        every = np.einsum("jab,af->bjf", self.terms, t).reshape(len(t), -1)
        rows = self.transform(theta, every, derivatives).reshape(-1, len(self.terms), t.shape[1])
        others = np.ones_like(rows[0])  # each term's derivative is multiplied by the other terms
        others[1:] = rows[0, :-1].cumprod(axis=0)
        others[:-1] *= rows[0, :0:-1].cumprod(axis=0)[::-1]
        total = np.einsum("pjf,jf->pf", rows, others)
        total[0] /= len(self.terms)
        return total

    def expected(self, theta: Floats) -> Floats:
        return self.field.from_transforms(self.in_residue(theta, self.field.frequencies, False))[0]

    def predict(self, theta: Floats) -> Floats:
        return self.field.from_transforms(self.in_residue(theta, self.field.frequencies, True))


@dataclass(frozen=True)
class ProductMixture(FieldMixture):
    """Independent axes, each with a mixture of its own. Its parameters are theirs, in a row."""

    axes: tuple[FieldMixture, ...] = ()

    @property
    def label(self) -> str:
        return f"mixture of {' x '.join(str(axis.size) for axis in self.axes)} on independent axes"

    @cached_property
    def prior(self) -> Prior:  # type: ignore[override]
        means, precisions = zip(*((axis.prior.mean, axis.prior.fixed.diagonal()) for axis in self.axes), strict=True)
        return Prior.independent(np.concatenate(means), np.concatenate(precisions) ** -0.5)

    def _split(self, theta: Floats) -> list[tuple[FieldMixture, Floats]]:
        return list(zip(self.axes, np.split(theta, np.cumsum([3 * axis.size for axis in self.axes[:-1]])), strict=True))

    def parts(self, theta: Floats) -> Parts:
        picks = np.indices([axis.size for axis in self.axes]).reshape(len(self.axes), -1)
        each = [axis.parts(own) for axis, own in self._split(theta)]
        weights, means, variances = (
            np.column_stack([parts[field].ravel()[pick] for parts, pick in zip(each, picks, strict=True)])
            for field in range(3)
        )
        return Parts(weights.prod(axis=1), means, variances[:, :, None] * np.eye(len(self.axes)))

    def transform(self, theta: Floats, t: Floats, derivatives: bool) -> Complexes:
        each = [axis.transform(own, t[[i]], derivatives) for i, (axis, own) in enumerate(self._split(theta))]
        values = np.array([rows[0] for rows in each])
        slopes = [rows[1:] * np.delete(values, i, axis=0).prod(axis=0) for i, rows in enumerate(each)]
        return np.vstack([values.prod(axis=0), *slopes])


def search(
    single: GridMixture,
    counts: Counts,
    points: Floats,
    masses: Floats,
    rival: Solution | None,
    first: Parts | None = None,
    final: bool = False,
) -> list[Trial]:
    """Fit mixtures of growing size, from `first` or one component; if `final`, that size only.

    Each trial's state is its model and solution.
    """
    tolerance = 0.02 if first is None else 0.3

    def improve(start: Parts | Trial, steps: int | None) -> Trial:
        if isinstance(start, Trial):
            model, theta = start.state[0], start.state[1].theta
        else:
            model = replace(single, size=len(start.weights))
            theta = model.theta(start)
        solution = maximise(model, counts, theta, steps=steps or 60, tolerance=tolerance)
        score = solution.score - _COMPONENT_COST * (model.size - 1)
        return Trial(model.parts(solution.theta), solution.objective, score, (model, solution))

    def hopeless(trial: Trial) -> bool:
        """Say whether a larger mixture would lose to the rival, even with a somewhat better likelihood."""
        own = trial.state[1]
        gap = np.inf if rival is None else rival.log_likelihood - own.log_likelihood
        return rival is not None and gap > 0 and own.score + gap < rival.score - 12

    if first is not None:
        return grow(first, improve, points, masses, lambda trial: final or hopeless(trial), patience=1)
    mean = masses @ points
    cov = np.einsum("m,ma,mb->ab", masses, points - mean, points - mean) + single.floor
    return grow(Parts(np.ones(1), mean[None], cov[None]), improve, points, masses, hopeless)
