"""Checks of the mean and covariance: whether they show w, and whether a few residues or rounding spoil them."""

import numpy as np

from ..._base.linalg import symmetric_power
from ..._messages import Call, Option
from ..._residues.glitches import places
from ..._summary.glitches import Glitches
from ..._summary.mdm import Mdm
from ..._summary.summary import Summary
from ..._types import Floats
from .diagnostic import Diagnostic, failure

_VISIBLE_SHARE = 0.02
_SINGULAR = 0.025  # the least eigenvalue of w's correlation matrix; in 2-D, 1 - |correlation|
# Ratios of two variances. Heavy tails can give the first by chance, and a Fourier method's smoothing the second.
_CLEARLY_LARGER, _CLEARLY_SMALLER, _GROSS = 1.5, 2.0, 3.0
_BEYOND_CHANCE = 4.0  # standard errors
_ROUNDING = 0.01  # share of the residues' variance


def visible(summary: Summary, mdm: Mdm) -> Diagnostic:
    shares, d = mdm.shares[0].tolist(), len(mdm.centre)
    least = shares[0]
    if mdm.shown:
        return Diagnostic(True, least, "The process noise clearly widens the residues where the sensors are good.")

    def error_for(kurtosis: float) -> float:
        return float((max(kurtosis - 1, 2.0) * max(mdm.dependence, 1.5) / mdm.count) ** 0.5)

    def hidden(error: float) -> int:
        return sum([share < max(3 * error * (1 - share), _VISIBLE_SHARE) for share in shares])

    error = error_for(mdm.kurtosis)
    if hidden(error):  # heavy tails of w itself are no reason for doubt: only the sensors' are
        error = error_for(float(np.fmin(mdm.kurtosis, summary.sensor_kurtosis())))
    if not (count := hidden(error)):
        more = " or more" if d > 1 else ""
        return Diagnostic(True, least, f"The process noise makes up {least:.0%} of the residues' variance{more}.")
    where, there = ("", "") if count == d else (f" in {count} of its {d} directions", " there")
    cause = (
        f"The process noise is too small to see{where}: the stated sensor noise explains all of the residues' "
        f"variance, or too nearly all ({1 - least:.0%} of it). Do not trust the density{there}: its width is only the "
        "limit of resolution."
    )
    if least < -3 * error:
        remedy = "R is overstated, and more data will not help. Correct it, or estimate it with "
        return failure(least, cause, remedy=(remedy, Call("kdd.estimate_noise"), "."))
    if 3 * error < _VISIBLE_SHARE:
        remedy = "Check that R is not overstated. If it is right, use a longer step, or "
    else:
        remedy = "Check that R is not overstated. If it is right, use a longer log or a longer step, or "
    return failure(least, cause, remedy=(remedy, Call("kdd.learn"), ", which sees w add up over many steps."))


def full_rank(mdm: Mdm) -> Diagnostic:
    cov = mdm.grid.in_units(mdm.loadings.cov_of_w(mdm.positive_cov(mdm.grid)))
    scale = np.sqrt(np.abs(np.diag(cov)))
    least = float(np.linalg.eigvalsh(cov / scale / scale[:, None])[0])
    figure = f"the least eigenvalue of its correlation matrix is {least:.2g}"
    if least >= _SINGULAR:
        return Diagnostic(True, least, f"The process noise fills all its dimensions: {figure}.")
    return failure(
        least,
        f"The process noise is nearly singular: {figure}. It probably has fewer sources than components.",
        remedy=("State them with ", Option("noise_gain"), ", or estimate fewer ", Option("components"), "."),
    )


