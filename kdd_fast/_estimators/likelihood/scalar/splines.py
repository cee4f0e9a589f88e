"""Log-splines in 1-D.

log p is a cubic spline whose third differences are penalised, which draws it towards a parabola. Two
variations let the same penalty suit other shapes, and the evidence weighs them:

- Heavy tails: the knots are even in asinh(x), so they widen with the distance from the median.
- Sharp edges: p is multiplied by (x - a)_+ ** alpha, and likewise at an upper end. The end a and the power
  alpha are fitted; alpha = 0 is a jump.
"""

from dataclasses import dataclass
from functools import lru_cache
from math import asinh, inf, log
from typing import NamedTuple

import numpy as np

from ...._core.interval_models import SPLINE, Shape
from ...._core.scoring import Prior
from ...._types import Floats
from ..bsplines import difference_penalty, knot_centres
from ..constants import CLOSE, DIP, JUMP_COST, MODE_AT_END_COST
from ..contest import Contest
from ..interval_model import ScalarFit, ScalarModel
from ..uneven_bins import UnevenBins

_ORDER = 3
_FEWEST, _MOST, _PER_FREEDOM = 20, 48, 2.2  # splines
_START_STRENGTH = 30.0
_TIP = 0.004  # the mass that a blurred estimate has beyond a sharp end, roughly
_LOG_POWER, _POWER_DEVIATION = log(2.0), 0.6  # the prior of log(alpha + 1): a kink, more or less
_LEVELS = [1e-4, 0.01, 0.5, 0.99, 1 - 1e-4]
_SHORT_TAIL = 0.7  # an end is tried where the outer of those gaps is under so much of the inner; a Gaussian's is 0.6
_NEAR_JUMP = 0.8  # of that log power, below which a jump is tried too


class End(NamedTuple):
    side: float  # 1 for a lower end, -1 for an upper one
    at: float  # its place, or where the search for it starts
    known: bool  # the user gave it
    jump: bool


@lru_cache(maxsize=64)
def _parabola(count: int) -> tuple[Floats, float]:
    """Return the map from coefficients to their parabola on [0, 1], and the log determinant of the plainest prior."""
    dual = np.linalg.pinv(np.vander(knot_centres(count), _ORDER, increasing=True))
    return dual, float(np.linalg.slogdet(dual.T @ dual + difference_penalty(count, _ORDER))[1])


@dataclass(frozen=True)
class Knots:
    heavy: bool  # they are even in asinh(x)
    low: float
    span: float
    prior: Prior  # of the coefficients

    @classmethod
    def of(cls, bins: UnevenBins, heavy: bool, freedom: float) -> "Knots":
        """`freedom` is how many degrees of freedom the data support over the whole grid."""
        first, last = bins.edges.item(0), bins.edges.item(-1)
        low, span = (asinh(first), asinh(last) - asinh(first)) if heavy else (first, last - first)
        count = int(min(max(_PER_FREEDOM * freedom * span / (last - first), _FEWEST), _MOST))
        # The parabola's coefficients of 1, x and x^2 have deviations of 1, 2 and 1.
        start, (dual, log_det) = low / span, _parabola(count)
        dual = np.array([[1, -start, start**2], [0, 0.5 / span, -start / span], [0, 0, span**-2]]) @ dual
        # At strength 1, the penalty is the integral of the squared third derivative.
        weight, rank = (span / (count - 3)) ** (1 - 2 * _ORDER), count - _ORDER
        log_det += rank * log(weight) - 2 * log(2 * span**3)
        penalty = weight * difference_penalty(count, _ORDER)
        return cls(heavy, low, span, Prior(np.zeros(count), dual.T @ dual, penalty, rank, log_det))


