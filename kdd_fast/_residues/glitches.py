"""Telling glitches from the tails of the noise.

A *stray* is a residue at least twice as large as the ordinary ones. A bad reading spoils every residue that holds its
row, while a large w, a *jump*, spoils one fewer. So a stray's neighbours say which of the two it is, and only a jump
can belong to w.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._messages import At, Message
from .._types import Floats, Ints, Mask

STRAY = 2.0  # times the largest ordinary residue
FAR = 16  # half-widths of the range that a grid needs
MOST_TOGETHER = 4  # residues, of those that one glitch spoils, that are passed over with the largest
NAMED = 10  # steps in a message
_MOST_JUMPS = 8  # more than so many are a part of the noise, whatever their size
_LONGEST = 3  # windows; a longer event is a lively spell, and judged as a jump
_SPOILT = 0.75, 0.1  # a spoilt neighbour's least size: in ordinary residues, and as a share of the stray


def blame(sizes: Floats) -> tuple[Ints, Mask]:
    """Return the row of each stray's window to name, and whether it is a bad reading's.

    `sizes` is `(strays, 2 L - 1)`: each stray between the residues that share a row with it, in units of the largest
    ordinary residue, with NaN for those that could not be computed.
    """
    window = (sizes.shape[1] + 1) // 2
    if window == 1:
        return np.zeros(len(sizes), np.int64), np.zeros(len(sizes), bool)
    least = np.fmin.reduce(sliding_window_view(sizes, window, axis=1), axis=2)  # of the residues that hold each row
    reading = least.max(axis=1) >= np.maximum(_SPOILT[0], _SPOILT[1] * sizes[:, window - 1])
    return np.where(reading, least.argmax(axis=1), window - 1), reading


class Suspects(NamedTuple):
    """Strays in the order of the log, as seen along one axis."""

    numbers: Ints
    sizes: Floats  # in units of the largest ordinary residue
    reading: Mask  # see `blame`
    far: Mask


def _new_events(numbers: Ints, window: int) -> Mask:
    """Mark the first stray of each event. Strays that share a row belong to one."""
    return np.diff(numbers, prepend=numbers[0] - window) >= window


def judge(
    suspects: Suspects, window: int, gap: float, ordinary_energy: float, unlisted: float = 1.0
) -> tuple[Mask, bool]:
    """Return which strays are glitches, and whether far jumps stand apart that are too many to call so.

    To stand apart, a stray must exceed the ordinary residues and the jumps that remain by the factor `gap`. A bad
    reading is then a glitch. A jump is one only if it is far, or would triple the variance of the log, whose ordinary
    residues' squared sizes sum to `ordinary_energy`. `unlisted` is the size of the largest that is no suspect.
    """
    numbers, sizes = suspects.numbers, np.minimum(suspects.sizes, 1e140)
    new_event = _new_events(numbers, window)
    starts = np.flatnonzero(new_event)
    peaks, energies = np.maximum.reduceat(sizes, starts), np.add.reduceat(sizes**2, starts)
    reading, far = (np.logical_or.reduceat(flags, starts) for flags in (suspects.reading, suspects.far))
    reading &= np.diff(starts, append=len(numbers)) <= _LONGEST * window

    jumps = np.flatnonzero(~reading)
    jumps = jumps[np.argsort(-peaks[jumps], kind="stable")]
    next_largest = np.maximum(np.append(peaks[jumps[1:]], unlisted), unlisted)
    apart = jumps[: np.flatnonzero(peaks[jumps] >= gap * next_largest).max(initial=-1) + 1]
    glitch = np.zeros(len(starts), bool)
    if len(apart) <= _MOST_JUMPS:
        glitch[apart] = far[apart]
        near = apart[~far[apart]]
        rest = ordinary_energy + energies[jumps[len(apart) :]].sum()
        if len(near) <= 2 and energies[near].sum() > 2 * rest:
            glitch[near] = True
    largest_kept = peaks[~reading & ~glitch].max(initial=unlisted)
    glitch |= reading & ((peaks >= gap * largest_kept) | (far & (len(apart) > 0)))
    return glitch[np.cumsum(new_event) - 1], len(apart) > _MOST_JUMPS and bool(far[apart].any())


def named_steps(numbers: Ints, steps: Ints, reading: Mask, window: int) -> list[int]:
    """Return the steps to name for these glitches: the bad readings, and each jump's first stray."""
    if not len(numbers):
        return []
    new_event = _new_events(numbers, window)
    explained = np.logical_or.reduceat(reading, np.flatnonzero(new_event))[np.cumsum(new_event) - 1]
    return list(dict.fromkeys(steps[reading | (new_event & ~explained)].tolist()))


def places(steps: Sequence[int], count: int) -> Message:
    """Return the first of these steps as a part of a message. They are those of `count` in all."""
    return Message(At(tuple(steps[:NAMED])), "; ..." if count > min(len(steps), NAMED) else "")
