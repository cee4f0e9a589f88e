"""Small-matrix algebra on tiles.

A tile holds one matrix per step with the step as the *last* axis, `(rows, columns, steps)`. Every inner
loop then runs along the steps and vectorises, whatever the size of the matrix.
"""

import numpy as np

from .._types import Floats
from .intrinsics import out_of_line, view
from .jit import Int, inner, summing

NOW, NEXT = np.int64(0), np.int64(1)
SET, ADD, TRANSPOSED, CONSTANT = np.int64(0), np.int64(1), np.int64(2), np.int64(4)

RANK_TOLERANCE = 1e-10  # a column is dependent if this little of its length is left after projection


@inner
def fill(row: Floats, value: float, n: int) -> None:
    out_of_line()
    for t in range(n):
        row[t] = value


@summing
def dot(a: Floats, b: Floats, n: int) -> float:
    out_of_line()
    total = 0.0
    for t in range(n):
        total += a[t] * b[t]
    return total


@inner
def _copy_strided(out: Floats, source: Floats, stride: int, n: int) -> None:
    out_of_line()
    if stride == 1:
        for t in range(n):
            out[t] = source[t]
    elif stride == 2:  # a stride that the compiler knows is shuffled, not gathered
        for t in range(n):
            out[t] = source[np.uint64(2 * t)]
    else:
        for t in range(n):
            out[t] = source[np.uint64(stride * t)]


@inner
def load(tile: Floats, source: Floats, start: int, n: int) -> bool:
    """Copy `n` steps of `source`, `(steps or 1, rows, columns)`; return True only if all is finite."""
    out_of_line()
    rows, columns = tile.shape[:2]
    check, size = 0.0, rows * columns
    for i in range(rows):
        for j in range(columns):
            out = tile[i, j]
            if source.shape[0] == 1:
                fill(out, source[0, i, j], n)
                check += source[0, i, j] * 0.0
            else:
                _copy_strided(out, view(source, start * size + i * columns + j, (n * size,)), size, n)
                check += dot(out, out, n) * 0.0
    return check == 0.0


@inner
def multiply(out: Floats, a: Floats, a_at: Int, b: Floats, b_at: Int, n: int, scale: float, mode: Int) -> None:
    """Set or add `out[t] = scale a[t + a_at] b[t + b_at]`, with b transposed or a constant if the mode says so."""
    out_of_line()
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            target = out[i, j]
            for k in range(0, a.shape[1], 2):  # two terms a sweep; an odd last one is doubled and halved
                other = min(k + 1, a.shape[1] - 1)
                left, left_2 = view(a[i, k], a_at, (n,)), view(a[i, other], a_at, (n,))
                right = view(b[j, k] if mode & TRANSPOSED else b[k, j], b_at, (n,))
                right_2 = view(b[j, other] if mode & TRANSPOSED else b[other, j], b_at, (n,))
                factor, keep = scale if other > k else 0.5 * scale, k > 0 or mode & ADD != 0
                if mode & CONSTANT:
                    first, second = factor * left[0], factor * left_2[0]
                    for t in range(n):
                        target[t] = (target[t] if keep else 0.0) + first * right[t] + second * right_2[t]
                else:
                    for t in range(n):
                        target[t] = (target[t] if keep else 0.0) + factor * (
                            left[t] * right[t] + left_2[t] * right_2[t]
                        )


@inner
def _subtract(target: Floats, a: Floats, b: Floats, n: int) -> None:
    out_of_line()
    for t in range(n):
        target[t] -= a[t] * b[t]


@inner
def _scale(target: Floats, factor: Floats, n: int) -> None:
    out_of_line()
    for t in range(n):
        target[t] *= factor[t]


@inner
def _column_dot(out: Floats, matrix: Floats, p: int, q: int, n: int) -> None:
    out_of_line()
    fill(out, 0.0, n)
    for i in range(matrix.shape[0]):
        a, b = matrix[i, p], matrix[i, q]
        for t in range(n):
            out[t] += a[t] * b[t]


@inner
def _whiten(matrix: Floats, cov: Floats, spare: Floats, n: int) -> None:
    """Factor `cov = L L'` in place, with 1 / L on the diagonal, and replace `matrix` by `L^-1 matrix`."""
    out_of_line()
    for i in range(cov.shape[0]):
        pivot = cov[i, i]
        for t in range(n):
            spare[t] = 1e-10 * pivot[t] + 1e-300  # any weight gives a left inverse: just keep it finite
        for j in range(i + 1):
            for k in range(j):
                _subtract(cov[i, j], cov[i, k], cov[j, k], n)
            if j < i:
                _scale(cov[i, j], cov[j, j], n)
        for t in range(n):
            pivot[t] = 1.0 / np.sqrt(spare[t] if pivot[t] < spare[t] else pivot[t])
        for j in range(matrix.shape[1]):
            for k in range(i):
                _subtract(matrix[i, j], cov[i, k], matrix[k, j], n)
            _scale(matrix[i, j], pivot, n)


@inner
def left_inverse(out: Floats, full: Floats, matrix: Floats, cov: Floats, spare: Floats, n: int) -> None:
    """Set `out = (M' C^-1 M)^-1 M' C^-1`, and `full` to 1 where M has full column rank, else 0.

    Destroys M and C. `spare` is `(columns + 1, columns + 1, steps)` or larger.
    """
    out_of_line()
    rows, columns = matrix.shape[:2]
    before, after = spare[columns, 0], spare[columns, 1]
    _whiten(matrix, cov, before, n)
    fill(full, 1.0, n)
    # Gram-Schmidt, twice over: M = Q U with an error of cond(M), not of its square.
    for j in range(columns):
        _column_dot(before, matrix, j, j, n)
        for k in range(j):
            fill(spare[k, j], 0.0, n)
        for sweep in range(2 * j):
            k = sweep % j
            _column_dot(after, matrix, k, j, n)
            for i in range(rows):
                _subtract(matrix[i, j], after, matrix[i, k], n)
            upper = spare[k, j]
            for t in range(n):
                upper[t] += after[t]
        _column_dot(after, matrix, j, j, n)
        reciprocal = spare[j, j]
        for t in range(n):
            dependent = after[t] <= RANK_TOLERANCE**2 * before[t]
            reciprocal[t] = 0.0 if dependent else 1.0 / np.sqrt(after[t])
            full[t] = 0.0 if dependent else full[t]
        for i in range(rows):
            _scale(matrix[i, j], reciprocal, n)
    # out = U^-1 Q' L^-1, by two back substitutions
    for j in range(columns - 1, -1, -1):
        for i in range(rows - 1, -1, -1):
            column, target = matrix[i, j], out[j, i]
            for k in range(i + 1, rows):
                _subtract(column, cov[k, i], matrix[k, j], n)
            _scale(column, cov[i, i], n)
            for t in range(n):
                target[t] = column[t]
            for k in range(j + 1, columns):
                _subtract(target, spare[j, k], out[k, i], n)
            _scale(target, spare[j, j], n)
