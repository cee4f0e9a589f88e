"""Checks of the residues' order in time: their echoes, and their drift."""

from math import sqrt

from ..._core import moment_tests as stat
from ..._messages import Call, Option
from ..._summary.mdm import Mdm, sensor_statistics, unexplained_memory
from ..._summary.summary import Summary
from .diagnostic import Diagnostic, failure, limit, worst

_STARK = 4.5  # generous standard errors: correct models stay under 3
_LIGHT_TAILS = 12.0  # kurtosis
_WILD_TAILS = 30.0
_SWAMPED = 1e-3  # the sensor noise's share of the residues' variance
_LEAST_ECHO, _LEAST_MISS = 0.01, 0.02  # autocorrelations that matter, beyond a window and within one
_LEAST_R_ERROR = 0.05
_LEAST_DRIFT = 0.1  # of w's deviation or variance


def white(summary: Summary, mdm: Mdm) -> Diagnostic:
    axis, where = worst([column[stat.ECHO_T] for column in mdm.columns])
    column = mdm.columns[axis]
    echo, lag = column[stat.ECHO], int(column[stat.ECHO_LAG])
    figure = f"the residues' autocorrelation at lag {lag} is {echo:.3f}{where}"
    chance = limit(4 * len(mdm.columns), column[stat.SEGMENTS_USED] - 1)
    passed, wrong = abs(echo) < _LEAST_ECHO or abs(column[stat.ECHO_T]) < chance, f"{figure}, where it should be zero"
    if passed and mdm.loadings.count > 1:  # a long window hides short echoes, except from the model of its own lags
        trust_r = max([abs(column[stat.SENSOR_T]) for column in sensor_statistics(summary, mdm)[1]]) < 2
        miss, lag, pairs = unexplained_memory(summary, mdm, trust_r)
        error = sqrt(max(mdm.kurtosis / 3, 1.0) * mdm.dependence / max(pairs, 1))
        if abs(miss) > max(3 * error, _LEAST_MISS):
            passed, echo = False, miss
            wrong = f"the residues' autocorrelation at lag {lag} is {miss:+.3f} off what white noise can give"
    if passed:
        return Diagnostic(True, echo, f"No sign of coloured noise: {figure}, which is within chance.")
    return failure(
        echo,
        f"The process noise is not white: {wrong}. A wrong F, a missing input or coloured sensor noise would look the "
        "same. The density describes single steps, but a filter that takes them as independent will be overconfident.",
        remedy=(
            "Check F and the inputs, add a state for the slow part, or use a longer step. ",
            Call("kdd.learn"),
            " fits the colour, and F too if it is given as unknown.",
        ),
    )


def sensor(summary: Summary, mdm: Mdm, is_white: bool) -> Diagnostic:
    window, columns = sensor_statistics(summary, mdm)
    swamped = mdm.shares[0].item(-1) > 1 - _SWAMPED

    def excess(column: list[float]) -> float:
        """Return an axis's statistic over its limit."""
        ratio, stark = column[stat.SENSOR_RATIO], abs(column[stat.SENSOR_Z]) / _STARK
        found = abs(column[stat.SENSOR_T]) / limit(len(mdm.columns), column[stat.SEGMENTS_USED] - 1)
        if column[stat.KURTOSIS] > _WILD_TAILS and swamped:  # the rare pairs of huge values of w would decide
            return 0.0
        if abs(ratio - 1) < _LEAST_R_ERROR:
            return 0.0
        if max(found, stark) < 1:
            return found
        if summary.sensor_kurtosis() < _LIGHT_TAILS:  # they rule out the wild readings that swell t's scatter
            return max(found, stark)
        return found if ratio > 1 else 0.0  # most logs miss the rare readings that make up a heavy tail's variance

    excesses = list(map(excess, columns))
    axis, where = worst(excesses)
    ratio = columns[axis][stat.SENSOR_RATIO]
    figure = f"residues' lag-{window - 1} covariance is {ratio:.2f} times what R predicts"
    if excesses[axis] < 1:
        return Diagnostic(True, ratio, f"The {figure}, which is within chance.")
    cause = f"The stated R disagrees with the data{where}: the {figure}. "
    size, width = ("small", "wide") if ratio > 1 else ("large", "narrow")
    if ratio <= 0:
        cause += "No white sensor noise gives that. The cause is a wrong F, or coloured process or sensor noise."
        return failure(ratio, cause, remedy=("Check F and the inputs, or fit the colour with ", Call("kdd.learn"), "."))
    if is_white or ratio > 1:
        cause += f"The sensor sigmas look too {size} (the data suggest {sqrt(ratio):#.3g} times the stated ones), "
        cause += f"which makes the density too {width}. "
    cause += "A wrong F, or coloured process or sensor noise, has the same effect."
    if not is_white:  # an estimate of R alone would take up the other fault
        return failure(ratio, cause, remedy=("Check F first. ", Call("kdd.learn"), " fits R and the colour together."))
    remedy = "Check F and the sensor's noise. ", Call("kdd.learn"), " fits that noise, and "
    return failure(ratio, cause, remedy=(*remedy, Call("kdd.estimate_noise"), " gives a constant R quickly."))


def steady(mdm: Mdm, visible: bool) -> Diagnostic:
    """Shifts are relative to w's spread, or to the residues' where w's is too small to measure them by."""
    chance, d = limit(2 * stat.GROUPS * len(mdm.columns)), len(mdm.columns)
    found = []
    for axis, variance in enumerate(mdm.positive_cov(mdm.grid).diagonal().tolist()):
        column = mdm.columns[axis]
        for what, row, unit in (("mean", stat.MEAN_SHIFT, sqrt(variance)), ("variance", stat.VARIANCE_SHIFT, variance)):
            shift, z = column[row] / unit, abs(column[row + 1])
            found.append((z > chance and abs(shift) > _LEAST_DRIFT, z, shift, what, axis, column[row]))
    drifts, _, shift, what, axis, in_cells = max(found)
    subject, whose = "process noise", "its"
    possible_for_w = what == "mean" or -1 <= shift < stat.GROUPS
    if not (visible and possible_for_w):
        residues = mdm.residue_cov.item(axis, axis)
        shift = in_cells / (sqrt(residues) if what == "mean" else residues)
        subject, whose = "process or sensor noise", "the residues'"
    amount = f"{shift:+.2f} standard deviations" if what == "mean" else f"{shift:+.0%}"
    figure = f"in one eighth of the log {whose} {what}{f' along axis {axis}' if d > 1 else ''} is off by {amount}"
    if not drifts:
        return Diagnostic(True, shift, f"No sign of drift in the {subject}: at worst, {figure}.")
    return failure(
        shift,
        f"The {subject} drifts over the log: {figure}. The density is an average over time.",
        remedy=(
            "Identify each regime on its own, or model the change with a per-step ",
            Option("noise_gain"),
            ". If quiet and lively spells alternate, ",
            Call("kdd.learn"),
            " fits how long they last.",
        ),
    )
