"""Climbing the likelihood from a start.

Each step takes the rows' scores by finite differences, and their outer products for the curvature (Berndt, Hall, Hall
and Hausman, 1974). A second pass tries LANES steps of different lengths, and keeps the best.
"""

from dataclasses import dataclass

import numpy as np

from .._core.intrinsics import LANES
from .._types import Floats, Mask
from .candidate import Candidate
from .likelihood import Likelihood

_DIFFERENCE = 1e-5  # the step of a finite difference, in a parameter's own unit
_TOO_COARSE = 1e-3  # a difference that changes a row's log-likelihood by this much is taken again, smaller
_WILD_SCORE = 8.0  # beyond it, a row's outer product overstates its curvature
_RIDGE = 0.5
_LONGEST_STEP = 2.5
_RESTRAINT_OF_LEVELS = 1e-6
_LENGTHS = np.array([0.1, 0.4, 1.0, 2.2, 6.0])  # of the plain step
_CORRECTED_LENGTHS = np.array([0.5, 1.0])  # of the step that allows for the curvature met so far
_CAUTIOUS_STEP = 0.3
_SECANTS = 4
_RETRIES, _RETRY_SHRINKS = 2, 30.0
_PATIENCE, _HOPE = 2, 6.0  # after so many steps, a climb is dropped if so many more like the last could not win


@dataclass(frozen=True, eq=False)
class Climbed:
    candidate: Candidate
    loglik: float


def scores_of(likelihood: Likelihood, candidate: Candidate, differences: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the rows' log-likelihoods, their derivatives `(readings, parameters)`, and those of the prior.

    `differences` are made smaller, in place, for parameters that turn out to be sensitive.
    """
    count, central = candidate.count, candidate.levels.copy()  # a one-sided difference would bias that trade-off
    central[candidate.columns["unknowns"]] = True
    ahead, behind = slice(1, count + 1), np.where(central, count + central.cumsum(), 0)
    for _ in range(3):
        steps = np.zeros((-(-(count + 1 + central.sum()) // LANES) * LANES, count))
        steps[ahead] = np.diag(differences)
        steps[behind[central]] = -steps[ahead][central]
        moved = candidate.moved(steps)
        rows, prior = likelihood.rows(moved), moved.log_prior()
        scores = rows[:, ahead] - (rows[:, behind] if central.any() else rows[:, :1])
        spans = np.where(central, 2 * differences, differences)
        sizes = np.abs(scores[:: len(scores) // 512 + 1]).mean(axis=0)
        if not (sizes > _TOO_COARSE).any():
            break
        differences *= np.where(sizes > _TOO_COARSE, _DIFFERENCE / np.fmax(sizes, _TOO_COARSE), 1.0)
    scores /= spans
    if not np.isfinite(sizes).all():  # a parameter at the edge of its range stays there
        scores = np.nan_to_num(scores, posinf=0.0, neginf=0.0)
    return rows[:, 0], scores, (prior[ahead] - prior[behind]) / spans


def first_differences(candidate: Candidate) -> Floats:
    return np.full(candidate.count, _DIFFERENCE)


def _curvature(scores: Floats) -> Floats:
    usual = np.maximum(np.abs(scores[:: len(scores) // 512 + 1]).mean(axis=0), 1.0)
    wildness = np.sqrt(np.einsum("kp,kp,p->k", scores, scores, usual**-2)) / _WILD_SCORE
    wild = wildness > 1
    excess = scores[wild] * np.sqrt(1 - 1 / wildness[wild])[:, None]
    return scores.T @ scores - excess.T @ excess


def _solved(curvature: Floats, gradient: Floats, ridge: Floats) -> Floats:
    scale = np.sqrt(np.abs(curvature.diagonal()) + ridge)
    scaled = curvature / scale / scale[:, None] + np.diag(ridge / scale**2 + 1e-13)
    return np.linalg.solve(scaled, gradient / scale) / scale


def _corrected(curvature: Floats, secants: list[tuple[Floats, Floats]]) -> Floats:
    """Return the curvature after a BFGS update for each past step and the fall of the gradient over it."""
    for step, fall in secants:
        expected = curvature @ step
        if step @ fall > 0.02 * (step @ expected) > 0:
            curvature = (
                curvature + np.outer(fall, fall) / (step @ fall) - np.outer(expected, expected) / (step @ expected)
            )
    return curvature


def _trial_steps(
    curvature: Floats, gradient: Floats, secants: list[tuple[Floats, Floats]], levels: Mask
) -> tuple[Floats, float]:
    """Return LANES steps, and the rise that the plain one promises. `levels` may move any distance."""
    restraint = np.where(levels, _RESTRAINT_OF_LEVELS, 1.0)
    ridge = _RIDGE * restraint**2
    plain, corrected = (_solved(matrix, gradient, ridge) for matrix in (curvature, _corrected(curvature, secants)))
    cautious = plain
    while np.abs(cautious * restraint).max() > _CAUTIOUS_STEP:
        ridge = 8 * ridge
        cautious = _solved(curvature, gradient, ridge)
    last = 0.7 * plain if cautious is plain else cautious
    steps = np.vstack([np.outer(_LENGTHS, plain), np.outer(_CORRECTED_LENGTHS, corrected), last])
    longest = np.abs(steps * restraint).max(axis=1, keepdims=True)
    return steps * (_LONGEST_STEP / np.maximum(longest, _LONGEST_STEP)), 0.5 * float(gradient @ plain)


def maximise(
    likelihood: Likelihood,
    candidate: Candidate,
    tolerance: float,
    most_steps: int = 40,
    needed: float = -np.inf,
    counted: Mask | None = None,
    most_work: float = np.inf,
) -> Climbed:
    """Climb until a step gains less than `tolerance`, or a log-likelihood of `needed` is out of reach.

    `counted` marks the scored rows to fit, if not all. After a few steps, `most_work` ends the climb too.
    """
    if not candidate.count:
        return Climbed(candidate, float(likelihood.totals([candidate])[0]))
    own = slice(None) if counted is None else counted
    differences, taken = first_differences(candidate), None
    secants: list[tuple[Floats, Floats]] = []
    last_work = likelihood.spent["work"] + most_work
    for number in range(most_steps):
        if number >= _PATIENCE and likelihood.spent["work"] > last_work:
            break
        rows, scores, prior_slope = scores_of(likelihood, candidate, differences)
        loglik, scores = float(rows[own].sum()), scores[own]
        gradient = np.einsum("kp->p", scores) + prior_slope
        if not np.isfinite(loglik + gradient.sum()):
            return Climbed(candidate, -np.inf)
        if taken is not None:
            secants.append((taken[0], taken[1] - gradient))
        steps, promised = _trial_steps(_curvature(scores), gradient, secants[-_SECANTS:], candidate.levels)
        if promised < 0.1 * tolerance and number:
            break
        for _ in range(_RETRIES + 1):
            trials = candidate.moved(steps)
            logliks = np.nan_to_num(np.einsum("km->m", likelihood.rows(trials)[own]), nan=-np.inf)
            rises = logliks + trials.log_prior() - (loglik + candidate.log_prior())
            if rises.max() > 0:
                break
            steps /= _RETRY_SHRINKS
        else:
            break
        best = int(rises.argmax())
        candidate, loglik, taken = trials.model(best), float(logliks[best]), (steps[best], gradient)
        progress = max(rises[best], min(promised, 3 * rises[best]))
        if progress < tolerance or (number + 1 >= _PATIENCE and loglik + _HOPE * progress < needed):
            break
    return Climbed(candidate, loglik)
