"""Running the window kernel over a log."""

from collections.abc import Callable

import numpy as np

from ..._core import threads as thread_pool
from ..._core.rows import FAULT, USED
from ..._core.window_sums import Guess, NormalEquations, window_sums, window_sums_parallel
from ..._messages import At, InputError
from ..._model.arrays import Arrays, as_rows, chunk_for
from ..._residues.faults import check_window
from ..._types import Floats

BLOCKS = 32
PILOT = 256  # windows of each block that choose the window's length and the weights
FEWEST = 20


def sums_over(
    arrays: Arrays, guess: Guess, most: int | None = None, watch: Callable[[int, Floats], None] | None = None
) -> NormalEquations:
    """Sum over blocks of consecutive windows; with `most`, over about so many at the start of each.

    `watch` is given the number of each stretch's first window, and the windows' sizes, with NaN for those not used.
    """
    windows, n_w, unknowns = max(arrays.steps - guess.length + 1, 0), len(guess.Q), len(guess.pairs)
    bounds, chunk = np.arange(BLOCKS + 1) * windows // BLOCKS, chunk_for(arrays)
    shapes = (n_w, 1 + n_w), (unknowns, 1 + n_w, 1 + n_w), (unknowns, unknowns)
    parts = []
    stretches = [(start, min(start + chunk, windows)) for start in range(0, max(windows, 1), chunk)]
    if most is not None and windows > 2 * most * BLOCKS:
        stretches = [(start, start + most) for start in bounds[:-1]]
    for start, stop in stretches:
        sums = NormalEquations(
            np.zeros((BLOCKS, FAULT + 1), np.int64),
            np.zeros(BLOCKS, np.int64),
            *(np.zeros((BLOCKS, *shape)) for shape in shapes),
        )
        rows, edges = as_rows(arrays.sliced(start, stop + guess.length - 1)), bounds.clip(start, stop) - start
        workers = thread_pool.available() if stop - start >= 2**15 else 1
        sizes = np.full(stop - start, np.nan, np.float32)
        thread_pool.launch(window_sums, window_sums_parallel, workers, rows, guess, edges, sums, sizes)
        if (faults := sums.statuses[:, FAULT]).any():
            index = start + int(faults[faults > 0][0]) - 1
            check_window(arrays, index, guess.length, 0, None)
            raise InputError("The window ", At((index,)), " cannot be computed: the numbers overflow.")
        if watch is not None:
            watch(start, sizes)
        parts.append(sums)
    statuses, ranks, mean_normal, squares, normal = (np.array(field) for field in zip(*parts, strict=True))
    total = NormalEquations(
        statuses.sum(axis=0), ranks.max(axis=0), mean_normal.sum(axis=0), squares.sum(axis=0), normal.sum(axis=0)
    )
    if (used := total.statuses[:, USED].sum()) < max(FEWEST, 0 if len(parts) < BLOCKS or most is None else most):
        if most is not None:
            return sums_over(arrays, guess)
        raise InputError(
            f"Too few steps: {arrays.steps:,} rows give {used} whole windows of {guess.length}, and at least "
            f"{FEWEST} are needed."
        )
    return total
