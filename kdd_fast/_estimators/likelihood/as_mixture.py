"""A blend as one Gaussian mixture, which is what a model with fewer sensors than states always gives."""

import numpy as np

from ..._density.mixture import MixtureDensity
from ..._types import Floats
from .interval_model import ScalarFit
from .uneven_bins import UnevenBins

_TERMS = 24
_ROUNDS = 30


def _tiled(bins: UnevenBins, masses: Floats) -> MixtureDensity:
    """Return narrow terms side by side that follow the intervals' masses, and keep their mean and variance."""
    held = masses > 1e-12
    masses, x, spreads = masses[held] / masses[held].sum(), bins.middles[held], bins.widths[held] ** 2 / 12
    # Start from runs of intervals, shorter where they hold more, and overlap them by EM.
    demand = np.cbrt(masses * spreads)
    place = (demand.cumsum() - demand / 2) / demand.sum() * _TERMS
    logs = -((place - np.unique(place.astype(int))[:, None] - 0.5) ** 2)
    for _ in range(_ROUNDS):
        shares = np.exp(logs - logs.max(axis=0))
        shares *= masses / shares.sum(axis=0)
        weights = shares.sum(axis=1, keepdims=True) + 1e-300
        means = (shares * x).sum(axis=1, keepdims=True) / weights
        squares = (x - means) ** 2 + spreads
        variances = (shares * squares).sum(axis=1, keepdims=True) / weights + 1e-12
        logs = np.log(weights / np.sqrt(variances)) - 0.5 * squares / variances
    standard = MixtureDensity(weights[:, 0], means, variances[:, :, None])
    return standard._mapped(bins.scale * bins.grid.matrix, bins.grid.to_points(np.array([bins.centre])))


def as_mixture(bins: UnevenBins, members: list[tuple[ScalarFit, float]]) -> MixtureDensity:
    """Return the weighted mean of the candidates."""
    parts = [(fit.density(), weight) for fit, weight in members if fit.terms]
    if others := [weight * fit.masses for fit, weight in members if not fit.terms]:
        parts.append((_tiled(bins, np.sum(others, axis=0)), float(np.sum(others))))
    mixtures = [(part, weight) for part, weight in parts if isinstance(part, MixtureDensity)]
    weights = np.concatenate([weight * part.weights for part, weight in mixtures])
    means, covs = (np.concatenate([getattr(part, name) for part, _ in mixtures]) for name in ("means", "covs"))
    return MixtureDensity(weights / weights.sum(), means, covs)._mapped(np.eye(1), np.zeros(1))
