"""All that the bounds need of a log: where its ranked residues lie, and where the sensor noise's quantiles do.

Whatever is not known exactly, such as a residue's place within its cell, widens a bracket.
"""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from ..._messages import InputError
from ..._types import Floats, Ints

NOISE_LEVELS = 1025
_NOISE_REACH = 6.0  # the outermost level, as a normal score


def noise_levels() -> Floats:
    """Return the probabilities at which the noise's quantiles are bracketed. They are symmetric about a half."""
    from scipy.special import ndtr

    return ndtr(np.linspace(-_NOISE_REACH, _NOISE_REACH, NOISE_LEVELS))


def ranks_for(count: int) -> Ints:
    """Return ranks from 1 to `count`, symmetric about the middle and about one standard error apart."""
    angles = np.linspace(0, np.pi / 4, ceil(np.pi / 2 * count**0.5) + 1)
    beyond = (count * np.sin(angles) ** 2).astype(np.int64)
    beyond = beyond[beyond < count / 2]
    return np.union1d(1 + beyond, count - beyond)


@dataclass(frozen=True, eq=False)
class Brackets:
    """One axis of a log, in the user's units. A bracket is a column (low, high), and may be infinite."""

    ranks: Ints  # from 1 to the number of residues, symmetric about the middle
    residues: Floats  # (2, ranks) around the residue of each rank
    noise: Floats  # (2, NOISE_LEVELS) around the quantiles of the sensor noise in a residue
    dependence: int  # the residues vary no more than so many times fewer independent ones
    loadings: Floats  # a residue is the sum of these times consecutive values of w, plus the noise
    calibration_size: int = 0  # the samples that the sensor noise is known from; 0 if it is known exactly
    calibrated_draws: int = 0  # the draws from those samples in one residue

    def __post_init__(self) -> None:
        if self.residues.shape != (2, len(self.ranks)) or self.noise.shape != (2, NOISE_LEVELS):
            raise InputError("the brackets of its bounds have the wrong shape")

    @property
    def count(self) -> int:
        return int(self.ranks[-1])

    def mirrored(self) -> "Brackets":
        """Return the brackets for -w."""
        return replace(self, residues=-self.residues[::-1, ::-1], noise=-self.noise[::-1, ::-1])
