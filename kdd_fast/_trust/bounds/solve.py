"""From the brackets of one axis to the limits on its tails."""

import numpy as np

from ..._types import Floats
from .brackets import Brackets
from .deconvolution import NoiseLimits, NoLawFitsError, most_beyond
from .residue_limits import ResidueLimits
from .several_values import tails_of_one_value
from .tails import Tails

_POINTS = 2000  # among the residues
_OUTER = np.linspace(0.05, 8, 100)  # beyond the last residue, in scales of the noise
_ROUNDING = 1e-9


def _points(brackets: Brackets, scale: float) -> Floats:
    """Return where to find the limits: evenly on the residues' normal scale, and on beyond the last of them."""
    from scipy.special import ndtri

    known = np.isfinite(brackets.residues).all(axis=0)
    scores = ndtri((brackets.ranks[known] - 0.5) / brackets.count)
    low, high = brackets.residues[:, known]
    among = np.interp(np.linspace(scores[0], scores[-1], _POINTS), scores, (low + high) / 2)
    return np.concatenate([low[0] - scale * _OUTER[::-1], among, high[-1] + scale * _OUTER])


def tails_of(brackets: Brackets, risk: float) -> Tails:
    """Return limits that all hold but with the chance `risk`. Raises `NoLawFitsError`."""
    risk /= 2 if brackets.calibrated_draws else 1  # the calibration samples take the other half
    residues = ResidueLimits.of(brackets, risk)
    noise, mirrored_noise = NoiseLimits.of(brackets, risk), NoiseLimits.of(brackets.mirrored(), risk)
    x = _points(brackets, noise.scale())
    below = most_beyond(residues.mirrored(), mirrored_noise, -x[::-1])[::-1]
    tails = Tails(x, below, most_beyond(residues, noise, x))
    if (tails.below + tails.above).min() < 1 - _ROUNDING:
        raise NoLawFitsError
    return tails if len(brackets.loadings) == 1 else tails_of_one_value(tails, brackets.loadings)