class Spline(ScalarModel):
    def __init__(self, bins: UnevenBins, knots: Knots, ends: tuple[End, ...]) -> None:
        self.bins, self.knots, self.ends = bins, knots, ends
        names = [f"{'lower' if end.side > 0 else 'upper'} {'jump' if end.jump else 'edge'}" for end in ends]
        self.label = ", ".join(["smooth", *(["heavy tails"] if knots.heavy else []), *names])
        settings = [value for end in ends for value in (end.side, not end.known, not end.jump)]
        self.shape = Shape(SPLINE, np.array([knots.heavy, knots.low, knots.span, *settings], float))
        self.prior = self._prior() if ends else knots.prior

    def _prior(self) -> Prior:
        own = self.knots.prior
        count, size = own.mean.size, own.mean.size + 2 * len(self.ends)
        mean, fixed, penalty = np.zeros(size), np.zeros((size, size)), np.zeros((size, size))
        fixed[:count, :count], penalty[:count, :count] = own.fixed, own.penalty
        for at, end in zip(range(count, size, 2), self.ends, strict=True):
            mean[at], mean[at + 1] = end.at, 0.0 if end.jump else _LOG_POWER
            fixed[at, at], fixed[at + 1, at + 1] = 1.0, _POWER_DEVIATION**-2
        return Prior(mean, fixed, penalty, own.rank, own.log_det - 2 * len(self.ends) * log(_POWER_DEVIATION))

    def surprise(self, theta: Floats, masses: Floats) -> float:
        fitted = [end for end in self.ends if not end.known]
        modes = MODE_AT_END_COST if fitted and self.bins.dip(masses) > DIP else 0.0
        return modes + JUMP_COST * sum(end.jump for end in fitted)


def fit(contest: Contest[UnevenBins]) -> list[ScalarFit]:
    """Fit the variations that the evidence leads to."""
    problem, bins = contest.problem, contest.problem.view
    found: list[tuple[Spline, ScalarFit]] = []

    def add(knots: Knots, ends: tuple[End, ...], target: Floats, strength: float = _START_STRENGTH) -> None:
        model = Spline(bins, knots, ends)
        found.append((model, model.fit(problem.counts, model.prior.mean[None], strength, target)))

    def vary(pair: tuple[Spline, ScalarFit], ends: tuple[End, ...]) -> None:
        if pair[1].score > -inf:
            add(pair[0].knots, ends, pair[1].masses, max(pair[1].solution.strength, _START_STRENGTH))

    def close_with_ends() -> list[tuple[Spline, ScalarFit]]:
        best = max(fitted.solution.evidence for _, fitted in found)
        return [pair for pair in found[2:] if pair[1].solution.evidence > best - CLOSE]

    bounds = (-inf, inf) if problem.bounds is None else bins.standardise(problem.bounds[0]).tolist()
    known = tuple(End(side, at, True, True) for side, at in zip((1.0, -1.0), bounds, strict=True) if abs(at) < inf)
    # The residues themselves are a safe start, as they are wider than w.
    blurred = bins.coarse(problem.data.all_counts) + 10 * bins.widths / bins.widths.sum()
    for heavy in (False, True):
        add(Knots.of(bins, heavy, problem.reference.freedom), known, blurred / blurred.sum())
    plain, heavy_tailed = found
    bases = [plain, heavy_tailed] if heavy_tailed[1].solution.evidence > plain[1].solution.evidence else [plain]
    far_low, low, middle, high, far_high = bins.quantiles(bases[-1][1].masses, _LEVELS)
    tails = {1.0: (low - far_low, middle - low), -1.0: (far_high - high, high - middle)}
    tips = bins.quantiles(bins.coarse(problem.reference.masses), [_TIP, 1 - _TIP])
    given, edges = {end.side: end for end in known}, []
    for (side, (outer, inner)), tip in zip(tails.items(), tips, strict=True):
        if side in given:
            edges.append(given[side]._replace(jump=False))
        elif outer < _SHORT_TAIL * max(inner, (high - low) / 2):
            edges.append(End(side, tip, False, False))
    for edge in edges:
        for pair in bases:
            vary(pair, (*(end for end in known if end.side != edge.side), edge))
    if len(edges) == 2 and (len(known) != 1 or close_with_ends()):
        vary(plain, tuple(edges))
    for model, fitted in close_with_ends():
        powers = fitted.solution.theta[model.knots.prior.mean.size + 1 :: 2].tolist()
        jumps = [end.jump or power < _NEAR_JUMP for end, power in zip(model.ends, powers, strict=True)]
        ends = tuple(end._replace(jump=jump) for end, jump in zip(model.ends, jumps, strict=True))
        if ends != model.ends and not all(end.known and end.jump for end in ends):
            vary((model, fitted), ends)
    return [fitted for _, fitted in found]
