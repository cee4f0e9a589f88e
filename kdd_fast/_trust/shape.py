"""The check that the log could tell its estimate from plain densities of quite another shape.

Lengths here are in deviations of the estimate along one axis, from its mean.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from .._core import fft
from .._density.base import Density
from .._messages import Message
from .._residues.loadings import SeveralValues
from .._summary.mdm import Mdm
from .._summary.summary import Summary
from .._types import Complexes, Floats
from .axis_noise import AxisNoise
from .checks.diagnostic import Diagnostic

_APART = 4.0  # standard errors. At this distance the best test still mistakes one density for the other in 2 % of logs
DIFFERENT = 0.25  # the integral of |p - q|; a Laplace density is 0.28 from the Gaussian
# The closest of the plain shapes differ first in kurtosis, so their distance is about 0.34 sqrt(count) share^2, where
# the share is w's of the residues' variance.
_LEAST_SIGNAL = 0.3
_CELLS, _CELL = 512, 0.1
_PADDING = 8  # so that a transform can be interpolated between its frequencies
_ROUNDING = 1e-6  # a cell's probability, below which the interpolation's errors would count as differences
_EDGES = _CELL * (np.arange(_CELLS + 1) - _CELLS / 2 - 0.5)
_MODE = 0.95  # where each of the two modes lies
_PASSED = "The log is long and clean enough to tell the estimate from plain densities of another shape."


@dataclass(frozen=True)
class _Shape:
    masses: Floats
    transform: Complexes  # at `_PADDING` times as many frequencies

    @classmethod
    def of(cls, below_edges: Floats) -> "_Shape":
        masses, padded = np.diff(below_edges), np.zeros(_PADDING * _CELLS)
        padded[np.arange(_CELLS) - _CELLS // 2] = masses
        return cls(masses, fft.forward(padded, 1))

    def in_residues(self, loadings: Floats) -> Complexes:
        """Return the transform of the sum of independent values with these weights."""
        if len(loadings) == 1:
            return self.transform[::_PADDING]
        at = _PADDING * np.outer(np.abs(loadings), np.arange(_CELLS // 2 + 1))
        factors = np.interp(at, np.arange(len(self.transform)), self.transform, right=0.0)
        return np.where(loadings[:, None] < 0, factors.conj(), factors).prod(axis=0)


@cache
def _plain_shapes() -> dict[str, _Shape]:
    from scipy.special import gammainc, ndtr

    x, mode_width = _EDGES, (1 - _MODE**2) ** 0.5
    skewed = gammainc(2, np.maximum(2 + 2**0.5 * np.array([x, -x]), 0))
    below_edges = {
        "a Gaussian": ndtr(x),
        "heavy tails (Laplace)": 0.5 - 0.5 * np.sign(x) * np.expm1(-(2**0.5) * np.abs(x)),
        "a strong skew to the right": skewed[0],
        "a strong skew to the left": 1 - skewed[1],
        "two modes": (ndtr((x - _MODE) / mode_width) + ndtr((x + _MODE) / mode_width)) / 2,
    }
    return {name: _Shape.of(values) for name, values in below_edges.items()}


def _loadings(summary: Summary, cov: Floats, axis: int) -> Floats:
    """Return the weights of the values of w in a residue. Axes that mix in are taken to share this one's shape."""
    loadings = summary.form.loadings
    if not isinstance(loadings, SeveralValues):
        return np.ones(1)
    rows = loadings.matrices[:, axis]
    return np.copysign(np.sqrt(np.einsum("ja,ab,jb->j", rows, cov, rows) / cov[axis, axis]), rows[:, axis])


def _distances(summary: Summary, density: Density, axis: int) -> dict[str, float]:
    """Return how far the residues of each clearly different shape would be from the estimate's.

    That is Hellinger's distance, scaled to standard errors as if the residues were independent. A plain shape that is
    like the estimate stands for it too, or an estimate halfway between two shapes would differ from neither.
    """
    cov = density.cov()
    deviation, loadings = cov[axis, axis] ** 0.5, _loadings(summary, cov, axis)
    own = _Shape.of(density.marginal(axis).cdf(density.mean()[axis] + deviation * _EDGES))
    names, shapes = list(_plain_shapes()), [*_plain_shapes().values(), own]
    like_own = [i for i, shape in enumerate(shapes) if not _differ(shape, own)]
    pairs = np.array([(i, j) for i in range(len(names)) for j in like_own if _differ(shapes[i], shapes[j])])
    transforms, squares = np.array([shape.in_residues(loadings) for shape in shapes]), np.zeros(len(pairs))
    for stratum in summary.strata.values():
        noise = AxisNoise.of(summary, stratum, axis)
        residues = fft.inverse(transforms * noise.transfer(deviation * _CELL, _CELLS), (_CELLS,))
        roots = np.sqrt(np.maximum(residues, 0.0) + _ROUNDING)
        squares += 4 * noise.count * ((roots[pairs[:, 0]] - roots[pairs[:, 1]]) ** 2).sum(axis=1)
    return {names[i]: float(squares[pairs[:, 0] == i].min()) ** 0.5 for i in np.unique(pairs[:, 0])}


def _differ(first: _Shape, second: _Shape) -> bool:
    return bool(np.abs(first.masses - second.masses).sum() > DIFFERENT)


def _listed(names: list[str]) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} or {names[-1]}"


def check_shape(summary: Summary, mdm: Mdm, density: Density) -> Diagnostic:
    """The value is the distance to the nearest clearly different shape in standard errors, or a low guess of it."""
    if mdm.has_variance and mdm.loadings.count == 1:
        guess = _LEAST_SIGNAL * mdm.count**0.5 * max(float(mdm.shares[0][0]), 0.0) ** 2
        if guess >= _APART:
            return Diagnostic(True, guess, _PASSED)
    overlap = mdm.dependence**0.5 if mdm.loadings.count > 1 else 1.0
    found = [_distances(summary, density, axis) for axis in range(density.ndim)]
    axis = min(range(density.ndim), key=lambda axis: min(found[axis].values()))
    nearest = min(found[axis].values()) / overlap
    if nearest >= _APART:
        return Diagnostic(True, nearest, _PASSED)
    alike = [name for name, distance in found[axis].items() if distance / overlap < _APART]
    where = f" along axis {axis}" if density.ndim > 1 else ""
    longer = (_APART / max(nearest, 0.01)) ** 2
    message = Message(
        f"The log cannot show the shape of the process noise{where}: {_listed(alike)}, with the same mean and "
        f"variance, would leave much the same residues (the nearest is {nearest:.1f} standard errors away).",
        remedy="Use the mean and variance, but do not trust the shape or the tails. To see them, use a better sensor, "
        f"or a log at least {float(f'{longer + 0.05:.2g}'):,g} times as long.",
    )
    return Diagnostic(False, nearest, message)
