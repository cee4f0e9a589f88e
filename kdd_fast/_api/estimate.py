"""The result of an identification."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import whole_number
from .._estimators.parametric import baselines
from .._estimators.parametric.family import FamilyFit, FamilyRanking, fit_family, rank_families
from .._messages import Call, InputError, Message, Option, announce
from .._model.linear import LinearModel
from .._model.noise.resolve import Noise
from .._result.result import LogDigest, Result
from .._trust.bounds.bounds import Bounds, bounds_from
from .._trust.bounds.refusals import mixed_values, no_summary, require_assumptions
from .._trust.fitted_data import FittedData
from .._trust.intervals import Intervals
from .._types import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .._base.atomic import FilePath
    from .._output.text import Names


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(Result):
    """An identified process noise. Read `warnings` before you use it.

    Attributes:
        density: The density of w.
        method: The estimator that was asked for.
        parameters: What it chose or was given, by name.
        tuning: The curve behind that choice, or None if nothing was tuned.
        mean, cov: The MDM estimates, `(n,)` and `(n, n)`. They are unbiased, so `cov` need not be positive
            definite; `density.cov()` always is.
        components: The indices of w that the axes stand for.
        n_residues: The number of residues that could be computed.
        dropped: The number that could not, by cause.
        resolution: Along each axis, the width of the finest detail that this much data can show.
        grid: The grid that the residues were counted on, or None above 3 dimensions.
        diagnostics: The checks of the method's assumptions, by name.
        warnings: The messages of the checks that failed, and other reasons for doubt.
    """

    _fitted: FittedData | None = None
    _kept: LogDigest = field(default_factory=LogDigest)  # stands in where there is no fitted data, as after `load`

    def __repr__(self) -> str:
        return (
            f"<Estimate by {self.method} from {self.n_residues:,} residues: mean {self.mean.tolist()}, "
            f"cov {self.cov.tolist()}, {len(self.warnings)} warning(s)>"
        )

    def _data(self, purpose: str, scalar: bool = False) -> FittedData:
        if self._fitted is None:
            raise InputError(
                Call(purpose),
                " needs the log's summary, which a loaded result does not hold, nor one fitted by the filter.",
                remedy=("Run ", Call("kdd.identify"), " on the log."),
            )
        if purpose != "intervals" and self._fitted.mdm.loadings.count > 1:
            raise InputError(
                Call(purpose), " needs residues that hold one value of w. With so few sensors, they hold several."
            )
        if scalar and self.density.ndim != 1:
            raise InputError(
                Call(purpose),
                f" needs a 1-D estimate, and this has {self.density.ndim}.",
                remedy=("Pick one axis with ", Option("components"), "."),
            )
        return self._fitted

    def intervals(
        self, level: float = 0.95, *, replicates: int = 100, rng: np.random.Generator | int | None = 0
    ) -> Intervals:
        """Return block-bootstrap intervals, by fitting the same estimator to resampled folds of the log."""
        if not 0 < level < 1:
            raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level}.")
        count = whole_number("replicates", replicates, 10)
        return self._data("intervals").intervals(self.density, level, count, np.random.default_rng(rng))

    def bounds(self, confidence: float = 0.95, *, despite: Collection[str] = ()) -> Bounds:
        """Return limits on the distribution of each axis of w that hold whatever its shape.

        They come from the residues and the stated sensor noise, and not from `density`, so they cover its bias too.

        Parameters
        ----------
        confidence : float, default 0.95
            The least share of logs in which all the limits hold, at every point and on every axis.
        despite : collection of str, optional
            Names of failed checks to pass over. The limits may then not hold.

        Returns
        -------
        Bounds
            Limits on the CDF, tail probabilities and quantiles, and a Gaussian overbound.

        Raises
        ------
        ValueError
            The limits cannot hold, as when a check of the model or the sensor noise failed.
        """
        if not (isinstance(confidence, Real) and 0 < float(confidence) < 1):
            raise InputError(f"confidence must lie between 0 and 1, such as 0.95, not {confidence!r}.")
        brackets = self._kept.brackets if self._fitted is None else self._fitted.brackets
        if brackets is None:
            raise no_summary()
        if not brackets:
            raise mixed_values()
        require_assumptions(self.diagnostics, [despite] if isinstance(despite, str) else despite)
        return bounds_from(brackets, float(confidence))

    def fit_family(self, family: Any, **fixed: float) -> FamilyFit:
        """Fit a continuous SciPy family, or its name, by maximum likelihood through the sensor noise. 1-D only.

        Keywords fix parameters, as in `fit_family("rayleigh", loc=0)`.
        """
        return fit_family(*self._data("fit_family", scalar=True).line, family, fixed)

    def rank_families(self, families: Sequence[Any] | None = None) -> FamilyRanking:
        """Fit several families, by default 14 common ones, and say which fits best, if any does. 1-D only."""
        return rank_families(*self._data("rank_families", scalar=True).line, families)

    def mdm_moments(self, order: int, *, central: bool = False) -> Floats:
        """Return the MDM estimates of `E w_i^p` for p = 0 to `order`, as `(order + 1, n)`."""
        data, order = self._data("mdm_moments"), whole_number("order", order)
        found = [data.central_moments(axis, order) for axis in range(self.density.ndim)]
        return np.column_stack([moments if central else baselines.shifted(moments, mean) for mean, moments in found])

    def method_of_moments(self, family: Any, **fixed: float) -> Any:
        """Match the MDM moments, as the paper's baselines do. 1-D only; `fit_family` is more accurate.

        A SciPy family, with keywords that fix parameters, gives a frozen distribution. A number from 1 to 5
        gives a `MixtureDensity` of so many terms.
        """
        data = self._data("method_of_moments", scalar=True)
        moments = data.central_moments(0, baselines.moments_needed(family, fixed))
        if isinstance(family, int | np.integer):
            return baselines.match_gaussian_sum(
                *moments, int(family), data.mdm.grid.in_units(data.mdm.residue_cov)[0, 0], data.mdm.count
            )
        return baselines.match_family(*moments, family, fixed)

    def _shown_bounds(self) -> Bounds | Message:
        """Return the default bounds, or why there are none."""
        try:
            return self.bounds()
        except InputError as error:
            return error.message

    def _digest(self) -> LogDigest:
        if self._fitted is None:
            return self._kept
        fits = [self._fitted.residue_fit(self.density, axis) for axis in range(self.density.ndim)]
        return LogDigest(residue_fits=fits, brackets=self._fitted.brackets)

    def save(self, path: "FilePath") -> None:
        """Write the result to exactly `path`, whole or not at all. `load` reads it back."""
        from .._output.saved import save

        save(self, self._digest(), path)

    def export(self, path: "FilePath", *, names: "Names" = None) -> None:
        """Write the density for other programs: on a grid to .csv or .mat, or a mixture's parameters to .json.

        `names` labels the components of w.
        """
        from .._output.export import export

        export(self, path, names)

    def plot(
        self, *, names: "Names" = None, intervals: Intervals | None = None, bounds: Bounds | bool = True
    ) -> "Figure":
        """Draw the density beside the best Gaussian, and the bounds on its tails.

        Parameters
        ----------
        names : str or sequence of str, optional
            A label for each component of w.
        intervals : Intervals, optional
            From this result's `intervals`, to draw a band around the density.
        bounds : Bounds or bool, default True
            From this result's `bounds`. True draws those at 95 % if there are any, and False none.

        Returns
        -------
        matplotlib.figure.Figure
            A new pyplot figure.
        """
        from .._output.figures import plot

        return plot(self, names, intervals, self._shown_bounds() if bounds is True else bounds)

    def report(self, path: "FilePath", *, names: "Names" = None, title: str | None = None) -> None:
        """Write one self-contained HTML page: warnings, density and band, tails, bounds, fit, tuning and checks."""
        from .._output.report import report

        bootstrap = None if self._fitted is None else self.intervals
        report(self, self._digest().residue_fits, self._shown_bounds(), bootstrap, path, names, title)

    def to_filterpy(self, model: LinearModel, noise: Noise, *, x0: ArrayLike, P0: ArrayLike) -> Any:
        """Return a FilterPy `KalmanFilter` with this process noise's mean and covariance, at the state `N(x0, P0)`.

        They are `mean` and `cov`, through the noise gain. Where those are unusable, a warning says so and the
        density's are taken.
        """
        from .._adapters.filterpy import to_filterpy

        return to_filterpy(self, model, noise, x0, P0)

    def to_pykalman(
        self, model: LinearModel, noise: Noise, u: ArrayLike | None = None, *, x0: ArrayLike, P0: ArrayLike
    ) -> Any:
        """Return a pykalman `KalmanFilter`, as `to_filterpy` does. `u` is the input of the log to be filtered."""
        from .._adapters.pykalman import to_pykalman

        return to_pykalman(self, model, noise, u, x0, P0)

    def to_stonesoup(
        self, model: LinearModel, dt: float | timedelta, *, rng: np.random.Generator | int | None = None
    ) -> Any:
        """Return a Stone Soup transition model that samples and scores the density. `dt` is the log's step, in s."""
        from .._adapters.stonesoup import to_stonesoup

        return to_stonesoup(self, model, dt, rng)


def load(path: "FilePath") -> Estimate:
    """Return the result that `Estimate.save` wrote, and issue its warnings again.

    Raises:
        ValueError: The file is damaged, is not a saved result, or comes from a newer release.
        OSError: It cannot be opened.
    """
    from .._output.saved import read

    result, digest = read(path)
    announce(result.warnings)
    return Estimate(**vars(result), _kept=digest)
