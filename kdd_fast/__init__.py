"""Process-noise densities of linear state-space models, by kernel density deconvolution.

The method is that of Duník, Kost, Krejčí and Straka, "Uncovering Process Noise in LTV Systems via Kernel
Deconvolution". Start with `identify`.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._core import forks as _forks  # noqa: F401  (it notes the process that imports the package)
from ._version import __version__ as __version__

if _TYPE_CHECKING:
    from ._api.accumulator import Accumulator as Accumulator
    from ._api.batch import identify_many as identify_many
    from ._api.estimate import Estimate as Estimate
    from ._api.estimate import load as load
    from ._api.identify import deconvolve as deconvolve
    from ._api.identify import identify as identify
    from ._api.learn import learn as learn
    from ._api.moments import Moments as Moments
    from ._api.moments import estimate_moments as estimate_moments
    from ._api.moments import estimate_noise as estimate_noise
    from ._api.states import filter_states as filter_states
    from ._base.grid import Grid as Grid
    from ._density.base import Density as Density
    from ._density.grid import GridDensity as GridDensity
    from ._density.mixture import MixtureDensity as MixtureDensity
    from ._density.product import ProductDensity as ProductDensity
    from ._estimators.fit import Tuning as Tuning
    from ._estimators.parametric.family import FamilyFit as FamilyFit
    from ._estimators.parametric.family import FamilyRanking as FamilyRanking
    from ._filter.states import States as States
    from ._messages import KddWarning as KddWarning
    from ._model.kinematics import constant_acceleration as constant_acceleration
    from ._model.kinematics import constant_velocity as constant_velocity
    from ._model.kinematics import random_walk as random_walk
    from ._model.linear import LinearModel as LinearModel
    from ._model.noise.empirical import Empirical as Empirical
    from ._model.noise.mixture import Gaussian as Gaussian
    from ._model.noise.mixture import GaussianMixture as GaussianMixture
    from ._model.simulate import Simulation as Simulation
    from ._model.simulate import simulate as simulate
    from ._result.complete import CompleteModel as CompleteModel
    from ._result.learned import Learned as Learned
    from ._trust.band import Band as Band
    from ._trust.bounds.bounds import Bounds as Bounds
    from ._trust.bounds.overbound import Overbound as Overbound
    from ._trust.diagnostics import Diagnostic as Diagnostic
    from ._trust.intervals import Intervals as Intervals
    from ._trust.score import Score as Score

# Names are imported at first use, so that the command line's help does not wait for Numba.
_HOMES = {
    "Accumulator": "_api.accumulator",
    "Band": "_trust.band",
    "Bounds": "_trust.bounds.bounds",
    "Density": "_density.base",
    "Diagnostic": "_trust.diagnostics",
    "Empirical": "_model.noise.empirical",
    "Estimate": "_api.estimate",
    "FamilyFit": "_estimators.parametric.family",
    "FamilyRanking": "_estimators.parametric.family",
    "Gaussian": "_model.noise.mixture",
    "GaussianMixture": "_model.noise.mixture",
    "Grid": "_base.grid",
    "GridDensity": "_density.grid",
    "States": "_filter.states",
    "Score": "_trust.score",
    "Learned": "_result.learned",
    "CompleteModel": "_result.complete",
    "learn": "_api.learn",
    "Intervals": "_trust.intervals",
    "KddWarning": "_messages",
    "LinearModel": "_model.linear",
    "MixtureDensity": "_density.mixture",
    "ProductDensity": "_density.product",
    "Moments": "_api.moments",
    "Overbound": "_trust.bounds.overbound",
    "Simulation": "_model.simulate",
    "Tuning": "_estimators.fit",
    "constant_acceleration": "_model.kinematics",
    "constant_velocity": "_model.kinematics",
    "deconvolve": "_api.identify",
    "estimate_moments": "_api.moments",
    "estimate_noise": "_api.moments",
    "filter_states": "_api.states",
    "identify": "_api.identify",
    "identify_many": "_api.batch",
    "load": "_api.estimate",
    "random_walk": "_model.kinematics",
    "simulate": "_model.simulate",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(_import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})