def _variances(mdm: Mdm, cov: Floats, density_cov: Floats) -> list[tuple[float, float]]:
    """Return, along each principal direction, the MDM's variance and the residues' over the density's."""
    residues = mdm.grid.in_units(mdm.loadings.cov_of_w(mdm.residue_cov))
    if len(cov) == 1:
        own = max(density_cov.item(), 1e-300)
        return [(cov.item() / own, residues.item() / own)]
    scale = np.sqrt(density_cov.diagonal())
    whiten = symmetric_power(density_cov / scale / scale[:, None], -0.5, 1e-12) / scale
    ratios, directions = np.linalg.eigh(whiten @ cov @ whiten.T)
    along = directions.T @ whiten
    return list(zip(ratios.tolist(), np.abs(along @ residues @ along.T).diagonal().tolist(), strict=True))


def covariance(mdm: Mdm, cov: Floats, density_cov: Floats) -> Diagnostic:
    """Compare the MDM's `cov` with the density's. The value is the ratio that is furthest from 1."""
    error = (2 * max(mdm.dependence, 1.5) / mdm.count) ** 0.5  # of a Gaussian's variance
    tails = (max(mdm.kurtosis - 1, 2.0) / 2) ** 0.5  # this grows with the very residue that may spoil the estimate
    judged = []
    for ratio, residues in _variances(mdm, cov, density_cov):
        factor, errors = max(ratio, 1 / ratio) if ratio > 0 else np.inf, abs(ratio - 1) / (error * residues)
        if factor > _GROSS:
            disagree = errors > _BEYOND_CHANCE
        elif ratio > 1:
            disagree = factor > _CLEARLY_LARGER and errors > _BEYOND_CHANCE * tails
        else:
            disagree = factor > _CLEARLY_SMALLER and errors > 2 * _BEYOND_CHANCE * tails
        judged.append((disagree, factor, ratio))
    disagree, _, ratio = max(judged)
    figure = f"is {ratio:.3g} times the density's" + (" in one direction" if len(cov) > 1 else "")
    if not disagree:
        return Diagnostic(True, ratio, f"The covariance agrees with the density: its variance {figure}.")
    cause = f"The covariance and the density disagree: the variance from the residues' moments {figure}. "
    if ratio > 1:
        cause += "A few large residues that the density leaves out make up most of it."
        remedy = "Mark bad readings as missing (NaN). If the residues are real, Q is uncertain: use a longer log."
        return failure(ratio, cause, remedy=remedy)
    cause += "Smoothing has widened the density, or the sensor noise is smaller in this log than stated."
    return failure(
        ratio,
        cause,
        remedy=(
            "Check the sensor noise. With a Fourier method or a fixed bandwidth, try ",
            Option("method", "auto"),
            ".",
        ),
    )


def parity(ratio: float, error: float) -> Diagnostic:
    figure = f"the part of the readings that no state and no w can explain has {ratio:.3g} times the variance R allows"
    if ratio < max(1.3, 1 + 5 * error):
        return Diagnostic(True, ratio, f"The sensors agree with each other and with the model: {figure}.")
    return failure(
        ratio,
        f"The sensors disagree with each other or with the model: {figure}. The density is then biased.",
        remedy=(
            "Check each sensor's row of H, its mean and its variance, and whether ",
            Option("noise_gain"),
            " lacks a source.",
        ),
    )


def precision(share: float) -> Diagnostic:
    if share < _ROUNDING:
        return Diagnostic(True, share, "The measurements have digits enough for their size.")
    return failure(
        share,
        f"The measurements are so large that floating-point rounding makes up about {min(share, 1):.0%} of the "
        "residues' variance, which widens the density.",
        remedy="Record them as float64, or subtract an offset before they are stored.",
    )


def outliers(mdm: Mdm, glitches: Glitches) -> Diagnostic:
    if not glitches.steps:
        return Diagnostic(True, 0, "No residue stands apart from the others.")
    if glitches.crowd:
        count = named = glitches.other_far.count
    else:
        count, named = len(glitches.found.numbers), len(glitches.steps)
    fate = "left out of" if mdm.left_out else "too many to be left out of"
    return failure(
        count,
        f"{count:,} residue(s) are outliers, far outside the range of the others, ",
        places(glitches.steps, named),
        f". They are {fate} the mean and covariance.",
        remedy="If they come from bad readings, mark those as missing (NaN).",
    )
