"""What an estimator is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import finite, one_of, require_covariances
from .._core.jit import Floats
from .._density.base import Density
from .._summary.binned import Binned

CRITERIA = ("heldout", "covariance", "moments", "smoothness", "mise")
KERNELS = ("gaussian", "epanechnikov")

Criterion = str | Callable[[Density], float]


@dataclass(frozen=True, eq=False)
class Tuning:
    """A tuning curve: the `criterion`'s `scores`, lower being better, over `values` of one `parameter`."""

    criterion: str
    parameter: str
    values: Floats
    scores: Floats
    chosen: float


@dataclass(frozen=True)
class Fit:
    density: Density
    parameters: dict[str, Any]
    tuning: Tuning | None
    masses: Floats | None  # the density at the centres of the data's cells, times a cell's volume
    refit: Callable[[Binned], Density] | None = None  # the same estimator, without tuning, on other counts
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Options:
    """The user's choices for an estimator. None leaves the choice to it."""

    bandwidth: Floats | None = None
    eps: float | None = None
    kernel: str | None = None
    criterion: Criterion | None = None

    @classmethod
    def checked(
        cls, d: int, bandwidth: ArrayLike | None, eps: float | None, kernel: str | None, criterion: Criterion | None
    ) -> "Options":
        matrix = None
        if bandwidth is not None:
            matrix = finite("bandwidth", bandwidth)
            if matrix.shape not in ((), (d, d)):
                raise ValueError(f"bandwidth must be a variance or a {d} x {d} matrix, not of shape {matrix.shape}.")
            matrix = matrix * np.eye(d) if matrix.ndim == 0 else matrix
            require_covariances("bandwidth", matrix[None, None])
        if eps is not None and (finite("eps", eps).ndim or eps < 0):
            raise ValueError(f"eps must be a number that is not negative, not {eps!r}.")
        if kernel is not None:
            one_of("kernel", kernel, KERNELS)
        if criterion is not None and not callable(criterion):
            one_of("criterion, unless it is a function,", criterion, CRITERIA)
        return cls(matrix, None if eps is None else float(eps), kernel, criterion)
