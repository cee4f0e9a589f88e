"""A pair of limits, as intervals and bounds both return."""

from dataclasses import dataclass

from .._types import Floats


@dataclass(frozen=True, eq=False)
class Band:
    """Limits on a quantity.

    Attributes
    ----------
    lower, upper : ndarray
        Each is shaped like the quantity that they bound.
    """

    lower: Floats
    upper: Floats
