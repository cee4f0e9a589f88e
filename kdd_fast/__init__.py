"""Process-noise densities of linear state-space models, by kernel density deconvolution.

The method is that of Duník, Kost, Krejčí and Straka, "Uncovering Process Noise in LTV Systems via Kernel
Deconvolution". Start with `identify`.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from ._accumulator import Accumulator as Accumulator
    from ._batch.many import identify_many as identify_many
    from ._density.base import Density as Density
    from ._density.grid import GridDensity as GridDensity
    from ._density.mixture import MixtureDensity as MixtureDensity
    from ._diagnostics import Diagnostic as Diagnostic
    from ._estimate import Estimate as Estimate
    from ._estimate import KddWarning as KddWarning
    from ._estimators.family import FamilyFit as FamilyFit
    from ._estimators.family import FamilyRanking as FamilyRanking
    from ._estimators.fit import Tuning as Tuning
    from ._grid import Grid as Grid
    from ._identify import deconvolve as deconvolve
    from ._identify import identify as identify
    from ._intervals import Band as Band
    from ._intervals import Intervals as Intervals
    from ._kinematics import constant_acceleration as constant_acceleration
    from ._kinematics import constant_velocity as constant_velocity
    from ._kinematics import random_walk as random_walk
    from ._model import LinearModel as LinearModel
    from ._moments.estimate import Moments as Moments
    from ._moments.estimate import estimate_moments as estimate_moments
    from ._moments.estimate import estimate_noise as estimate_noise
    from ._noise.empirical import Empirical as Empirical
    from ._noise.mixture import Gaussian as Gaussian
    from ._noise.mixture import GaussianMixture as GaussianMixture
    from ._output.saved import load as load
    from ._simulate import Simulation as Simulation
    from ._simulate import simulate as simulate

__version__ = "0.1.0"

# Names are imported at first use, so that the command line's help does not wait for Numba.
_HOMES = {
    "Accumulator": "_accumulator",
    "Band": "_intervals",
    "Density": "_density.base",
    "Diagnostic": "_diagnostics",
    "Empirical": "_noise.empirical",
    "Estimate": "_estimate",
    "FamilyFit": "_estimators.family",
    "FamilyRanking": "_estimators.family",
    "Gaussian": "_noise.mixture",
    "GaussianMixture": "_noise.mixture",
    "Grid": "_grid",
    "GridDensity": "_density.grid",
    "Intervals": "_intervals",
    "KddWarning": "_estimate",
    "LinearModel": "_model",
    "MixtureDensity": "_density.mixture",
    "Moments": "_moments.estimate",
    "Simulation": "_simulate",
    "Tuning": "_estimators.fit",
    "constant_acceleration": "_kinematics",
    "constant_velocity": "_kinematics",
    "deconvolve": "_identify",
    "estimate_moments": "_moments.estimate",
    "estimate_noise": "_moments.estimate",
    "identify": "_identify",
    "identify_many": "_batch.many",
    "load": "_output.saved",
    "random_walk": "_kinematics",
    "simulate": "_simulate",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(_import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *_HOMES})
