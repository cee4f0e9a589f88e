"""Each step's fold and label, and the steps that are picked out by their labels."""

import numpy as np
from numpy.typing import NDArray

from .._types import Ints
from .jit import Int, inner, kernel

Labels = NDArray[np.uint8]

_RUN = 1024  # labels that are searched for a flag at once
# A step's label is its noise level plus these flags.
LEVEL_BITS, OFF_GRID, FAR, NOT_BINNED = 31, 32, 64, 128


@inner
def scramble(value: int) -> np.uint64:
    """Return 64 well-mixed bits: the output function of the SplitMix64 generator."""
    bits = (np.uint64(value) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inner
def block_shift(number: int) -> int:
    """Return log2 of a fold's block length. It grows along the log, so short logs fill every fold too."""
    shift = 2 if number < 512 else 3
    while shift < 10 and number >> (shift + 7):
        shift += 1
    return shift


@inner
def fold_of(number: int, shift: int, shuffle: bool, folds: int) -> Int:
    return (np.int64(scramble(number) >> np.uint64(40)) if shuffle else number >> shift) & (folds - 1)


@kernel
def folds_of(numbers: Ints, shuffle: bool, folds: int) -> Ints:
    out = np.empty(numbers.size, np.int64)
    for i in range(numbers.size):
        out[i] = fold_of(numbers[i], block_shift(numbers[i]), shuffle, folds)
    return out


@inner
def _upper_half_wins(block: int, depth: int) -> int:
    return int(np.int64(scramble(block * 64 + depth) >> np.uint64(63)))


@kernel
def sample_steps(labels: Labels, first: int, level: int, depth: int) -> tuple[Ints, Ints]:
    """Return the binned steps of one noise level that win their aligned block of `2 ** depth` steps.

    Blocks play a fixed knock-out, so the sample is spread evenly, follows no period of the model, and
    does not depend on chunking. The second array is the depth up to which each step goes on winning.
    """
    low, high = first >> depth, (first + labels.size - 1) >> depth
    steps, ranks = np.empty(256, np.int64), np.empty(256, np.int64)
    found = 0
    for block in range(low, high + 1):
        step = block
        for down in range(depth, 0, -1):
            step = 2 * step + _upper_half_wins(step, down)
        if 0 <= step - first < labels.size and labels[step - first] & (LEVEL_BITS | NOT_BINNED) == level:
            rank = depth
            while rank < 56 and _upper_half_wins(step >> (rank + 1), rank + 1) == (step >> rank) & 1:
                rank += 1
            if found == steps.size:
                steps, ranks = np.concatenate((steps, steps)), np.concatenate((ranks, ranks))
            steps[found], ranks[found] = step - first, rank
            found += 1
    return steps[:found], ranks[:found]


@kernel
def flagged(labels: Labels, flag: int) -> Ints:
    """Return the positions of the labels with this flag, quickly where they are few."""
    bit, total = np.uint8(flag), 0
    counts = np.zeros((labels.size + _RUN - 1) // _RUN, np.int64)
    for block in range(counts.size):
        run, union = labels[block * _RUN : (block + 1) * _RUN], np.uint8(0)
        for t in range(run.size):
            union = np.uint8(union | run[t])
        if union & bit:
            for t in range(run.size):
                counts[block] += run[t] & bit != 0
            total += counts[block]
    out, found = np.empty(total, np.int64), 0
    for block in range(counts.size):
        if counts[block]:
            for t in range(block * _RUN, min((block + 1) * _RUN, labels.size)):
                if labels[t] & bit:
                    out[found] = t
                    found += 1
    return out
