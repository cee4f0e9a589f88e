"""What every fitted candidate can do."""

from abc import ABC, abstractmethod

from ..._density.base import Density
from ..._summary.binned import Binned
from ..._types import Floats


class Candidate(ABC):
    """A density of w that has been fitted to the counts."""

    label: str
    log_likelihood: float
    score: float  # see `Solution.score`
    terms = 0  # if it is a Gaussian mixture
    has_closed_form = False

    @abstractmethod
    def refitted(self, data: Binned) -> "Candidate":
        """Return the same model, fitted to other counts from where it stands."""

    def density(self) -> Density:
        """Return the closed form, in the user's units."""
        raise NotImplementedError

    def leak(self, bounds: Floats) -> float:
        """Return the mass outside the support."""
        return 0.0

    def error(self) -> float:
        """Return about the integral of |p - p_hat| that the uncertainty of the parameters alone gives."""
        raise NotImplementedError
