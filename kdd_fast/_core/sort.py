"""Sorting inside a kernel. Numba's own sort allocates, and takes seconds to compile."""

import numpy as np

from .._types import Floats
from .intrinsics import out_of_line, rarely_run
from .jit import inner


@inner
def merge_sort(work: Floats, count: int) -> int:
    """Sort the first values of row 0 by merging, and return the row that they end in. Both have room for a power of 2.

    Each merge runs from both ends at once, without a branch on the values.
    """
    out_of_line()
    rarely_run()
    one, size = np.uint64(1), np.uint64(1)
    while size < np.uint64(count):
        size += size
    for i in range(count, np.int64(size)):
        work[0, i] = np.inf
    row, run = 0, one
    while run < size:
        source, target, start = work[row], work[1 - row], np.uint64(0)
        while start < size:
            end = start + run + run - one
            left, right, left_end, right_end = start, start + run, start + run - one, end
            for k in range(run):
                a, b, c, d = source[left], source[right], source[left_end], source[right_end]
                target[start + k], target[end - k] = b if b < a else a, c if d < c else d
                left, right = left + np.uint64(not b < a), right + np.uint64(b < a)
                left_end, right_end = left_end - np.uint64(d < c), right_end - np.uint64(not d < c)
            start = end + one
        row, run = 1 - row, run + run
    return row
