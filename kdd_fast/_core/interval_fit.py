"""The whole fit of one 1-D model to counts, by damped Fisher scoring on its penalised likelihood."""

import math
from typing import NamedTuple

import numpy as np

from .._types import Floats, Ints
from .interval_models import NORMALS, Shape
from .intrinsics import call_at, out_of_line, rarely_run, view
from .jit import bare_kernel, inner
from .scoring import (
    Prior,
    add_products,
    best_strength,
    factor,
    log_det_and_freedom,
    multiply,
    normalise_rows,
    poisson,
    root_of_weight,
    substitute,
)
from .slots import postponed
from .sums import dot_of

RETUNE_BELOW = 5.0  # a step's gain, under which the likelihood is near enough to quadratic to tune the penalty
MOST_RETUNES = 12
MOST_FAILURES = 12  # ever shorter steps that do not gain
DAMPING_STRIDE = 5.0
_SCREENING_STEPS = 3


class Observed(NamedTuple):
    edges: Floats  # of w's intervals
    operator: Floats  # (columns, intervals): from the intervals' masses to the bins' counts, or to transforms
    counts: Floats
    floor: Floats  # added to what a model expects
    total: float  # of the counts


class Summed(NamedTuple):
    """For residues that hold several values of w, whose transform is the product of w's at several scales.

    The operator then gives `(scales, frequencies, 2)`: those transforms' real and imaginary parts.
    """

    repeats: Ints  # of each scale
    synthesis: Floats  # (bins, 2 frequencies): from the product to the counts


class Work(NamedTuple):
    """Room for one climb. It leaves the parameters, the intervals' masses and the information's lower triangle here."""

    theta: Floats
    masses: Floats
    information: Floats
    figures: Floats  # the penalty's strength, the log-likelihood, that less the penalty, and `log_det_and_freedom`
    spare: Floats

    @classmethod
    def of(cls, size: int, observed: Observed, summed: Summed | None) -> "Work":
        (columns, intervals), bins = observed.operator.shape, observed.counts.size
        widths = intervals + bins + (0 if summed is None else columns + summed.synthesis.shape[1])
        spare = np.empty((2 + size) * widths + size * (size + 6))
        return cls(np.empty(size), np.empty(intervals), np.empty((size, size)), np.empty(5), spare)


@inner
def _product(transforms: Floats, repeats: Ints, out: Floats) -> None:
    """Set the rows of `out` to the product of the transforms and to its derivatives."""
    width = out.shape[1]
    for f in range(0, width, 2):
        product = 1.0 + 0.0j
        for s in range(repeats.size):
            for _ in range(repeats[s]):
                product *= complex(transforms[0, s * width + f], transforms[0, s * width + f + 1])
        for i in range(out.shape[0]):
            out[i, f] = out[i, f + 1] = 0.0
        out[0, f], out[0, f + 1] = product.real, product.imag
        for s in range(repeats.size):
            at = s * width + f
            real, imag = transforms[0, at], transforms[0, at + 1]
            others = product * complex(real, -imag) * (repeats[s] / (real * real + imag * imag + 1e-300))
            for i in range(1, out.shape[0]):
                slope = others * complex(transforms[i, at], transforms[i, at + 1])
                out[i, f] += slope.real
                out[i, f + 1] += slope.imag


@inner
def _prior_pull(prior: Prior, strength: float, theta: Floats, pull: Floats) -> float:
    """Set `pull` to the gradient of the penalty on `theta`, and return that penalty."""
    rarely_run()
    penalty = 0.0
    for i in range(theta.size):
        total = 0.0
        for j in range(theta.size):
            total += (prior.fixed[i, j] + strength * prior.penalty[i, j]) * (theta[j] - prior.mean[j])
        pull[i] = total
        penalty += 0.5 * total * (theta[i] - prior.mean[i])
    return penalty


@inner
def _least_squares(rows: Floats, roots: Floats, gradient: Floats, information: Floats) -> None:
    """Form the normal equations for misses in `rows[0]` and derivatives in the rest. `roots` scales the rows."""
    out_of_line()
    for i in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            rows[i, j] *= roots[j]
    for i in range(gradient.size):
        gradient[i] = dot_of((rows[0], rows[1 + i]), rows.shape[1])[0]
        for j in range(i + 1):
            information[i, j] = 0.0
    add_products(rows, np.int64(1), information)


@inner
def _aim(rows: Floats, target: Floats, count: int, roots: Floats) -> None:
    """Turn a log-linear model's rows into a weighted regression of its first `count` parameters on `log(target)`."""
    rarely_run()
    for j in range(target.size):
        mass = rows[0, j]
        roots[j] = 0.0
        if mass > 1e-100:
            roots[j] = math.sqrt(1e3 * target[j] + 1e-3) / mass
            rows[0, j] = mass * math.log((target[j] + 1e-12) / mass)
        for i in range(1 + count, rows.shape[0]):
            rows[i, j] = 0.0


