"""The normal equations of the general MDM: their weights, their window, and what they leave open."""

import numpy as np

from ..._base.linalg import symmetric_power
from ..._core.rows import USED
from ..._core.window_sums import Guess, NormalEquations
from ..._messages import InputError, Message, Option
from ..._model.arrays import Arrays
from ..._residues.scales import rank
from ..._residues.window import unobservable
from ..._types import Floats
from .sums import PILOT, sums_over

CANCELLED = 1e-13  # a mean's equation this small is rounding error
_NULL = 1e-9  # an eigenvalue of the scaled normal equations below this is zero


def scales(guess: Guess) -> tuple[Floats, Floats]:
    """Return the guessed sizes of the mean's entries and of the unknown covariances."""
    deviations = np.sqrt(np.concatenate([guess.Q.diagonal(), guess.R.diagonal()]))
    return deviations[: len(guess.Q)], deviations[guess.pairs].prod(axis=1)


def inverse(normal: Floats, sizes: Floats, windows: Floats | float, least: float = 1e-24) -> tuple[Floats, Floats]:
    """Return a pseudoinverse of the normal equations, and each unknown's share in what they leave open."""
    scaled = normal * sizes * sizes[:, None] / windows
    lengths = np.sqrt(np.where(scaled.diagonal() > least, scaled.diagonal(), np.inf))
    _, values, vectors = np.linalg.svd(scaled / lengths / lengths[:, None])
    units = sizes / lengths
    pseudo = np.linalg.pinv(scaled / lengths / lengths[:, None], rtol=_NULL) * units * units[:, None] / windows
    return pseudo, (vectors[values <= _NULL * values[0]] ** 2).sum(axis=0)


def solve(sums: NormalEquations, guess: Guess, keep: Floats, mean_cov: Floats | None = None) -> tuple[Floats, Floats]:
    """Return the mean's correction and the unknown covariances, from the blocks that `keep` marks."""
    means, squares, normal, windows = (np.tensordot(keep, field, 1) for field in (*sums[2:], sums.statuses[:, USED]))
    mean_sizes, sizes = scales(guess)
    # The mean first, then the centred squares: a joint fit is far noisier.
    shift = inverse(means[:, 1:], mean_sizes, windows, CANCELLED)[0] @ means[:, 0]
    centre = np.concatenate([[1.0], -shift])
    observed = squares @ centre @ centre
    if mean_cov is not None:  # what centring on an estimated mean takes away
        observed = observed + (squares[:, 1:, 1:] * mean_cov).sum(axis=(1, 2))
    return shift, inverse(normal, sizes, windows)[0] @ observed


def matrices(guess: Guess, values: Floats) -> tuple[Floats, Floats]:
    n_w, both = len(guess.Q), np.zeros((len(guess.Q) + len(guess.R),) * 2)
    both[guess.pairs[:, 0], guess.pairs[:, 1]] = both[guess.pairs[:, 1], guess.pairs[:, 0]] = values
    return both[:n_w, :n_w], both[n_w:, n_w:]


def positive(estimate: Floats, before: Floats) -> Floats:
    """Return the estimate, raised where it is below a tenth of the guess before it, for use as a weight."""
    lower = np.linalg.cholesky(before)
    whiten = np.linalg.inv(lower)
    return lower @ symmetric_power(whiten @ estimate @ whiten.T, 1.0, 0.1) @ lower.T


