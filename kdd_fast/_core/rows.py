"""What the residue kernels take, and the buffers that they work in."""

from typing import NamedTuple

import numpy as np

from .._types import Floats, Ints
from .intrinsics import out_of_line
from .jit import Int, kernel

USED, MISSING, UNDETERMINED, NO_INPUT, FAULT = range(5)


class Rows(NamedTuple):
    """A stretch of a log. A per-step array has a first axis of length 1 where it is constant."""

    z: Floats  # (T, n_z, 1)
    u: Floats  # (T, n_u, 1)
    F: Floats
    G: Floats
    H: Floats
    gain: Floats  # (T, n_x, n_w); n_w = 0 stands for the identity
    covs: Floats  # (T, components * n_z, n_z)


class ScalarRows(Rows):
    """Rows with one state and sensor, one input or none, and a constant H and gain."""


class Recipe(NamedTuple):
    """What turns rows into residues."""

    weights: Floats  # the noise's covariance is sum_c weights[c] covs[c] + spread
    spread: Floats
    mean: Floats
    metric: Floats  # (n_z + n_x,) variances, added to those that weight the two left inverses
    weighted: bool  # False: `metric` alone weights them
    output: Floats  # (d, n_w)
    offset: Floats
    taps: Floats  # (L, n_w, n_z), or L = 0 to derive them from the model
    drives: Floats  # (L - 1, n_w, n_x)


class Tile(NamedTuple):
    """One worker's buffers. The last axis is the step."""

    y: Floats  # (d, 1) residues, zero where not used
    cov: Floats  # (d, d) covariance of their sensor noise
    lagged: Floats  # (d, d) at t: its covariance between residues t + L - 1 and t, which share no w
    taps: Floats  # (L, d, n_z)
    status: Ints
    z: Floats
    present: Floats
    u: Floats
    push: Floats
    F: Floats
    G: Floats
    R: Floats
    part: Floats
    drives: Floats
    weighted_taps: Floats
    H: Floats
    H_inverse: Floats
    H_metric: Floats
    carried: Floats
    gain: Floats
    gain_inverse: Floats
    gain_metric: Floats
    product: Floats
    output: Floats
    full: Floats  # (2,) whether H and the gain have full rank
    spare: Floats
    ready: Ints  # how many steps of the constant buffers still hold


@kernel
def _aligned(rows: Int, columns: Int, width: int) -> Floats:
    """Allocate a tile whose rows start on cache lines."""
    out_of_line()
    flat = np.empty(rows * columns * width + 8)
    skip = (-np.int64(flat.ctypes.data) // 8) % 8
    return flat[skip : skip + rows * columns * width].reshape(rows, columns, width)


@kernel
def new_tile(rows: Rows, recipe: Recipe, width: int) -> Tile:
    out_of_line()
    one, two = np.int64(1), np.int64(2)
    n_z, n_u, n_x = rows.z.shape[1], rows.u.shape[1], rows.F.shape[1]
    d, n_w = recipe.output.shape
    window = recipe.taps.shape[0] if recipe.taps.shape[0] else 2
    width = (width + window + 7) // 8 * 8
    return Tile(
        _aligned(d, one, width),
        _aligned(d, d, width),
        _aligned(d, d, width),
        _aligned(window * d, n_z, width).reshape(window, d, n_z, width),
        np.empty(width, np.int64),
        _aligned(n_z, one, width),
        _aligned(n_z, one, width),
        _aligned(n_u, one, width),
        _aligned(n_x, one, width),
        _aligned(n_x, n_x, width),
        _aligned(n_x, n_u, width),
        _aligned(n_z, n_z, width),
        _aligned(rows.covs.shape[1], n_z, width),
        _aligned(window * d, n_x, width).reshape(window, d, n_x, width),
        _aligned(d, n_z, width),
        _aligned(n_z, n_x, width),
        _aligned(n_x, n_z, width),
        _aligned(n_z, n_z, width),
        _aligned(n_x, n_z, width),
        _aligned(n_x, n_w, width),
        _aligned(n_w, n_x, width),
        _aligned(n_x, n_x, width),
        _aligned(n_x, n_z, width),
        _aligned(d, n_w, width),
        _aligned(two, one, width),
        _aligned(n_x + 1, n_x + 1, width),
        np.zeros(1, np.int64),
    )
