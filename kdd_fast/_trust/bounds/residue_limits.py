"""Limits on the distribution of the residues themselves, which hold at all points at once."""

from dataclasses import dataclass

import numpy as np

from ..._types import Floats
from .brackets import Brackets

_HALVINGS = 44
_OUTER_PARTS = 4  # of the risk go to limiting a tail from above, for each part that limits it from below


def chernoff_limit(shares: Floats, trials: float, risks: Floats) -> Floats:
    """Return the probabilities under which shares as small as these have at most the chances `risks`.

    Chernoff's bound, `exp(-trials * KL(share, p))`, also holds where the trials' probabilities differ and p is
    their mean, and where m times as many trials fall into m sets that are each independent.
    """
    from scipy.special import rel_entr

    allowed, low, high = -np.log(risks) / trials, shares, np.ones(len(shares))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        plausible = rel_entr(shares, middle) + rel_entr(1 - shares, 1 - middle) < allowed
        low, high = np.where(plausible, middle, low), np.where(plausible, high, middle)
    return high


@dataclass(frozen=True)
class ResidueLimits:
    """Limits on the probability that a residue exceeds y."""

    brackets: Brackets
    beyond: Floats  # the most probability above the residue of each rank; reversed, the most below it

    @classmethod
    def of(cls, brackets: Brackets, risk: float) -> "ResidueLimits":
        """`risk` is the chance that any limit fails. Each decade of each tail gets about the same part of it."""
        count, ranks = brackets.count, brackets.ranks
        parts = np.minimum(ranks, ranks[::-1]) ** -0.5 * np.where(ranks > count / 2, _OUTER_PARTS, 1)
        beyond = chernoff_limit(1 - ranks / count, count / brackets.dependence, risk / 2 * parts / parts.sum())
        return cls(brackets, np.minimum.accumulate(beyond))

    def mirrored(self) -> "ResidueLimits":
        return ResidueLimits(self.brackets.mirrored(), self.beyond)

    def most_above(self, y: Floats) -> Floats:
        return np.append(1.0, self.beyond)[np.searchsorted(self.brackets.residues[1], y, side="right")]

    def least_above(self, y: Floats) -> Floats:
        return 1 - np.append(self.beyond[::-1], 1.0)[np.searchsorted(self.brackets.residues[0], y, side="right")]
