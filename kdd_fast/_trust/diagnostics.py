"""Checks of the method's assumptions. Each gives a figure, and says what to do when it fails."""

from dataclasses import dataclass
from functools import lru_cache, reduce
from math import isnan

import numpy as np

from .._core import moment_tests as stat
from .._messages import At, Call, Message, Option
from .._summary.binned import Binned
from .._summary.mdm import Mdm, unexplained_memory
from .._summary.summary import Summary
from .._types import Floats

FALSE_ALARMS = 0.004  # the chance that one check fails on a correct model
_VISIBLE_SHARE = 0.02
_STARK = 4.5  # generous standard errors: correct models stay under 3
_LIGHT_TAILS = 12.0  # kurtosis
_SINGULAR = 0.025  # the least eigenvalue of w's correlation matrix; in 2-D, 1 - |correlation|
_OFF_GRID = 0.005
_CROWDED = 0.25  # of the residues in one cell of an axis


@dataclass(frozen=True)
class Diagnostic:
    """One check of an assumption.

    Attributes
    ----------
    passed : bool
        Whether the log is consistent with it.
    value : float
        The figure that the check rests on. docs/trust.md defines it for each.
    message : str
        Both in words, with a remedy if the check failed.
    """

    passed: bool
    value: float
    message: str


@lru_cache(maxsize=256)
def _limit(tests: int, freedom: float = 1e9) -> float:
    """Return the two-sided t limit that `tests` statistics together exceed with chance FALSE_ALARMS."""
    from scipy.special import stdtrit

    return float(-stdtrit(max(freedom, 3), FALSE_ALARMS / (2 * tests)))


def _worst(scores: list[float]) -> tuple[int, str]:
    """Return the axis with the largest score, and words that name it."""
    if len(scores) == 1:
        return 0, ""
    axis = max(range(len(scores)), key=lambda i: abs(scores[i]))
    return axis, f" along axis {axis}"


def _sensor_kurtosis(summary: Summary) -> float:
    """Return the greatest kurtosis, over the axes, of the stated sensor noise in the residues."""
    d = summary.frame.grid.ndim
    noise = [stratum.noise(summary.law, np.ones(d)) for stratum in summary.strata.values()]
    moments = np.array([[summary.law.moments(steps, axis, 4) for axis in np.eye(d)] for steps in noise])
    sizes = [stratum.steps for stratum in summary.strata.values()]
    pooled = np.average(moments, axis=0, weights=sizes)
    return float((pooled[:, 4] / np.maximum(pooled[:, 2] ** 2, 1e-300)).max())


def _visible(summary: Summary, mdm: Mdm) -> Diagnostic:
    shares, d = mdm.shares[0].tolist(), len(mdm.centre)

    def hidden(kurtosis: float) -> int:
        error = (max(kurtosis - 1, 2.0) * max(mdm.dependence, 1.5) / mdm.count) ** 0.5
        return sum(share < max(3 * error * (1 - share), _VISIBLE_SHARE) for share in shares)

    observed = max(mdm.table[stat.KURTOSIS].tolist())
    if mdm.shown:
        return Diagnostic(True, shares[0], "The process noise clearly widens the residues where the sensors are good.")
    if count := hidden(observed):  # heavy tails of w itself are no reason for doubt: only the sensors' are
        count = hidden(float(np.fmin(observed, _sensor_kurtosis(summary))))
    if not count:
        return Diagnostic(
            True,
            shares[0],
            f"The process noise makes up {shares[0]:.0%} of the residues' variance"
            + " or more." * (d > 1)
            + "." * (d == 1),
        )
    where = "" if count == d else f" in {count} of its {d} directions"
    return Diagnostic(
        False,
        shares[0],
        f"The process noise is too small to see{where}: the stated sensor noise explains all of the residues' "
        f"variance, or too nearly all ({1 - shares[0]:.0%} of it). Do not trust the "
        f"density{' there' if where else ''}: its width is only the limit of resolution. Check that R is not "
        "overstated, or use a longer log or a longer step.",
    )


def _singular(mdm: Mdm) -> Diagnostic:
    cov = mdm.grid.in_units(mdm.loadings.cov_of_w(mdm.positive_cov(mdm.grid)))
    scale = np.sqrt(np.abs(np.diag(cov)))
    least = float(np.linalg.eigvalsh(cov / scale / scale[:, None])[0])
    figure = f"the least eigenvalue of its correlation matrix is {least:.2g}"
    if least >= _SINGULAR:
        return Diagnostic(True, least, f"The process noise fills all its dimensions: {figure}.")
    return Diagnostic(
        False,
        least,
        Message(
            f"The process noise is nearly singular: {figure}. It probably has fewer sources than components.",
            remedy=("State them with ", Option("noise_gain"), ", or estimate fewer ", Option("components"), "."),
        ),
    )


