"""The check of a stated sensor noise, where the filter's likelihood was fitted with it."""

from dataclasses import replace

import numpy as np

from ..._filter.fit import Fit, Part
from ..._filter.likelihood import Likelihood
from ..._filter.maximise import maximise
from ..._messages import Call, Message
from .diagnostic import Diagnostic

_MOST_READINGS = 30_000
_BY_CHANCE = 6.0  # nats, which one more parameter gains in one log in two thousand
_HARMLESS = 0.05  # of the sigmas


def _best_factor(part: Part) -> tuple[float, float]:
    """Return the gain in log-likelihood from the best factor of the stated sigmas, and that factor."""
    stated = part.fit.likelihood.sample(_MOST_READINGS)
    log, candidate = stated.first.log, replace(part.fit.best.candidate, unknowns=np.zeros((1, 1)), units=np.ones(1))
    scaled = Likelihood(
        lambda step: replace(log, scale=log.scale * np.exp(step[0])), np.zeros(1), stated.lag, hasty=True
    )
    held, free = maximise(replace(stated, hasty=True), part.fit.best.candidate, 0.3), maximise(scaled, candidate, 0.3)
    return free.loglik - held.loglik, float(np.exp(free.candidate.unknowns.item()))


def check_stated_noise(fit: Fit) -> Diagnostic:
    gain, factor = max(map(_best_factor, fit.parts))
    figure = f"the data suggest {factor:.2g} times the stated sigmas"
    if gain < _BY_CHANCE or abs(factor - 1) < _HARMLESS:
        return Diagnostic(True, factor**2, f"The stated R agrees with the log: {figure}, which is within chance.")
    cause = f"The stated R disagrees with the data: {figure}. Coloured noise or a wrong F has the same effect."
    return Diagnostic(
        False, factor**2, Message(cause, remedy=("Learn the sensor noise too, with ", Call("kdd.learn"), "."))
    )
