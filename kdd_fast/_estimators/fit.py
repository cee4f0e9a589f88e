"""What an estimator is given, and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import finite, numeric, one_of, require_covariances
from .._density.base import Density
from .._messages import InputError
from .._types import Floats

CRITERIA = ("heldout", "covariance", "moments", "smoothness", "mise")
KERNELS = ("gaussian", "epanechnikov")

Criterion = str | Callable[[Density], float]
Support = Sequence[float | None] | Sequence[Sequence[float | None]] | Floats | None


@dataclass(frozen=True, eq=False)
class Tuning:
    """The curve by which an estimator chose one of its settings.

    Attributes
    ----------
    criterion : str
        What was scored.
    parameter : str
        The setting that was varied.
    values, scores : ndarray, shape (m,)
        The settings that were tried, and their scores. Lower is better.
    chosen : float
        The setting that was taken.
    """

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
    refit: Callable[[Any], Density]  # the same estimator, without tuning, on resampled data
    warnings: list[str] = field(default_factory=list)
    predicted: Floats | None = None  # `Binned.predicted` of the masses, if the estimator has it at hand


@dataclass(frozen=True)
class Options:
    """The user's choices for an estimator. None leaves the choice to it."""

    bandwidth: Floats | None = None
    eps: float | None = None
    kernel: str | None = None
    criterion: Criterion | None = None
    support: Floats | None = None  # (d, 2)
    refine: bool = True  # a likelihood fit may be drawn on a finer grid than the data's

    @classmethod
    def checked(
        cls,
        d: int,
        bandwidth: ArrayLike | None,
        eps: float | None,
        kernel: str | None,
        criterion: Criterion | None,
        support: Support,
    ) -> "Options":
        matrix = None
        if bandwidth is not None:
            matrix = finite("bandwidth", bandwidth)
            if matrix.shape not in ((), (d, d)):
                raise InputError(f"bandwidth must be a variance or a {d} x {d} matrix, not of shape {matrix.shape}.")
            matrix = matrix * np.eye(d) if matrix.ndim == 0 else matrix
            require_covariances("bandwidth", matrix[None, None])
        if eps is not None and (finite("eps", eps).ndim or eps < 0):
            raise InputError(f"eps must be a number that is not negative, not {eps!r}.")
        if kernel is not None:
            one_of("kernel", kernel, KERNELS)
        if criterion is not None and not callable(criterion):
            one_of("criterion, unless it is a function,", criterion, CRITERIA)
        return cls(
            matrix,
            None if eps is None else float(eps),
            kernel,
            criterion,
            None if support is None else _bounds(support, d),
        )


def _bounds(support: Any, d: int) -> Floats:
    table = np.array(support, object)
    if table.shape not in ((d, 2), (2,) if d == 1 else None):
        form = "(low, high)" if d == 1 else f"a list of {d} pairs (low, high)"
        raise InputError(f"support must be {form}, with None for an open end, not {support!r}.")
    rows = [[-np.inf if low is None else low, np.inf if high is None else high] for low, high in table.reshape(d, 2)]
    bounds = numeric("support", rows).astype(float)
    if not (bounds[:, 0] < bounds[:, 1]).all():
        raise InputError(f"support needs low < high on each axis, not {support!r}.")
    return bounds
