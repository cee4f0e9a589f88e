"""What the filter's kernels are given.

There are n states, m sensors and n_w noise components; w has K_w terms and v has K_v. A *hypothesis* is a Gaussian
for the state, given the latest few terms of w and v. A *branch* continues one by a term of each. The *joint* vector
is (predicted reading - reading, state), of size m + n.
"""

from typing import NamedTuple

from ..._types import Floats, Ints
from ..intrinsics import view
from ..jit import fused, inlined


class Series(NamedTuple):
    """What may change along the log. Each is `(steps or 1, rows, columns, 1 or LANES)`."""

    z: Floats  # (m, 1), NaN where missing
    push: Floats  # (n, 1): G u
    F: Floats
    H: Floats
    gain: Floats
    scale: Floats  # (m, m), which multiplies v
    w_covs: Floats  # (K_w * n_w, n_w)
    v_covs: Floats  # (K_v * m, m)
    first_gains: Floats  # (m + n, 1) for each reading in `Route.first_readings`, in place of the steps


class Constants(NamedTuple):
    """What does not change. For lanes, each has one more axis, the last."""

    w_means: Floats  # (K_w, n_w)
    v_means: Floats  # (K_v, m)
    log_w_moves: Floats  # (K_w + 1, K_w): from a term of w to the next; the last row is for a run's start
    log_v_moves: Floats  # the same for v
    decay: Floats  # (n,), which multiplies the state before F does
    x0: Floats  # the known part of a run's first state
    P0: Floats


class Route(NamedTuple):
    """Which rows and branches the filter takes."""

    runs: Ints  # (runs, 3): the first row, the end, and the first entry of `first_readings`
    first_readings: Ints  # row * m + sensor of those that reveal the unknown first state, and then -1
    branches: Ints  # unsigned, (hypotheses, K_w * K_v, 5): those that merge into each; see the columns below


PARENT, LAST_W_TERM, W_TERM, LAST_V_TERM, V_TERM = range(5)


class Work(NamedTuple):
    """Scratch arrays. Of symmetric matrices only the lower triangle is kept."""

    x: Floats  # (hypotheses, n)
    P: Floats
    log_weights: Floats
    from_state: Floats  # (m + n, n): the joint vector's dependence on the last state
    from_noise: Floats  # (m + n, n_w)
    product: Floats  # (m + n, max(n, n_w, m))
    offset: Floats  # (m + n,)
    w_mean: Floats  # (K_w, m + n): each term's part of the joint vector
    w_cov: Floats
    v_mean: Floats  # (K_v, m)
    v_cov: Floats
    parent_mean: Floats  # (hypotheses, m + n)
    parent_cov: Floats
    parent_log_weights: Floats
    mean: Floats  # (hypotheses * K_w * K_v, m + n): the branches
    cov: Floats
    exponents: Floats  # a branch's weight is a height, kept in `shares` at first, times e to this
    shares: Floats  # (hypotheses, K_w * K_v): of each branch in its hypothesis


def room_for(constants: Constants, route: Route, n: int, m: int) -> int:
    """Return a number of entries that is enough for `work_in`."""
    (hypotheses, branches), (w_terms, n_w) = route.branches.shape[:2], constants.w_means.shape[:2]
    means_and_covs = 2 * hypotheses + w_terms + len(constants.v_means) + hypotheses * branches + 4
    return means_and_covs * (max(m + n, n_w) + 1) ** 2 + hypotheses * branches


@inlined
def _carve(room: Floats, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    """Return an array from the start of the room, and the rest."""
    array = view(room, 0, shape)
    return array, view(room, array.size, (len(room) - array.size,))


@fused
def work_in(room: Floats, constants: Constants, route: Route, n: int, m: int) -> Work:
    (hypotheses, branches), (w_terms, n_w) = route.branches.shape[:2], constants.w_means.shape
    v_terms, size = len(constants.v_means), m + n
    offset, room = _carve(room, (size,))
    from_state, room = _carve(room, (size, n))
    from_noise, room = _carve(room, (size, n_w))
    product, room = _carve(room, (size, max(n, n_w, m)))
    x, room = _carve(room, (hypotheses, n))
    P, room = _carve(room, (hypotheses, n, n))
    log_weights, room = _carve(room, (hypotheses,))
    w_mean, room = _carve(room, (w_terms, size))
    w_cov, room = _carve(room, (w_terms, size, size))
    v_mean, room = _carve(room, (v_terms, m))
    v_cov, room = _carve(room, (v_terms, m, m))
    parent_mean, room = _carve(room, (hypotheses, size))
    parent_cov, room = _carve(room, (hypotheses, size, size))
    parent_log_weights, room = _carve(room, (hypotheses,))
    mean, room = _carve(room, (hypotheses * branches, size))
    cov, room = _carve(room, (hypotheses * branches, size, size))
    exponents, room = _carve(room, (hypotheses * branches,))
    shares, room = _carve(room, (hypotheses, branches))
    return Work(
        x, P, log_weights, from_state, from_noise, product, offset, w_mean, w_cov, v_mean, v_cov,
        parent_mean, parent_cov, parent_log_weights, mean, cov, exponents, shares,
    )  # fmt: skip


class Trace(NamedTuple):
    """What a pass records for each row. An array without rows is not filled."""

    loglik: Floats
    x: Floats
    P: Floats
    levels: Floats  # (steps, m): the predicted probability of a lower reading
    innovations: Floats  # (steps, m): the reading less its predicted mean
    all_x: Floats  # (steps, hypotheses, n); these four are for the smoother
    all_P: Floats
    all_weights: Floats
    shares: Floats