@bare_kernel
def climb(
    slot: int,
    fill_masses: int,
    shape: Shape,
    prior: Prior,
    observed: Observed,
    summed: Summed | None,
    starts: Floats,
    target: Floats,
    strength: float,
    retunes: int,
    steps: int,
    tolerance: float,
    out: Work,
) -> int:
    """Fit the model, and leave the result in `out`.

    `fill_masses` is the address of that kernel. Of several `starts`, the climb goes on from the one that is best after
    a few steps. A spline may instead be given `target`, masses to start near. The strength changes `retunes` times at
    most.
    """
    if postponed(slot):
        return 0
    rarely_run()
    size, intervals, bins = starts.shape[1], observed.edges.size - 1, observed.counts.size
    theta, kept, information, figures, spare = out
    trial, best, gradient = view(spare, 0, (size,)), view(spare, size, (size,)), view(spare, 2 * size, (size,))
    slope, pull, move = view(spare, 3 * size, (size,)), view(spare, 4 * size, (size,)), view(spare, 5 * size, (size,))
    lower, at = view(spare, 6 * size, (size, size)), size * (size + 6)
    roots, at = view(spare, at, (intervals + bins,)), at + intervals + bins
    masses, at = view(spare, at, (1 + size, intervals)), at + (1 + size) * intervals
    rows, at = view(spare, at, (1 + size, bins)), at + (1 + size) * bins
    if summed is not None:
        transforms = view(spare, at, (1 + size, len(observed.operator)))
        product = view(spare, at + transforms.size, (1 + size, summed.synthesis.shape[1]))
    screened = len(starts) if len(starts) > 1 else 0
    best_objective, fit, objective, due = -np.inf, -np.inf, -np.inf, RETUNE_BELOW
    for i in range(size):
        best[i] = starts[0, i]
    for run in range(screened + 1):
        for i in range(size):
            theta[i] = trial[i] = starts[run, i] if run < screened else best[i]
        left = _SCREENING_STEPS if run < screened else steps
        aiming, started, damping, failures, promised = target.size > 0, False, 0.0, 0, 0.0
        while failures < MOST_FAILURES:
            call_at(fill_masses, (np.int64(0), shape, trial, observed.edges, masses))
            if aiming:
                _aim(masses, target, prior.rank + 3, roots)
                _least_squares(masses, roots, gradient, information)
                factor(information, 1.0, prior, 1.0, 0.0, lower)
                substitute(lower, gradient, move)
                aiming = False
            else:
                if summed is None:
                    multiply(masses, observed.operator, rows)
                else:
                    multiply(masses, observed.operator, transforms)
                    _product(transforms, summed.repeats, product)
                    multiply(product, summed.synthesis, rows)
                if shape.kind != NORMALS:  # which alone must also match the share of residues off the grid
                    normalise_rows(rows, observed.total)
                trial_fit = poisson(observed.counts, view(rows, 0, (bins,)), observed.floor)
                gain = trial_fit - _prior_pull(prior, strength, trial, pull) - objective if started else np.inf
                if gain > 0.0:
                    started, fit = True, trial_fit
                    for i in range(size):
                        theta[i] = trial[i]
                    for j in range(intervals):
                        kept[j] = masses[0, j]
                    for j in range(bins):
                        mean = (0.0 if rows[0, j] < 0.0 else rows[0, j]) + observed.floor[j]
                        roots[j] = root_of_weight(observed.counts[j], mean)
                        rows[0, j] = (observed.counts[j] / mean - 1.0) / (roots[j] * roots[j])
                    _least_squares(rows, roots, gradient, information)
                    if retunes > 0 and gain < due and left > 2:
                        tuned = best_strength(information, gradient, theta, prior, strength, lower, pull, move)
                        due = tolerance  # a strength that has held is tried again only at the top
                        if tuned != strength:
                            strength, gain, retunes, due = tuned, np.inf, retunes - 1, RETUNE_BELOW
                    objective = fit - _prior_pull(prior, strength, theta, slope)
                    for i in range(size):
                        slope[i] = gradient[i] - slope[i]
                    if gain < tolerance or left == 0 or not objective > -np.inf:
                        break
                    if failures == 0:
                        damping /= DAMPING_STRIDE
                    left, failures = left - 1, 0
                else:  # damping adds a multiple of the identity: a step stays short where the data say little
                    least = promised / (dot_of((move, move), size)[0] + 1e-300)
                    damping = DAMPING_STRIDE * damping if DAMPING_STRIDE * damping > least else least
                    failures += 1
                factor(information, 1.0, prior, strength, damping, lower)
                promised = substitute(lower, slope, move)
            for i in range(size):
                trial[i] = theta[i] + move[i]
        if objective > best_objective:
            best_objective = objective
            for i in range(size):
                best[i] = theta[i]
    log_det, freedom = log_det_and_freedom(information, prior, strength, lower)
    figures[0], figures[1], figures[2], figures[3], figures[4] = strength, fit, objective, log_det, freedom
    return 0


@bare_kernel
def fill_operator(
    kernel: Floats, count: float, cuts: Ints, bins: Ints, first: int, twice: Floats, operator: Floats
) -> None:
    """Set the rows from `first` to the counts that w, spread evenly over each interval, leaves in each bin.

    `kernel` holds the probabilities of the noise's cells, from 0 and wrapped. `cuts` and `bins` are edges, in cells.
    `twice` is room for two numbers a cell, and two more.
    """
    rarely_run()
    size = kernel.size
    # The noise's distribution function, summed once more, gives each interval's mean in one difference.
    once = running = 0.0
    for i in range(2 * size + 2):
        offset = i - 2 - size
        if -(size // 2) <= offset < (size + 1) // 2 and kernel[offset] > 0.0:
            once += kernel[offset]
        running += once
        twice[i] = running
    for j in range(cuts.size - 1):
        scale, below = count / (once * (cuts[j + 1] - cuts[j])), 0.0
        for b in range(bins.size):
            upto = twice[bins[b] - cuts[j] + size + 1] - twice[bins[b] - cuts[j + 1] + size + 1]
            if b > 0:
                operator[first + b - 1, j] = scale * (upto - below) if upto > below else 0.0
            below = upto
