"""Log-splines in 1-D.

log p is a cubic spline whose third differences are penalised, which draws it towards a parabola. Two
variations let the same penalty suit other shapes, and the evidence weighs them:

- Heavy tails: the knots are even in asinh(x), so they widen with the distance from the median.
- Sharp edges: p is multiplied by (x - a)_+ ** alpha, and likewise at an upper end. The end a and the power
  alpha are fitted; alpha = 0 is a jump.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._core.line_models import spline_masses
from ..._core.scoring import matmul, solve_positive
from ..._types import Floats, Ints
from .bsplines import dense_basis, difference_penalty, free_precision, knot_centres, local_basis
from .line import Line, dip
from .scoring import Counts, Model, Prior, Solution, maximise

_ORDER = 3
_START_STRENGTH = 30.0
_CLOSE = 6.0  # a variation within this much log evidence of the best is varied further


class End(NamedTuple):
    side: float  # 1 for a lower end, -1 for an upper one
    at: float  # its place, or where the search for it starts
    known: bool  # the user gave it
    jump: bool


@dataclass(frozen=True)
class LineSpline(Model):
    line: Line
    count: int  # of splines
    warp: float  # the knots are even in asinh(warp x) / warp; 0 leaves x as it is
    ends: tuple[End, ...] = ()

    @property
    def label(self) -> str:
        ends = [f"{'lower' if end.side > 0 else 'upper'} {'jump' if end.jump else 'edge'}" for end in self.ends]
        return ", ".join(["smooth", *(["heavy tails"] if self.warp else []), *ends])

    def _warped(self, x: Floats) -> Floats:
        return np.arcsinh(self.warp * x) / self.warp if self.warp else x

    def _unit(self, edges: Floats) -> Floats:
        """Return the intervals' midpoints on the knots' scale, from 0 to 1."""
        low, high = self._warped(self.line.edges[[0, -1]])
        return (self._warped(0.5 * (edges[1:] + edges[:-1])) - low) / (high - low)

    @cached_property
    def _basis(self) -> tuple[Ints, Floats]:
        return local_basis(self._unit(self.line.edges), self.count)

    @cached_property
    def _sides(self) -> Floats:
        return np.array([end.side for end in self.ends], float)

    @cached_property
    def _held(self) -> list[int]:
        """The parameters that are not fitted."""
        flags = [flag for end in self.ends for flag in (end.known, end.jump)]
        return [self.count + i for i, flag in enumerate(flags) if flag]

    @cached_property
    def prior(self) -> Prior:  # type: ignore[override]
        count, size = self.count, self.count + 2 * len(self.ends)
        low, high = self._warped(self.line.edges[[0, -1]])
        knots = low + (high - low) * knot_centres(count)
        mean, fixed, penalty = np.zeros(size), np.zeros((size, size)), np.zeros((size, size))
        # At strength 1, this is the integral of the squared third derivative.
        penalty[:count, :count] = difference_penalty(count, _ORDER) * (knots[1] - knots[0]) ** (1 - 2 * _ORDER)
        fixed[:count, :count] = free_precision(np.vander(knots, _ORDER, increasing=True), np.array([1.0, 2.0, 1.0]))
        for i, end in enumerate(self.ends):
            at = count + 2 * i
            mean[at : at + 2] = end.at, 0.0 if end.jump else np.log(2.0)
            fixed[at, at], fixed[at + 1, at + 1] = 1.0, 0.6**-2
        return Prior(mean, fixed, solve_positive(fixed + penalty, mean)[1], penalty, count - _ORDER)

    def predict(self, theta: Floats) -> Floats:
        masses = spline_masses(theta, self.line.edges, *self._basis, self._sides)
        if self._held:
            masses[1:][self._held] = 0.0
        return self.line.predict(masses)

    def masses(self, theta: Floats, edges: Floats) -> Floats:
        """Return the probabilities of other intervals."""
        first, values = local_basis(self._unit(edges), self.count)
        masses = spline_masses(theta, edges, first, values, self._sides)[0]
        return masses / masses.sum()

    def surprise(self, theta: Floats) -> float:
        """Return minus the log prior odds of this variation against a spline without ends."""
        fitted = [end for end in self.ends if not end.known]
        if not fitted:
            return 0.0
        widths = np.diff(self.line.edges)
        # An outer mode and a spike at an edge look alike through the noise, and the mode is far likelier.
        modes = dip(self.masses(theta, self.line.edges) / widths, widths) > 0.01
        return sum(0.5 + end.jump for end in fitted) + 3.0 * modes

    def start(self, masses: Floats) -> Floats:
        """Return parameters that roughly give these probabilities of the intervals."""
        theta, line = self.prior.mean.copy(), self.line
        flat = spline_masses(theta, line.edges, *self._basis, self._sides)[0]
        weights = np.where(flat > 0, 1e3 * masses + 1e-3, 0.0)
        target = np.log(np.maximum(masses, 1e-12) / np.maximum(flat, 1e-300))
        basis = dense_basis(self._unit(line.edges), self.count)
        gram = (
            matmul(basis * weights, np.ascontiguousarray(basis.T))
            + self.prior.precision(1.0)[: self.count, : self.count]
        )
        target -= np.average(target, weights=weights)
        theta[: self.count] = solve_positive(gram, basis @ (weights * target))[0]
        return theta


def search(
    line: Line, counts: Counts, blurred: Floats, tips: Floats, freedom: float, bounds: Floats
) -> list[tuple[LineSpline, Solution]]:
    """Fit the variations that the evidence leads to.

    `blurred` is a safe start: probabilities of the intervals that are wider than w's. `tips` are about
    where w ends, and `freedom` is how many degrees of freedom the data support over the whole grid.
    """
    found: list[tuple[LineSpline, Solution]] = []

    def fit(model: LineSpline, masses: Floats, strength: float = _START_STRENGTH) -> tuple[LineSpline, Solution]:
        found.append((model, maximise(model, counts, model.start(masses), strength, tune=True, steps=40)))
        return found[-1]

    def best() -> tuple[LineSpline, Solution]:
        return max(found, key=lambda pair: pair[1].evidence)

    def vary(pair: tuple[LineSpline, Solution], ends: tuple[End, ...]) -> tuple[LineSpline, Solution]:
        return fit(
            replace(pair[0], ends=ends),
            pair[0].masses(pair[1].theta, line.edges),
            max(pair[1].strength, _START_STRENGTH),
        )

    def close(pair: tuple[LineSpline, Solution]) -> bool:
        return pair[1].evidence > best()[1].evidence - _CLOSE

    known = tuple(End(side, at, True, True) for side, at in zip((1.0, -1.0), bounds, strict=True) if np.isfinite(at))
    span = line.edges[-1] - line.edges[0]
    for warp in (0.0, 1.0):
        stretch = np.ptp(np.arcsinh(line.edges[[0, -1]])) / span if warp else 1.0
        fit(LineSpline(line, int(np.clip(2.2 * freedom * stretch, 24, 64)), warp, known), blurred)
    plain, base = found[0], best()
    edges = {}
    for side, tip in zip((1.0, -1.0), tips, strict=True):
        others = tuple(end for end in known if end.side != side)
        given = [end._replace(jump=False) for end in known if end.side == side]
        edges[side] = given[0] if given else End(side, tip, False, False)
        for pair in [plain] if base is plain else [plain, base]:
            vary(pair, (*others, edges[side]))
    if len(known) != 1 or any(close(pair) for pair in found[2:]):
        vary(plain, tuple(edges.values()))
    for pair in [pair for pair in found[2:] if close(pair)]:
        model, solution = pair
        powers = solution.theta[model.count + 1 :: 2]
        ends = tuple(end._replace(jump=end.jump or power < 0.8) for end, power in zip(model.ends, powers, strict=True))
        if ends != model.ends and not all(end.known and end.jump for end in ends):
            jumpy = replace(model, ends=ends)
            theta = jumpy.start(model.masses(solution.theta, line.edges))
            found.append(
                (jumpy, maximise(jumpy, counts, theta, max(solution.strength, _START_STRENGTH), tune=True, steps=40))
            )
    return found