def _white(summary: Summary, mdm: Mdm) -> Diagnostic:
    axis, where = _worst(mdm.table[stat.ECHO_T].tolist())
    column = mdm.table[:, axis].tolist()
    echo, lag = column[stat.ECHO], int(column[stat.ECHO_LAG])
    figure = f"the residues' autocorrelation at lag {lag} is {echo:.3f}{where}"
    white = abs(echo) < 0.01 or abs(column[stat.ECHO_T]) < _limit(4 * len(mdm.centre), column[stat.SEGMENTS_USED] - 1)
    wrong = f"{figure}, where it should be zero"
    if white and mdm.loadings.count > 1:  # a long window hides short echoes, except from the model of its own lags
        miss, lag, pairs = unexplained_memory(summary, mdm, trust_r=np.abs(mdm.table[stat.SENSOR_T]).max() < 2)
        error = (max(mdm.table[stat.KURTOSIS].max() / 3, 1.0) * mdm.dependence / max(pairs, 1)) ** 0.5
        if abs(miss) > max(3 * error, 0.02):
            white, echo = False, miss
            wrong = f"the residues' autocorrelation at lag {lag} is {miss:+.3f} off what white noise can give"
    if white:
        return Diagnostic(True, echo, f"No sign of coloured noise: {figure}, which is within chance.")
    return Diagnostic(
        False,
        echo,
        f"The process noise is not white: {wrong}. The density describes single steps, but a "
        "filter that takes them as independent will be overconfident. Check F and the inputs, add a state for the slow "
        "part, or use a longer step.",
    )


def _sensor(summary: Summary, mdm: Mdm, white: bool) -> Diagnostic:
    columns, lag = mdm.table.T.tolist(), summary.window - 1

    def excess(column: list[float]) -> float:
        """Return an axis's statistic over its limit."""
        ratio, stark = column[stat.SENSOR_RATIO], abs(column[stat.SENSOR_Z]) / _STARK
        found = abs(column[stat.SENSOR_T]) / _limit(len(columns), column[stat.SEGMENTS_USED] - 1)
        if abs(ratio - 1) < 0.05:
            return 0.0
        if max(found, stark) < 1:
            return found
        if _sensor_kurtosis(summary) < _LIGHT_TAILS:  # they rule out the wild readings that swell t's scatter
            return max(found, stark)
        return found if ratio > 1 else 0.0  # most logs miss the rare readings that make up a heavy tail's variance

    excesses = list(map(excess, columns))
    axis, where = _worst(excesses)
    ratio = columns[axis][stat.SENSOR_RATIO]
    if excesses[axis] < 1:
        return Diagnostic(
            True,
            ratio,
            f"The residues' lag-{lag} covariance is {ratio:.2f} times what R predicts, which is within chance.",
        )
    verdict = "The sensor sigmas look too small" if ratio > 1 else "The sensor sigmas look too large"
    if ratio > 0:
        verdict += f" (the data suggest {ratio**0.5:.2g} times the stated ones)"
    return Diagnostic(
        False,
        ratio,
        Message(
            f"The stated R disagrees with the data{where}: the residues' lag-{lag} covariance is {ratio:.2f} times "
            "what it "
            "predicts. "
            + (
                f"{verdict}, which makes the density too {'wide' if ratio > 1 else 'narrow'}. "
                if white or ratio > 1
                else ""
            )
            + "Coloured process noise has the same effect.",
            remedy=("Check the sensor's noise, or estimate it with ", Call("kdd.estimate_noise"), "."),
        ),
    )


def _steady(mdm: Mdm) -> Diagnostic:
    limit, worst = _limit(2 * stat.GROUPS * len(mdm.centre)), (False, 0.0, 0.0, "")
    for axis, (column, variance) in enumerate(
        zip(mdm.table.T.tolist(), mdm.positive_cov(mdm.grid).diagonal().tolist(), strict=True)
    ):
        shifts = column[stat.MEAN_SHIFT] / variance**0.5, column[stat.VARIANCE_SHIFT] / variance
        for shift, z, what in zip(
            shifts, (column[stat.MEAN_Z], column[stat.VARIANCE_Z]), ("mean", "variance"), strict=True
        ):
            name = what + (f" along axis {axis}" if len(mdm.centre) > 1 else "")
            worst = max(worst, (abs(z) > limit and abs(shift) > 0.1, abs(z), shift, name))
    drifts, _, shift, name = worst
    amount = f"{shift:+.2f} standard deviations" if name.startswith("mean") else f"{shift:+.0%}"
    figure = f"in one eighth of the log its {name} is off by {amount}"
    if not drifts:
        return Diagnostic(True, shift, f"No sign of drift in the process noise: at worst, {figure}.")
    return Diagnostic(
        False,
        shift,
        f"The process noise drifts over the log: {figure}. The density is an average over time. Identify each regime "
        "on its own, or model the change with a per-step noise_gain.",
    )


def misfit(data: Binned, masses: Floats) -> float:
    """Return the largest gap between the residues' distribution function and the predicted one, on any axis."""
    d, count = data.grid.ndim, data.sizes.sum()
    gap = data.predicted(masses) - data.pooled.sum(axis=0)
    return max(float(np.abs(_along(gap, axis).cumsum()).max()) for axis in range(d)) / count


def _along(values: Floats, axis: int) -> Floats:
    return values if values.ndim == 1 else values.sum(axis=tuple(i for i in range(values.ndim) if i != axis))


