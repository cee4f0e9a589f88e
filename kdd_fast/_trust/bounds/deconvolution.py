"""The most probability that w can have beyond a point, given limits on the residues' distribution.

With S(y) the chance that a residue exceeds y, take weights a and b, none negative, and a constant c such that

    c + sum_j a_j P(w + noise > y_j) - sum_j b_j P(w + noise > y_j)

is at least 1 for every fixed w >= x, and at least 0 for the rest. Averaged over any law of w, this gives
`P(w >= x) <= c + a @ most(S) - b @ least(S)`. The best weights are the dual solution of a linear programme. The y_j lie
at fixed offsets from x, so weights found for one x are valid for every x: a few programmes serve the whole line.
"""

from dataclasses import dataclass

import numpy as np

from ..._types import Floats
from .brackets import Brackets, noise_levels
from .residue_limits import ResidueLimits

_OFFSETS = 21  # the y_j
_PIECES = 160  # into which the line of w is cut around x
_REACH, _EVEN_WITHIN = 5.0, 2.5  # both lie within the first, evenly within the second, in scales of the noise
_PROGRAMMES = 10  # for each tail; six times as many gain 1 %
_SINGLE_EVERY = 4  # of the noise's levels are tried as a single point
_INFEASIBLE = 2  # a status of `linprog`


class NoLawFitsError(Exception):
    """No law of w, with the stated sensor noise, keeps within the limits on the residues."""


@dataclass(frozen=True)
class NoiseLimits:
    """Limits on the probability that the sensor noise in a residue exceeds t."""

    quantiles: Floats  # see `Brackets.noise`
    error: float  # of the distribution function, where it is known only from calibration samples

    @classmethod
    def of(cls, brackets: Brackets, risk: float) -> "NoiseLimits":
        draws, size = brackets.calibrated_draws, brackets.calibration_size
        # The Dvoretzky-Kiefer-Wolfowitz inequality, once for each draw.
        return cls(brackets.noise, draws * np.sqrt(np.log(2 * draws / risk) / (2 * size)) if draws else 0.0)

    def least_above(self, t: Floats) -> Floats:
        above = np.append(noise_levels()[::-1], 0.0)[np.searchsorted(self.quantiles[0], t, side="right")]
        return np.maximum(above - self.error, 0.0)

    def most_above(self, t: Floats) -> Floats:
        above = np.append(1.0, noise_levels()[::-1])[np.searchsorted(self.quantiles[1], t, side="right")]
        return np.minimum(above + self.error, 1.0)

    def scale(self) -> float:
        """Return a deviation from the quartiles."""
        first, third = np.searchsorted(noise_levels(), [0.25, 0.75])
        return float(self.quantiles[1, third] - self.quantiles[0, first]) / 1.349


def _spaced(count: int) -> Floats:
    """Return points within _REACH that are closest together about zero."""
    return _EVEN_WITHIN * np.sinh(np.linspace(-1, 1, count) * np.arcsinh(_REACH / _EVEN_WITHIN))


@dataclass(frozen=True)
class Programme:
    """Maximise `beyond @ masses`, where `effects @ masses <= room(x)` and the masses of the pieces sum to 1.

    Wherever a mass lies within its piece, it is given the least effect that it can have there. So the programme
    covers every law on the whole line, and not only those on a lattice.
    """

    offsets: Floats
    effects: Floats  # (2 * offsets, pieces)
    beyond: Floats  # 1 for the pieces from x up
    residues: ResidueLimits

    @classmethod
    def of(cls, residues: ResidueLimits, noise: NoiseLimits) -> "Programme":
        offsets, cuts = noise.scale() * _spaced(_OFFSETS), noise.scale() * _spaced(_PIECES - 1)
        starts, ends = np.append(-np.inf, cuts), np.append(cuts, np.inf)
        effects = [noise.least_above(offsets[:, None] - starts), -noise.most_above(offsets[:, None] - ends)]
        return cls(offsets, np.concatenate(effects), np.repeat([0.0, 1.0], _PIECES // 2), residues)

    def room(self, x: Floats) -> Floats:
        y = x[:, None] + self.offsets
        return np.hstack([self.residues.most_above(y), -self.residues.least_above(y)])

    def weights_for(self, x: float) -> Floats | None:
        """Return the weights that give the least bound at x, or None if the solver finds none."""
        from scipy.optimize import linprog

        room = self.room(np.array([x]))[0]
        total = 1 / room[_OFFSETS // 2]  # the solver's tolerances are absolute, so the bound is scaled to about 1
        ones, options = np.ones((1, _PIECES)), {"presolve": False}
        found = linprog(-self.beyond, self.effects, total * room, ones, [total], method="highs-ds", options=options)
        if found.status == _INFEASIBLE:
            raise NoLawFitsError
        return np.maximum(-found.ineqlin.marginals, 0.0) if found.success else None

    def bound(self, weights: Floats, x: Floats) -> Floats:
        """Return the least bound at each x from these rows of weights. It holds however well they were solved for."""
        constants = (self.beyond - weights @ self.effects).max(axis=1)
        return (self.room(x) @ weights.T + constants).min(axis=1, initial=1.0)


def _single_point_bound(residues: ResidueLimits, noise: NoiseLimits, x: Floats) -> Floats:
    """Return the best of `P(w >= x) <= P(residue > x + t) / P(noise > t)` over t."""
    offsets = np.nextafter(noise.quantiles[0, ::_SINGLE_EVERY], -np.inf)
    passed = noise.least_above(offsets)
    offsets, passed = offsets[passed > 0], passed[passed > 0]
    return (residues.most_above(x + offsets[:, None]) / passed[:, None]).min(axis=0, initial=1.0)


def most_beyond(residues: ResidueLimits, noise: NoiseLimits, x: Floats) -> Floats:
    """Return upper limits on `P(w >= x)` at rising points, which are about evenly spread on the normal scale."""
    limits = _single_point_bound(residues, noise, x)
    if np.isfinite(noise.scale()):
        programme = Programme.of(residues, noise)
        anchors = x[np.linspace(0.2 * len(x), 0.9 * len(x), _PROGRAMMES).astype(int)]
        weights = [found for anchor in anchors if (found := programme.weights_for(anchor)) is not None]
        limits = np.minimum(limits, programme.bound(np.reshape(weights, (-1, 2 * _OFFSETS)), x))
    return np.minimum.accumulate(limits)
