"""Whether a learned model predicts a log better than a plain Kalman filter does, and as well as it claims to."""

from dataclasses import dataclass

import numpy as np

from .._filter.held_out import HeldOut
from .._filter.sizes import autocorrelations
from .._messages import Message, Option
from .._types import Floats
from .checks.diagnostic import Diagnostic

_WORTH_HAVING = 0.01  # nats a reading
_SURE = 2.0  # standard errors
_MISCALIBRATED, _MISCALIBRATED_BY_CHANCE = 0.04, 1.8  # the latter over the root of the readings
_LAGS = 5
_DEPENDENT, _DEPENDENT_IN_SIZE, _DEPENDENT_BY_CHANCE = 0.15, 0.2, 3.7


@dataclass(frozen=True)
class Score:
    """How well a learned model predicts readings that it was not fitted to.

    The comparison is with the best white Gaussian noise for the same model, which is what a well-tuned Kalman filter
    assumes. Both are fitted to every second of 24 stretches of the log and scored on the others, and the other way
    round.

    Attributes
    ----------
    gain : float
        The mean log-density of a row's readings, in nats, less the Gaussian model's. A gain of g is worth as much as
        making one sensor's predictions `exp(g)` times sharper.
    error : float
        The standard error of `gain`, from its scatter between the stretches.
    loglik : float
        That mean log-density itself. It compares different models of one log.
    kalman_is_enough : bool
        The gain is below 0.01, or within chance.
    calibrated, independent : bool
        Whether the checks of those names in `Estimate.diagnostics` passed.
    message : str
        The verdict in words.
    """

    gain: float
    error: float
    loglik: float
    kalman_is_enough: bool
    calibrated: bool
    independent: bool
    message: str


def _mean_and_error(stretches: Floats) -> tuple[float, float]:
    return float(stretches.mean()), float(stretches.std(ddof=1) / len(stretches) ** 0.5)


def score_of(held_out: HeldOut, checks: dict[str, Diagnostic]) -> Score:
    (gain, error), (steady, steady_error) = _mean_and_error(held_out.gain), _mean_and_error(held_out.steady_gain)
    better = gain > _WORTH_HAVING and (gain > _SURE * error or steady > _SURE * steady_error)
    figure = f"{gain:.2g} +- {error:.2g} nats a reading"
    if better:
        message = f"On held-out readings it gains {figure} over the best Gaussian model."
    elif held_out.gain.any():
        message = f"A plain Kalman filter is as good: on held-out readings the gain over it is {figure}."
    else:
        message = "A plain Kalman filter is as good: the log supports nothing beyond white Gaussian noise."
    passed = (checks[name].passed for name in ("calibrated", "independent"))
    return Score(gain, error, float(held_out.loglik.mean()), not better, next(passed), next(passed), message)


def _of_sensor(sensor: int, scores: Floats) -> str:
    return f" of sensor {sensor}" if scores.shape[1] > 1 else ""


def _calibrated(scores: Floats) -> Diagnostic:
    from scipy.special import ndtr

    found = []
    for sensor, column in enumerate(scores.T):
        levels = ndtr(np.sort(column[~np.isnan(column)]))
        gap = float(np.abs(levels - (np.arange(len(levels)) + 0.5) / len(levels)).max(initial=0.0))
        found.append((gap - _MISCALIBRATED_BY_CHANCE / max(len(levels), 1) ** 0.5, gap, sensor))
    excess, gap, sensor = max(found)
    figure = f"predicted probabilities{_of_sensor(sensor, scores)} are off by up to {gap:.3f}"
    if excess < _MISCALIBRATED:
        return Diagnostic(True, gap, f"The predictions are calibrated: {figure}.")
    return Diagnostic(
        False,
        gap,
        Message(
            f"The predictions are not calibrated: {figure}. The densities are only the nearest to be had.",
            remedy="Check the model and what you fixed, and mark readings that merely repeat as missing (NaN).",
        ),
    )


def _independent(scores: Floats) -> Diagnostic:
    found = []
    for what, values, least in (("misses", scores, _DEPENDENT), ("misses' sizes", np.abs(scores), _DEPENDENT_IN_SIZE)):
        correlations, pairs = autocorrelations(values, _LAGS)
        excess = np.abs(correlations) / np.maximum(least, _DEPENDENT_BY_CHANCE / np.maximum(pairs, 1) ** 0.5)
        lag, sensor = map(int, np.unravel_index(excess.argmax(), excess.shape))
        figure = f"the {what}{_of_sensor(sensor, scores)} correlate at {correlations[lag, sensor]:.2f} at lag {lag + 1}"
        found.append((float(excess.max()), float(correlations[lag, sensor]), figure))
    worst, correlation, figure = max(found)
    if worst < 1:
        return Diagnostic(True, correlation, f"The predictions miss independently: at most, {figure}.")
    return Diagnostic(
        False,
        correlation,
        Message(
            f"The predictions do not miss independently: {figure}. The model leaves something predictable, so a filter "
            "will be overconfident at times.",
            remedy=("Check F and ", Option("u"), ", or add a state for what is missing."),
        ),
    )


def check_predictions(scores: Floats) -> dict[str, Diagnostic]:
    """`scores` are the readings on the normal scale of their predictions, `(steps, n_z)`."""
    return {"calibrated": _calibrated(scores), "independent": _independent(scores)}
