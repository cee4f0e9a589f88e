"""Predictions of readings that the fit has not seen.

The log is cut into stretches. A model is fitted again to every second one, and scored on the others, and the other way
round. Halves would not do: a log may stand still for one and move for the other.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._types import Floats, Ints
from .block_fit import BlockFit
from .candidate import Candidate
from .likelihood import Likelihood
from .maximise import maximise

_STRETCHES = 24
_MOST_READINGS = 130_000
_TOLERANCE, _TOLERANCE_PER_READING, _MOST_STEPS = 0.1, 1e-3, 4
_MOST_FROM_ONE_READING = 3.0  # nats, in the gain that a few wild readings cannot sway


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Means over the readings of each stretch, in nats."""

    loglik: Floats
    gain: Floats  # over the Gaussian fit
    steady_gain: Floats

    def plus(self, other: "HeldOut") -> "HeldOut":
        return HeldOut(self.loglik + other.loglik, self.gain + other.gain, self.steady_gain + other.steady_gain)


def _rows(likelihood: Likelihood, candidate: Candidate, stretch: Ints) -> Floats:
    tolerance = max(_TOLERANCE, _TOLERANCE_PER_READING * likelihood.readings)
    hasty = replace(likelihood, hasty=True)
    on_even, on_odd = (
        maximise(hasty, candidate, tolerance, _MOST_STEPS, counted=stretch % 2 == half).candidate for half in (0, 1)
    )
    rows = likelihood.rows_of([on_odd, on_even])
    return rows[np.arange(len(rows)), stretch % 2]


def held_out(fit: BlockFit) -> HeldOut:
    likelihood = fit.likelihood.sample(_MOST_READINGS)
    stretch = np.arange(likelihood.readings) * _STRETCHES // likelihood.readings
    learned = _rows(likelihood, fit.best.candidate, stretch)
    gains = (
        np.zeros(len(learned))
        if fit.best is fit.gaussian
        else learned - _rows(likelihood, fit.gaussian.candidate, stretch)
    )
    each = (learned, gains, gains.clip(-_MOST_FROM_ONE_READING, _MOST_FROM_ONE_READING))
    return HeldOut(*(np.bincount(stretch, values, _STRETCHES) * _STRETCHES / len(values) for values in each))
