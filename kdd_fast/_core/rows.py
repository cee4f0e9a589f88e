"""What the residue kernels take, and where they leave their results.

Residue i is a window of L rows: y_i = sum_j D_ij (z_{i+j} - mean) - sum_j E_ij G_{i+j} u_{i+j} - offset.
The D are its *taps*. With A a left inverse of H and P one of the noise gain, L = 2 and

    E_0 = output P,    D_1 = E_0 A_{i+1},    D_0 = -E_0 F_i A_i.

Constant taps of any length can be given instead.

There are two residue kernels, `scalar_residues` and `matrix_residues`. Both are called by address, as

    kernel(rows, recipe, start, n, keep_taps, scratch) -> ALL_USED or SEE_STATUS

and fill the `Tile` in `scratch` with residues `start` to `start + n`. The taps are sure to be set only with
`keep_taps`. A negative `start` asks for the kernel's address.
"""

from typing import NamedTuple

from .._types import Floats
from .intrinsics import view
from .jit import inner

USED, MISSING, UNDETERMINED, NO_INPUT, ACROSS_RUNS, FAULT = range(6)  # a residue's status
ALL_USED, SEE_STATUS = 0, 2  # `call_at` gives 1 for a kernel that raised


class Rows(NamedTuple):
    """A stretch of a log. A per-step array has a first axis of length 1 where it is constant."""

    z: Floats  # (T, n_z, 1)
    u: Floats  # (T, n_u, 1)
    F: Floats
    G: Floats
    H: Floats
    gain: Floats  # (T, n_x, n_w); n_w = 0 stands for the identity
    covs: Floats  # (T, terms * n_z, n_z)
    run_starts: Floats  # (T, 1, 1): 1 at a row that no residue may join to the row before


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
    """Consecutive residues, with the step as the last axis. Those that are not used hold any values, NaN too."""

    ready: Floats  # [0] is the number of steps for which what is constant need not be computed again
    status: Floats  # set only along with SEE_STATUS
    y: Floats  # (d, 1)
    cov: Floats  # (d, d) covariance of their sensor noise
    lagged: Floats  # (d, d) at t: its covariance between residues t + L - 1 and t, which share no w
    taps: Floats  # (L, d, n_z)
    end: int  # the first row of the scratch array after these


def tile_rows(d: int, window: int, n_z: int) -> int:
    """Return `Tile.end`."""
    return 2 + d + 2 * d * d + window * d * n_z


@inner
def tile_in(scratch: Floats, d: int, window: int, n_z: int) -> Tile:
    """Return the tile that the first rows of `scratch`, `(rows, steps)`, hold."""
    width = scratch.shape[1]
    cov_at = 2 + d
    lagged_at = cov_at + d * d
    taps_at = lagged_at + d * d
    return Tile(
        ready=view(scratch, 0, (width,)),
        status=view(scratch, width, (width,)),
        y=view(scratch, 2 * width, (d, 1, width)),
        cov=view(scratch, cov_at * width, (d, d, width)),
        lagged=view(scratch, lagged_at * width, (d, d, width)),
        taps=view(scratch, taps_at * width, (window, d, n_z, width)),
        end=taps_at + window * d * n_z,
    )
