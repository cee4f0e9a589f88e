"""The buffers that `matrix_residues` works in: tiles within its scratch array."""

from typing import NamedTuple

import numpy as np

from .._types import Floats
from .intrinsics import out_of_line, view
from .jit import Int, inner

_ONE = np.int64(1)


class Readings(NamedTuple):
    """The rows of the log."""

    z: Floats  # less the noise's mean, and zero where missing
    present: Floats
    run_starts: Floats
    u: Floats
    G: Floats
    push: Floats  # G u
    R: Floats
    R_terms: Floats


class Inversion(NamedTuple):
    """A matrix and its left inverse."""

    matrix: Floats
    metric: Floats  # the covariance that weights its rows
    inverse: Floats
    full: Floats  # (1, 1): 1 where it has full column rank


class Products(NamedTuple):
    """The products that lead to the taps and the residues' noise."""

    F: Floats
    carried: Floats  # F times H's inverse
    output: Floats
    drives: Floats  # (L, d, n_x)
    states_by_R: Floats
    taps_by_R: Floats
    spare: Floats


@inner
def _next(scratch: Floats, row: int, rows: Int, columns: Int) -> tuple[Floats, int]:
    """Return the tile that starts at this row of the scratch array, and the row after it."""
    width = scratch.shape[1]
    return view(scratch, row * width, (rows, columns, width)), int(row + rows * columns)


@inner
def readings_in(scratch: Floats, row: int, n_x: int, n_z: int, n_u: int, terms: int) -> tuple[Readings, int]:
    out_of_line()
    z, row = _next(scratch, row, n_z, _ONE)
    present, row = _next(scratch, row, n_z, _ONE)
    run_starts, row = _next(scratch, row, _ONE, _ONE)
    u, row = _next(scratch, row, n_u, _ONE)
    G, row = _next(scratch, row, n_x, n_u)
    push, row = _next(scratch, row, n_x, _ONE)
    R, row = _next(scratch, row, n_z, n_z)
    R_terms, row = _next(scratch, row, terms * n_z, n_z)
    return Readings(z=z, present=present, run_starts=run_starts, u=u, G=G, push=push, R=R, R_terms=R_terms), row


@inner
def inversion_in(scratch: Floats, row: int, rows: int, columns: int) -> tuple[Inversion, int]:
    out_of_line()
    matrix, row = _next(scratch, row, rows, columns)
    metric, row = _next(scratch, row, rows, rows)
    inverse, row = _next(scratch, row, columns, rows)
    full, row = _next(scratch, row, _ONE, _ONE)
    return Inversion(matrix=matrix, metric=metric, inverse=inverse, full=full), row


@inner
def products_in(scratch: Floats, row: int, n_x: int, n_z: int, n_w: int, d: int, window: int) -> tuple[Products, int]:
    out_of_line()
    F, row = _next(scratch, row, n_x, n_x)
    carried, row = _next(scratch, row, n_x, n_z)
    output, row = _next(scratch, row, d, n_w)
    stacked, row = _next(scratch, row, window * d, n_x)
    drives = view(stacked, 0, (window, d, n_x, scratch.shape[1]))
    states_by_R, row = _next(scratch, row, n_x, n_z)
    taps_by_R, row = _next(scratch, row, d, n_z)
    spare, row = _next(scratch, row, n_x + 1, n_x + 1)
    products = Products(
        F=F, carried=carried, output=output, drives=drives, states_by_R=states_by_R, taps_by_R=taps_by_R, spare=spare
    )
    return products, row


def work_rows(n_x: int, n_z: int, n_u: int, n_w: int, terms: int, d: int, window: int) -> int:
    """Return the rows that `Readings`, an `Inversion` each of H and of the gain, and `Products` take."""
    readings = 2 * n_z + 1 + n_u + n_x * (n_u + 1) + (1 + terms) * n_z**2
    inversions = (2 * n_z * n_x + n_z**2 + 1) + (2 * n_x * n_w + n_x**2 + 1)
    products = n_x**2 + 2 * n_x * n_z + d * (n_w + window * n_x + n_z) + (n_x + 1) ** 2
    return readings + inversions + products