def check_fit(distance: float, count: float) -> Diagnostic:
    figure = f"their distribution functions differ by up to {distance:.3f}"
    if distance <= 0.01 + 2 / count**0.5:
        return Diagnostic(
            True, distance, f"The estimate, convolved with the sensor noise, fits the residues: {figure}."
        )
    return Diagnostic(
        False,
        distance,
        f"The estimate, convolved with the sensor noise, does not fit the residues: {figure}. Check the size and shape "
        "of the sensor noise and any settings that you fixed, or try another method.",
    )


def _on_grid(summary: Summary, data: Binned) -> Diagnostic:
    count = sum(data.sizes.tolist())
    off = data.total - min(round(count), data.total)
    share, figure = off / data.total, f"{off:,} of {data.total:,} residues ({off / data.total:.2%})"
    if off <= max(_OFF_GRID * data.total / (1 if summary.frame.automatic else 5), 4):
        return Diagnostic(True, share, f"{figure} lie off the grid.")
    remedy = "Look for glitches or placeholder values, and mark them as missing (NaN)."
    return Diagnostic(
        False,
        share,
        f"Mass lies off the grid: {figure}. The density leaves them out and describes the rest. "
        + (remedy if summary.frame.automatic else "Widen the grid: it must cover the residues, not only w."),
    )


def _cells(data: Binned) -> Diagnostic:
    counts = reduce(np.add, data.pooled)
    share = max(float(_along(counts, axis).max()) for axis in range(counts.ndim)) / sum(data.sizes.tolist())
    if share <= _CROWDED + 1 / data.total**0.5:
        return Diagnostic(True, share, f"The fullest cell of an axis holds {share:.1%} of the residues.")
    return Diagnostic(
        False,
        share,
        Message(
            f"One cell of an axis holds {share:.0%} of the residues: the grid is too coarse for them, or the log is "
            "quantised or stuck.",
            remedy=("Give a finer ", Option("grid"), ", or state the quantisation as uniform sensor noise."),
        ),
    )


def _parity(ratio: float, error: float) -> Diagnostic:
    figure = f"what no state and no w can explain has {ratio:.3g} times the variance that R allows"
    if ratio < max(1.3, 1 + 5 * error):
        return Diagnostic(True, ratio, f"The sensors agree with each other and with the model: {figure}.")
    return Diagnostic(
        False,
        ratio,
        f"The sensors disagree with each other or with the model: {figure}. The density is then biased. Check each "
        "sensor's row of H, its mean and its variance, and whether noise_gain lacks a source.",
    )


def _grain(power: float) -> Diagnostic:
    if power == 1:
        return Diagnostic(True, power, "The residues are as smooth as the sensor noise must make them.")
    return Diagnostic(
        False,
        power,
        f"The residues have finer detail than the stated sensor noise allows, {power:.3g} times what chance gives: "
        "readings are quantised or repeated, or R is overstated. That detail was smoothed away, at some cost in "
        "resolution. Mark stale readings as missing (NaN).",
    )


def _precision(share: float) -> Diagnostic:
    if share < 0.01:
        return Diagnostic(True, share, "The measurements have digits enough for their size.")
    return Diagnostic(
        False,
        share,
        f"The measurements are so large that floating-point rounding makes up about {min(share, 1):.0%} of the "
        "residues' variance, which widens the density. Store them as float64, subtract an offset, or split the log.",
    )


def _outliers(summary: Summary, mdm: Mdm) -> Diagnostic:
    far = summary.outliers
    if not far.count:
        return Diagnostic(True, 0, "No residue is far outside the range of the others.")
    more = "; ..." if far.count > len(far.steps) else ""
    return Diagnostic(
        False,
        far.count,
        Message(
            f"{far.count:,} residue(s) are outliers, far outside the range of the others, ",
            At(far.steps),
            f"{more}. They are "
            f"{'left out of' if mdm.left_out else 'too many to be left out of'} the mean and covariance.",
            remedy="If they come from bad readings, mark those as missing (NaN).",
        ),
    )


def diagnose(summary: Summary, mdm: Mdm, data: Binned | None) -> dict[str, Diagnostic]:
    """Run every check that needs no estimate, the gravest first. Those that do not apply are left out."""
    checks = {}
    if mdm.has_variance:
        checks["visible"] = _visible(summary, mdm)
    if summary.lags:
        white = _white(summary, mdm)
        if mdm.has_variance:
            checks["sensor"] = _sensor(summary, mdm, white.passed)
            checks["steady"] = _steady(mdm)
        checks["white"] = white
    if mdm.has_variance and len(mdm.centre) > 1:
        checks["full_rank"] = _singular(mdm)
    if not isnan(summary.frame.parity[0]):
        checks["parity"] = _parity(*summary.frame.parity)
    checks["precision"] = _precision(summary.frame.rounding)
    checks["outliers"] = _outliers(summary, mdm)
    if data is not None:
        checks["on_grid"], checks["cells"] = _on_grid(summary, data), _cells(data)
        checks["grain"] = _grain(data.grain)
    return checks