def first_guess(arrays: Arrays, n_w: int) -> tuple[Floats, Floats]:
    """Return a diagonal Q and R of the right units, from differences of the measurements."""
    z, F, H, gain = arrays.z, arrays.F, arrays.H, arrays.noise_gain
    starts = np.linspace(0, len(z) - 1, 1024).astype(int)
    rows = np.asarray(z[np.minimum(starts[:, None] + np.arange(4), len(z) - 1), :, 0], float)
    with np.errstate(invalid="ignore"):
        differences = np.abs(np.diff(rows, 3, axis=1)[:, 0])
    moving = [column[(column > 0) & np.isfinite(column)] for column in differences.T]
    if not any(map(len, moving)) and not (np.fmax.reduce(z) > np.fmin.reduce(z)).any():
        raise InputError("The data are constant: every row has the same value, so there is no noise to measure.")
    sensors = np.array([np.median(column) ** 2 / 10 if column.size else 1.0 for column in moving])
    step, seen, reach = (
        np.abs(np.nan_to_num(np.asarray(a[:: len(a) // 64 + 1], float), posinf=0, neginf=0)).mean(axis=0)
        for a in (F, H, gain)
    )
    reach, effect = reach if reach.size else np.eye(n_w), np.zeros(n_w)
    for _ in range(len(step)):
        effect, reach = effect + ((seen @ reach) ** 2 / sensors[:, None]).sum(axis=0), step @ reach
    return np.diag(1 / np.where(effect > 0, effect, 1.0)), np.diag(sensors)


def unknowns(n_w: int, n_z: int, known: bool, diagonal: bool) -> np.ndarray:
    blocks = [range(n_w)] if known else [range(n_w), range(n_w, n_w + n_z)]
    return np.array([(a, b) for block in blocks for a in block for b in block if a == b or (a < b and not diagonal)])


def _search(arrays: Arrays, guess: Guess, window: int | None) -> tuple[Guess, int, Floats]:
    """Return the guess with the first window that determines every unknown, or else the longest that was tried.

    Also return the rank of the state that it sees, and each unknown's share in what it leaves open.
    """
    n_x = arrays.H.shape[2]
    for length in range(2, 2 * n_x + 3) if window is None else [window]:
        guess = guess._replace(length=length)
        sums = sums_over(arrays, guess, PILOT)
        open_shares = inverse(sums.normal.sum(axis=0), scales(guess)[1], sums.statuses[:, USED].sum())[1]
        if sums.ranks.max() == n_x and open_shares.sum() < 0.5:
            break
    return guess, int(sums.ranks.max()), open_shares


def _remedy(arrays: Arrays, guess: Guess) -> Message:
    """Return the ways to make the covariances identifiable. Those that only drop unknowns are tried first."""

    def enough(pairs: np.ndarray) -> bool:
        return len(pairs) < len(guess.pairs) and _search(arrays, guess._replace(pairs=pairs), None)[2].sum() < 0.5

    of_Q, on_diagonal = guess.pairs[:, 0] < len(guess.Q), guess.pairs[:, 0] == guess.pairs[:, 1]
    remedy = Message("To fix that, add a sensor, or state a ", Option("noise_gain"), " with fewer columns")
    if enough(guess.pairs[of_Q]):
        remedy = Message(remedy, ", or give the sensor noise")
    if enough(guess.pairs[on_diagonal]):
        remedy = Message(remedy, ", or set ", Option("diagonal", True))
    return Message(remedy, ".")


def shortest(arrays: Arrays, guess: Guess, window: int | None) -> Guess:
    """Return the guess with the shortest window that determines every unknown covariance."""
    n_x, n_w = arrays.H.shape[2], len(guess.Q)
    guess, seen, open_shares = _search(arrays, guess, window)
    if seen == n_x and open_shares.sum() < 0.5:
        return guess
    if window is not None:
        shortest(arrays, guess, None)
        raise InputError(f"A window of {window} rows is too short for this model.", remedy="Leave it automatic.")
    if seen < n_x:
        raise unobservable(rank(np.nan_to_num(np.asarray(arrays.H[0], float))), seen, n_x)
    names = [f"Q[{a}, {b}]" if a < n_w else f"R[{a - n_w}, {b - n_w}]" for a, b in guess.pairs[open_shares > 1e-6]]
    raise InputError(
        f"The noise covariances are not identifiable: there are {len(guess.pairs)} unknowns, and the data give only "
        f"{len(guess.pairs) - round(open_shares.sum())} independent equations, which leaves {', '.join(names)} open.",
        remedy=_remedy(arrays, guess),
    )
