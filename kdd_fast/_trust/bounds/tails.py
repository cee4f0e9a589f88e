"""Upper limits on both tails of one axis of w, as step functions."""

from dataclasses import dataclass

import numpy as np

from ..._types import Floats


@dataclass(frozen=True, eq=False)
class Tails:
    """At rising `points`, `P(w <= point) <= below` and `P(w >= point) <= above`."""

    points: Floats
    below: Floats
    above: Floats

    def mirrored(self) -> "Tails":
        """Return the limits for -w."""
        return Tails(-self.points[::-1], self.above[::-1], self.below[::-1])

    def most_below(self, x: Floats) -> Floats:
        return np.append(self.below, 1.0)[np.searchsorted(self.points, x, side="left")]

    def most_above(self, x: Floats) -> Floats:
        return np.append(1.0, self.above)[np.searchsorted(self.points, x, side="right")]

    def exceeded_with(self, probability: Floats) -> Floats:
        """Return the first points that w is known to exceed with less than these probabilities, or else infinity."""
        return np.append(self.points, np.inf)[np.searchsorted(-self.above, -probability, side="right")]

    def quantile_limits(self, q: Floats) -> tuple[Floats, Floats]:
        return -self.mirrored().exceeded_with(q), self.exceeded_with(1 - q)

    @property
    def floor(self) -> float:
        """The probability that the limits of both tails fall to, however far out."""
        return float(max(self.below[0], self.above[-1]))
