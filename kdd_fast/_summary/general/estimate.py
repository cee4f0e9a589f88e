"""The general MDM from start to end."""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.jit import frozen
from ..._core.rows import ACROSS_RUNS, USED
from ..._core.window_sums import Guess, NormalEquations
from ..._messages import InputError
from ..._model.arrays import Arrays
from ..._model.noise.law import Law
from ..._types import Floats
from ..summary import is_gaussian
from .equations import CANCELLED, first_guess, inverse, matrices, positive, scales, shortest, solve, unknowns
from .glitches import Screen, windows_across_runs, without_windows
from .sums import BLOCKS, PILOT, sums_over

_ROUNDS = 3  # of leaving glitches out: a huge one can hide a smaller one
_FEWEST_BLOCKS = 4


@dataclass(frozen=True)
class Solution:
    """Estimates and their standard errors. An entry of the mean that cannot be known is NaN."""

    mean: Floats
    Q: Floats
    R: Floats
    mean_error: Floats
    Q_error: Floats
    R_error: Floats
    window: int
    statuses: list[int]  # the number of windows with each
    glitch_steps: tuple[int, ...] = ()
    glitch_windows: int = 0


def _weighted(arrays: Arrays, guess: Guess) -> Guess:
    """Return better weights, from a part of the log."""
    for _ in range(2):
        shift, values = solve(sums_over(arrays, guess, PILOT), guess, np.ones(BLOCKS))
        Q, R = matrices(guess, values)
        R = guess.R if guess.known else positive(R, guess.R)
        guess = guess._replace(Q=positive(Q, guess.Q), R=R, w_mean=guess.w_mean + shift)
    return guess


def _jackknifed(sums: NormalEquations, guess: Guess) -> Solution:
    used, every = np.flatnonzero(sums.statuses[:, USED]), np.ones(BLOCKS)
    if len(used) < _FEWEST_BLOCKS:
        raise InputError("The whole windows lie in too small a part of the log.", remedy="Cut away its missing rows.")
    shifts, values = map(np.array, zip(*(solve(sums, guess, every - np.eye(BLOCKS)[b]) for b in used), strict=True))
    mean_cov = np.atleast_2d(np.cov(shifts.T, bias=True)) * (len(used) - 1)
    Q_error, R_error = matrices(guess, values.std(axis=0) * (len(used) - 1) ** 0.5)
    shift, values = solve(sums, guess, every, mean_cov)
    (Q, R), statuses = matrices(guess, values), sums.statuses.sum(axis=0).tolist()
    unknown = inverse(sums.mean_normal.sum(axis=0)[:, 1:], scales(guess)[0], statuses[USED], CANCELLED)[1] > 1e-6
    mean, mean_error = np.where(unknown, np.nan, [guess.w_mean + shift, np.sqrt(mean_cov.diagonal())])
    return Solution(mean, Q, R, mean_error, Q_error, R_error, guess.length, statuses)


def general_mdm(arrays: Arrays, law: Law, n_w: int, known: bool, diagonal: bool, window: int | None) -> Solution:
    """Estimate w's mean and Q, and unless the sensor noise is `known` R too, without the log's glitches."""
    Q, R = first_guess(arrays, n_w)
    first = Guess(
        length=2,
        Q=Q,
        R=np.array(law.spread) if known else R,
        weights=frozen(law.weights),
        w_mean=np.zeros(n_w),
        v_mean=frozen(law.mean),
        known=known,
        pairs=unknowns(n_w, len(R), known, diagonal),
    )
    first = shortest(arrays, first, window)
    steps: list[int] = []
    cleaned, light = arrays, is_gaussian(law)

    def left_out(screen: Screen) -> bool:
        nonlocal cleaned
        windows, named = screen.glitches(light)
        if len(windows):
            cleaned = without_windows(cleaned, windows, first.length)
            steps.extend(named)
        return bool(len(windows))

    # The first guess rests on medians. Better weights from sums could grow with a glitch until they hide it.
    sums_over(cleaned, first, PILOT, screen := Screen(first.length))
    left_out(screen)
    for attempt in range(_ROUNDS + 1):
        guess = _weighted(cleaned, first)
        sums = sums_over(cleaned, guess, None, screen := Screen(first.length))
        if attempt == _ROUNDS or not left_out(screen):
            break
    solution = _jackknifed(sums, guess)
    if not steps:
        return solution
    lost = solution.statuses[ACROSS_RUNS] - windows_across_runs(arrays, first.length)
    return replace(solution, glitch_steps=tuple(sorted(set(steps))), glitch_windows=lost)
