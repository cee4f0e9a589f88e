"""Each step's fold and label, and the steps that are picked out by their labels."""

import numpy as np
from numpy.typing import NDArray

from .._types import Ints
from . import relay
from .intrinsics import rarely_run, view
from .jit import Int, bare_kernel, inner
from .slots import postponed

Labels = NDArray[np.uint8]

# A step's label is its noise level plus these flags.
LEVEL_BITS, OFF_GRID, STRAY, NOT_BINNED = 31, 32, 64, 128
READ_AGAIN = OFF_GRID | STRAY
_ABREAST = 256  # blocks whose knock-outs are played side by side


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


def folds_of(numbers: Ints, shuffle: bool, folds: int) -> Ints:
    """Return `fold_of` for each of these residue numbers."""
    if shuffle:
        return (scramble.py_func(numbers) >> np.uint64(40)).astype(np.int64) & (folds - 1)  # type: ignore[attr-defined]
    shifts = np.where(numbers < 512, 2, np.clip(np.frexp(numbers)[1] - 7, 3, 10))
    return (numbers >> shifts) & (folds - 1)


@inner
def _upper_half_wins(block: int, depth: int) -> int:
    return int(np.int64(scramble(block * 64 + depth) >> np.uint64(63)))


@inner
def _play_round(steps: Ints, down: int) -> None:
    """Replace each block by its winning half."""
    rarely_run()
    for k in range(steps.size):
        steps[k] = 2 * steps[k] + _upper_half_wins(steps[k], down)


def sample_of(labels: Labels, first: int, level: int, depth: int, expected: int) -> Ints:
    """Return what `sample_steps` finds, as `(2, steps)`."""
    out, spare = np.empty((2, expected + expected // 4), np.int64), np.empty(_ABREAST, np.int64)
    while (found := relay.call(sample_steps, labels, first, level, depth, spare, out)) > out.shape[1]:
        out = np.empty((2, found), np.int64)
    return out[:, :found]


@bare_kernel
def sample_steps(slot: int, labels: Labels, first: int, level: int, depth: int, spare: Ints, out: Ints) -> int:
    """Find the binned steps of one noise level that win their aligned block of `2 ** depth` steps.

    Blocks play a fixed knock-out, so the sample is spread evenly, follows no period of the model, and does not depend
    on chunking. Return their number. As far as it has room, `out[0]` gets the steps, and `out[1]` the depth up to which
    each goes on winning.
    """
    if postponed(slot):
        return 0
    rarely_run()
    found, blocks_end = 0, ((first + labels.size - 1) >> depth) + 1
    for block in range(first >> depth, blocks_end, spare.size):
        winners = view(spare, 0, (min(spare.size, blocks_end - block),))
        for k in range(winners.size):
            winners[k] = block + k
        for down in range(depth, 0, -1):
            _play_round(winners, down)
        for step in winners:
            if 0 <= step - first < labels.size and labels[step - first] & (LEVEL_BITS | NOT_BINNED) == level:
                rank = depth
                while rank < 56 and _upper_half_wins(step >> (rank + 1), rank + 1) == (step >> rank) & 1:
                    rank += 1
                if found < out.shape[1]:
                    out[0, found], out[1, found] = step - first, rank
                found += 1
    return found
