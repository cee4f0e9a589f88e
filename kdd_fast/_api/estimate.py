"""The result of an identification."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._base.checks import whole_number
from .._estimators.parametric import baselines
from .._estimators.parametric.family import FamilyFit, FamilyRanking, fit_family, rank_families
from .._filter.unknowns import ModelOrFunction
from .._messages import Call, InputError, Message, Option, announce
from .._model.noise.resolve import Noise
from .._result.result import LogDigest
from .._trust.bounds.bounds import Bounds, bounds_from
from .._trust.bounds.refusals import mixed_values, no_summary, require_assumptions
from .._trust.filter_data import FilterData
from .._trust.fitted_data import FittedData
from .._trust.intervals import Intervals
from .._types import Floats
from .learned_methods import LearnedMethods

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .._base.atomic import FilePath
    from .._output.text import Names

_NO_DIGEST = LogDigest()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate(LearnedMethods):
    """A process noise that was estimated from a log. Read `warnings` before you use it.

    A residue is a combination of neighbouring measurements in which the state cancels. Pickle an estimate to pass it
    between processes of one release, and `save` it to keep it.

    Attributes
    ----------
    density : Density
        The density of w, in n dimensions.
    method : str
        The estimator that was asked for.
    parameters : dict
        What it chose or was given, by name.
    tuning : Tuning or None
        The curve behind that choice, if anything was tuned.
    mean, cov : ndarray, shapes (n,) and (n, n)
        The moments of w by the measurement difference method (MDM). They are unbiased, so `cov` need not be positive
        definite; `density.cov()` always is.
    components : tuple of int
        The entries of w that the axes stand for.
    n_residues : int
        The number of residues that could be computed.
    dropped : dict of str to int
        The number that could not, by cause.
    resolution : ndarray, shape (n,)
        Along each axis, the width of the finest detail that this much data can show.
    grid : Grid or None
        The grid that the residues were counted on, if they were.
    diagnostics : dict of str to Diagnostic
        The checks of the method's assumptions, by name.
    warnings : list of str
        The messages of the checks that failed, and other reasons for doubt.
    noise_density : Density or None
        From `learn`: the density of the sensor noise, with mean zero, over the stated sigma if there was one.
    score : Score or None
        From `learn`: how much better than a Kalman filter it predicts held-out readings.
    learned : Learned or None
        From `learn`: what it chose, with Q and R for a Kalman filter. `mean` and `cov` are then those of the fitted
        mixture, and `n_residues` counts the rows that could be predicted.
    """

    _fitted: FittedData | None = None
    _filtered: FilterData | None = None  # in its place, where the filter's likelihood was fitted
    _kept: LogDigest = _NO_DIGEST  # stands in where there is no fitted data, as after `load`

    def __repr__(self) -> str:
        counted = "residues" if self.learned is None else "readings"
        return (
            f"<Estimate by {self.method} from {self.n_residues:,} {counted}: mean {self.mean.tolist()}, "
            f"cov {self.cov.tolist()}, {len(self.warnings)} warning(s)>"
        )

    def _data(self, purpose: str) -> FittedData:
        if self._fitted is None:
            raise InputError(
                Call(purpose),
                " needs the log's summary, which a loaded result does not hold, nor one fitted by the filter.",
                remedy=("Run ", Call("kdd.identify"), " on the log."),
            )
        return self._fitted

    def _data_of_one_value(self, purpose: str, scalar: bool = False) -> FittedData:
        data = self._data(purpose)
        if data.mdm.loadings.count > 1:
            raise InputError(
                Call(purpose), " needs residues that hold one value of w. With so few sensors, they hold several."
            )
        if scalar and self.density.ndim != 1:
            raise InputError(
                Call(purpose),
                f" needs a 1-D estimate, and this has {self.density.ndim}.",
                remedy=("Pick one axis with ", Option("components"), "."),
            )
        return data

    def intervals(
        self, level: float = 0.95, *, replicates: int = 100, rng: np.random.Generator | int | None = 0
    ) -> Intervals:
        """Return bootstrap intervals, which show how far the estimate would move with another log.

        Parameters
        ----------
        level : float, default 0.95
            The share of logs in which each interval should hold.
        replicates : int, default 100
            How often the estimator is fitted again, to blocks of the log drawn at random.
        rng : numpy.random.Generator or int, default 0
            A generator or a seed.

        Returns
        -------
        Intervals
        """
        if not 0 < level < 1:
            raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level}.")
        count = whole_number("replicates", replicates, 10)
        return (self._filtered or self._data("intervals")).intervals(self.density, count, level, rng)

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
        """Fit a named family to w, by maximum likelihood through the sensor noise. 1-D only.

        Parameters
        ----------
        family : str or scipy.stats.rv_continuous
            A continuous family of SciPy.
        **fixed : float
            Parameters to hold, as in `fit_family("rayleigh", loc=0)`.

        Returns
        -------
        FamilyFit
        """
        return fit_family(self._data_of_one_value("fit_family", scalar=True).problem, family, fixed)

    def rank_families(self, families: Sequence[Any] | None = None) -> FamilyRanking:
        """Fit several families, and say which fits best, if any does. 1-D only.

        Parameters
        ----------
        families : sequence of str or scipy.stats.rv_continuous, optional
            By default 14 common ones.

        Returns
        -------
        FamilyRanking
        """
        return rank_families(self._data_of_one_value("rank_families", scalar=True).problem, families)

    def mdm_moments(self, order: int, *, central: bool = False) -> Floats:
        """Return higher moments of each entry of w, from those of the residues less the sensor noise's.

        Parameters
        ----------
        order : int
            The highest power.
        central : bool, default False
            Take them about the mean.

        Returns
        -------
        ndarray, shape (order + 1, n)
            `E w_i^p` in row p and column i.
        """
        data, order = self._data_of_one_value("mdm_moments"), whole_number("order", order)
        found = [data.central_moments(axis, order) for axis in range(self.density.ndim)]
        return np.column_stack([moments if central else baselines.shifted(moments, mean) for mean, moments in found])

    def method_of_moments(self, family: Any, **fixed: float) -> Any:
        """Match `mdm_moments`, as the paper's baselines do. 1-D only; `fit_family` is more accurate.

        Parameters
        ----------
        family : str, scipy.stats.rv_continuous or int
            A continuous family of SciPy, or a number of Gaussian terms from 1 to 5.
        **fixed : float
            Parameters of the family to hold.

        Returns
        -------
        frozen SciPy distribution or MixtureDensity
        """
        data = self._data_of_one_value("method_of_moments", scalar=True)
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
        if self._filtered is not None:
            brackets = None if self._fitted is None else self._fitted.brackets
            return LogDigest(brackets=brackets, timeline=self._filtered.timeline)
        if self._fitted is None:
            return self._kept
        fits = [self._fitted.residue_fit(self.density, axis) for axis in range(self.density.ndim)]
        return LogDigest(residue_fits=fits, brackets=self._fitted.brackets)

    def save(self, path: "FilePath") -> None:
        """Write the result, whole or not at all. `load` reads it back, in later releases too.

        Parameters
        ----------
        path : str or path-like
            The file, under exactly this name.
        """
        from .._output.saved import save

        save(self, self._digest(), path)

    def export(self, path: "FilePath", *, names: "Names" = None) -> None:
        """Write the density for other programs.

        Parameters
        ----------
        path : str or path-like
            A .csv or .mat file for its values on a grid, or a .json file for a mixture's parameters.
        names : str or sequence of str, optional
            A label for each entry of w.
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
        """Write one self-contained HTML page: warnings, density and band, tails, fit, tuning and checks.

        Parameters
        ----------
        path : str or path-like
            The file.
        names : str or sequence of str, optional
            A label for each entry of w.
        title : str, optional
            The page's heading.
        """
        from .._output.report import report

        data = self._filtered or self._fitted
        bootstrap = None if data is None else partial(data.intervals, self.density)
        report(self, self._digest(), self._shown_bounds(), bootstrap, path, names, title)

    def to_filterpy(self, model: ModelOrFunction, noise: Noise | None = None, *, x0: ArrayLike, P0: ArrayLike) -> Any:
        """Return a FilterPy Kalman filter with this process noise's mean and covariance.

        They are `mean` and `cov`, through the noise gain. Where those are unusable, a warning says so and the density's
        are taken. A result of `learn` gives `learned.Q` and `learned.R`, or with colour the filter of `complete_model`.

        Parameters
        ----------
        model : LinearModel
            The model that was identified, with constant matrices.
        noise : Gaussian, or any other noise with a variance
            The sensor noise, whose covariance becomes R. Its mean must be zero. After `learn`, as for `filter_states`.
        x0 : float or array_like, shape (n_x,)
            The mean of the first state.
        P0 : float or array_like, shape (n_x, n_x)
            Its covariance.

        Returns
        -------
        filterpy.kalman.KalmanFilter
            A subclass, whose predictions add the mean of w.
        """
        from .._adapters.filterpy import to_filterpy

        return to_filterpy(*self._for_kalman(model, noise, x0, P0))

    def to_pykalman(
        self,
        model: ModelOrFunction,
        noise: Noise | None = None,
        u: ArrayLike | None = None,
        *,
        x0: ArrayLike,
        P0: ArrayLike,
    ) -> Any:
        """Return a pykalman Kalman filter and smoother with this process noise's mean and covariance.

        Parameters
        ----------
        model : LinearModel
            The model that was identified, with the matrices of the log to be filtered.
        noise : Gaussian, or any other noise with a variance
            The sensor noise, whose covariance becomes R. After `learn`, as for `filter_states`.
        u : array_like, shape (T, n_u) or (T,), optional
            The inputs of that log.
        x0 : float or array_like, shape (n_x,)
            The mean of the first state.
        P0 : float or array_like, shape (n_x, n_x)
            Its covariance.

        Returns
        -------
        pykalman.KalmanFilter
        """
        from .._adapters.pykalman import to_pykalman

        result, model, noise, x0, P0 = self._for_kalman(model, noise, x0, P0)
        return to_pykalman(result, model, noise, u, x0, P0)

    def to_stonesoup(
        self, model: ModelOrFunction, dt: float | timedelta, *, rng: np.random.Generator | int | None = None
    ) -> Any:
        """Return a Stone Soup transition model that samples and scores the density.

        Parameters
        ----------
        model : LinearModel
            The model that was identified, with constant matrices.
        dt : float, datetime.timedelta or numpy.timedelta64
            The log's step. A number is in seconds.
        rng : numpy.random.Generator or int, optional
            A generator or a seed, for the noise.

        Returns
        -------
        stonesoup.models.transition.TransitionModel
        """
        from .._adapters.stonesoup import to_stonesoup

        return to_stonesoup(*self._for_transition(model), dt, rng)


def load(path: "FilePath") -> Estimate:
    """Read a result that `Estimate.save` wrote, and issue its warnings again.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    Estimate

    Raises
    ------
    ValueError
        The file is damaged, is not a saved result, or comes from a newer release.
    OSError
        It cannot be opened.

    Examples
    --------
    >>> import kdd_fast as kdd
    >>> model, noise = kdd.random_walk(), kdd.Gaussian(0.1)
    >>> z = kdd.simulate(model, kdd.Gaussian(1.0), noise, 5000, rng=0).z
    >>> kdd.identify(model, z, noise).save("walk.kdd")
    >>> kdd.load("walk.kdd").n_residues
    4999
    """
    from .._output.saved import read

    result, digest = read(path)
    announce(result.warnings)
    return Estimate(**vars(result), _kept=digest)
