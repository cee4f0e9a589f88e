"""The check of the sensor noise's shape. See `_core.waves`.

At each of two frequencies, the ratio of what neighbouring residues show of the sensor noise to what is stated measures
its variance. The two ratios are equal if the stated shape is right, even where the stated size is not.
"""

from math import sqrt

from ..._core import moment_tests as stat
from ..._core.waves import HIGH, HIGH_OVER_LOW, LOW
from ..._messages import Call
from ..._summary.mdm import Mdm, sensor_statistics
from ..._summary.summary import Summary
from .diagnostic import Diagnostic, failure, limit, worst

_FEWEST_DEGREES = 8
_HARMLESS = 0.005  # relative error in the sensor noise's characteristic function, at the high frequency


def _at_scale(low: float, high: float, scale: float) -> tuple[float, float]:
    """Return the predictions for noise of `scale` times the stated variance, over that scale.

    For one Gaussian they grow as the squared frequency. Where they grow less, the shortfall grows with it too.
    """
    squared = HIGH_OVER_LOW**2
    bend = max((squared * low / high - 1) / (squared - 1), 0.0)
    return low / (1 + bend * (scale - 1)), high * (1 + bend * (squared - 1)) / (1 + bend * (squared * scale - 1))


def _ratios(column: list[float], axes: int) -> tuple[float, float, float] | None:
    """Return the ratios at the low and the high frequency, and their difference over its limit."""
    stated = column[stat.WAVE_STATED + LOW], column[stat.WAVE_STATED + HIGH]
    if column[stat.WAVE_FREEDOM] < _FEWEST_DEGREES or not stated[LOW] * stated[HIGH] > 0:
        return None
    found_low, found_high = column[stat.WAVE_FOUND + LOW], column[stat.WAVE_FOUND + HIGH]
    low, high = _at_scale(*stated, min(max(found_low / stated[LOW], 0.25), 16.0))
    variance = column[stat.WAVE_VARIANCE + LOW] / low**2 + column[stat.WAVE_VARIANCE + HIGH] / high**2
    variance -= 2 * column[stat.WAVE_COVARIANCE] / (low * high)
    chance = limit(axes, round(column[stat.WAVE_FREEDOM])) * sqrt(max(variance, 0.0))
    whole, bulk = found_low / low, found_high / high
    rescaling = abs(bulk - found_high / stated[HIGH])  # which is only rough
    return whole, bulk, (whole - bulk) / max(chance + rescaling, _HARMLESS / abs(high))


def sensor_shape(summary: Summary, mdm: Mdm, is_white: bool) -> Diagnostic | None:
    """The value is the ratio at the low frequency less that at the high one: positive for heavier tails."""
    columns = sensor_statistics(summary, mdm)[1]
    found = [_ratios(column, len(columns)) for column in columns]
    if not any(found):
        return None
    ratios = [own or (1.0, 1.0, 0.0) for own in found]
    # Persistent process noise with heavy tails passes for a sensor with light ones, or for a negative variance.
    excesses = [excess if whole > 0 and (is_white or excess > 0) else 0.0 for whole, _, excess in ratios]
    axis, where = worst(excesses)
    whole, bulk, _ = ratios[axis]
    if abs(excesses[axis]) < 1:
        return Diagnostic(
            True, whole - bulk, "Neighbouring residues show no sign of a wrong shape of the sensor noise."
        )
    figure = (
        f"neighbouring residues show {whole:.2f} times the stated variance in all, but {bulk:.2f} times in the bulk"
    )
    if whole > bulk:
        cause = f"The sensor's tails are heavier than stated{where}: {figure}. Its spikes are blamed on the process "
        cause += "noise, so the density has the wrong shape."
        laws = "a mixture or a t distribution"
    else:
        cause = f"The sensor's tails are lighter than stated{where}: {figure}. The density has the wrong shape."
        laws = "a uniform distribution or its calibration samples"
    remedy = "Fit the sensor's shape with ", Call("kdd.learn"), f", or state its noise as {laws}."
    return failure(whole - bulk, cause, remedy=remedy)
