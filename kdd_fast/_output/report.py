"""The report: one HTML page that needs no other file, no network and no script."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.atomic import FilePath, write_atomically
from .._messages import InputError, Message
from .._result.result import LogDigest, ResidueFit, Result
from .._trust.filter_data import Timeline
from .._trust.intervals import Intervals
from . import figures, timeline
from .bounds_record import Shown, bounds_record
from .markup import page, picture, table, tag
from .panels import NamedAxis
from .text import Names, axis_names

# By the density's dimensions. A refit costs more in each, and fewer refits only make the band wider.
_REPLICATES, _FEWEST_REPLICATES = {1: 30, 2: 12}, 5
_CHECKS = {
    "visible": "Large enough to see",
    "sensor": "Sensor noise as stated",
    "sensor_shape": "Sensor tails as stated",
    "steady": "Steady over the log",
    "white": "White",
    "full_rank": "Fills its dimensions",
    "outliers": "No outliers",
    "on_grid": "On the grid",
    "cells": "Cells fine enough",
    "covariance": "Q agrees with the density",
    "parity": "Sensors agree",
    "precision": "Digits enough",
    "grain": "No repeated readings",
    "fit": "Fits the residues",
    "shape": "The log shows the shape",
    "separable": "The noises can be told apart",
    "calibrated": "Predictions are calibrated",
    "independent": "Predictions miss independently",
}


def _place(value: float, marginal: NamedAxis) -> str:
    """Return a value of w with so many digits that a large mean does not hide the spread."""
    offset = abs(marginal.density.mean()[0]) / marginal.density.cov()[0, 0] ** 0.5
    return f"{value:.{4 + int(np.log10(max(offset, 1)))}g}"


def _verdict(estimate: Result) -> list[str]:
    dropped = [f"{count:,} ({cause.replace('_', ' ')})" for cause, count in estimate.dropped.items() if count]
    source = f"Method {estimate.method}, from {estimate.n_residues:,} {'readings' if estimate.learned else 'residues'}."
    parts = [tag("p", f"{source} Dropped: {', '.join(dropped)}." if dropped else source)]
    if not estimate.warnings:
        passed = f"All {len(estimate.diagnostics)} checks of the method's assumptions passed."
        return [*parts, f'<div class="verdict"><p><b>No warnings.</b> {passed}</p></div>']
    items = "".join(tag("li", message) for message in estimate.warnings)
    heading = f"Read {'this warning' if len(estimate.warnings) == 1 else 'these warnings'} before you use the density."
    return [*parts, f'<div class="verdict doubt"><p><b>{heading}</b></p><ul>{items}</ul></div>']


def _density(estimate: Result, marginals: list[NamedAxis]) -> list[str]:
    band = (
        "The band holds the estimate's variation from log to log, point by point. It leaves out the blur of detail "
        "finer than the resolution, and errors in the model or the stated sensor noise."
        if marginals[0].intervals
        else "There is no band: it needs the log's summary, which a loaded result does not hold."
    )
    parts = [
        tag("h2", "Density and tails"),
        picture("The density of each component, and its tails", figures.densities, estimate, marginals),
        tag("p", f"The best Gaussian has the density's mean and variance: it is what a Kalman filter assumes. {band}"),
    ]
    if len(marginals) > 1:
        text = (
            "From dark to light, the shades hold 25, 50, 75, 90 and 99% of the mass. The dashed ellipse holds 90% of "
            "the best Gaussian's."
        )
        parts += [
            tag("h2", "Joint density"),
            picture("The joint density of pairs of components", figures.joints, estimate.density, marginals),
            tag("p", text if len(marginals) <= 4 else f"{text} These are the most correlated pairs."),
        ]
    return parts


def _numbers(estimate: Result, marginals: list[NamedAxis]) -> list[str]:
    def row(marginal: NamedAxis, resolution: float) -> list[Any]:
        density, variance = marginal.density, marginal.density.cov()[0, 0]
        skew, kurtosis = (density.moment(order, central=True) / variance ** (order / 2) for order in (3, 4))
        shape = [f"{round(value, 2) + 0.0:.2f}" for value in (skew, kurtosis - 3)]
        places = [density.mean()[0], *density.ppf([0.01, 0.5, 0.99])]
        mean, *quantiles = (_place(place, marginal) for place in places)
        return [marginal.name, mean, variance**0.5, *shape, *quantiles, resolution]

    names = [marginal.name for marginal in marginals]
    header = ["", "Mean", "Std. dev.", "Skewness", "Excess kurtosis", "1%", "Median", "99%", "Resolution"]
    of_density = [
        tag("h2", "Numbers"),
        tag(
            "p", "Those of the density. The resolution is the width of the finest detail that this much data can show."
        ),
        table(header, map(row, marginals, estimate.resolution)),
    ]
    if estimate.learned is not None:
        return of_density
    return [
        *of_density,
        tag(
            "p",
            "The mean and covariance Q straight from the residues (the measurement difference method). They need no "
            "density and are unbiased, so Q need not be positive definite.",
        ),
        table(
            ["", "Mean", *(f"Q: {name}" if len(names) > 1 else "Q" for name in names)],
            ([name, mean, *cov] for name, mean, cov in zip(names, estimate.mean, estimate.cov, strict=True)),
        ),
    ]


def _overbound_cells(found: dict[str, float] | None, marginal: NamedAxis) -> list[Any]:
    if found is None:
        return ["none"] * 5
    return [_place(value, marginal) if name.endswith("mean") else value for name, value in found.items()]


def _bounds(bounds: Shown, marginals: list[NamedAxis]) -> list[str]:
    heading = tag("h2", "Bounds")
    if isinstance(bounds, Message):
        return [heading, tag("p", bounds)]
    record, names = bounds_record(bounds), [marginal.name for marginal in marginals]
    limits = [
        [
            f"{_place(low, marginal)} to {_place(high, marginal)}"
            for (low, high), marginal in zip(pairs, marginals, strict=True)
        ]
        for pairs in record["quantiles"].values()
    ]
    overbounds = [
        [f"{marginal.name}, {kind}", *_overbound_cells(record[key][axis], marginal)]
        for axis, marginal in enumerate(marginals)
        for kind, key in (("paired", "overbound"), ("tails only", "tail_overbound"))
    ]
    return [
        heading,
        picture("Limits on the tail probabilities of each component", figures.tail_bounds, marginals, bounds),
        tag(
            "p",
            f"In at least {100 * bounds.confidence:g}% of logs the true distribution lies within all these limits at "
            "once, whatever its shape, if the model and the sensor noise are as stated. They level off at the rarest "
            "tail that a log of this length can show.",
        ),
        table(["Quantile", *(f"{100 * level:g}%" for level in record["quantiles"])], zip(names, *limits, strict=True)),
        tag(
            "p",
            "Gaussian overbounds. The distribution function of w lies between those of the paired left and right "
            "Gaussians, which are drawn above. For the tails only, each holds on its own side of the median. Nothing "
            "is claimed of values rarer than the probability shown.",
        ),
        table(["", "Left mean", "Left sigma", "Right mean", "Right sigma", "Holds down to"], overbounds),
    ]


def _fit(fits: list[ResidueFit] | None, names: list[str]) -> list[str]:
    parts = [tag("h2", "Fit to the residues")]
    if not fits:
        return [*parts, tag("p", "This result does not hold its residues' counts.")]
    text = (
        "A residue is what the log shows of the process noise, with sensor noise mixed in. The line is what the "
        "estimate predicts for the residues. It should follow the bars, up to their scatter."
    )
    return [*parts, picture("Observed and predicted residues", figures.residue_fits, names, fits), tag("p", text)]


def _tuning(estimate: Result) -> list[str]:
    parts = [tag("h2", "Tuning")]
    if estimate.tuning is None:
        parts.append(tag("p", "Nothing was tuned, so there is no curve."))
    else:
        blended = estimate.tuning.parameter == "candidate"
        text = "Blue candidates are used, with the share shown." if blended else "A lower score is better."
        parts += [picture("The scores behind the choice of settings", figures.tuning, estimate), tag("p", text)]
    settings = [(name.replace("_", " "), value) for name, value in estimate.parameters.items() if name != "scores"]
    return [*parts, table(["Setting", "Value"], settings, "words")]


def _learned(estimate: Result, names: list[str]) -> list[str]:
    learned, score = estimate.learned, estimate.score
    if learned is None or score is None:
        return []
    sensors = [f"sensor {i}" for i in range(len(learned.R))]
    usual = "" if learned._statement == "none" else " R is for a row with the usual stated sigmas."
    return [
        tag("h2", "What was learned"),
        f"<ul>{''.join(tag('li', sentence) for sentence in learned.description)}</ul>",
        tag("h2", "Score"),
        tag("p", f"{score.message} A gain of g is worth predictions that are exp(g) times sharper."),
        tag("p", f"These are the best Q and R for a plain Kalman filter.{usual}"),
        *(
            table([title, *labels], ([label, *row] for label, row in zip(labels, matrix, strict=True)))
            for title, labels, matrix in (("Q", names, learned.Q), ("R", sensors, learned.R))
        ),
    ]


def _sensor_noise(estimate: Result) -> list[str]:
    axes = figures.sensor_axes(estimate)
    if not axes:
        return []
    return [tag("h2", "Sensor noise"), picture("The density of each sensor's noise", figures.densities, estimate, axes)]


def _timeline(log: Timeline | None) -> list[str]:
    if log is None:
        return []
    sensors = [f"sensor {i}" for i in range(log.z.shape[1])]
    text = (
        "Under each sensor's readings is the deviation of w that the smoother finds there, over that of the whole "
        "log, and that of v if its terms last. An outlier is a reading that it puts down to a brief, wide term of v."
    )
    drawn = picture("The log, with its regimes and outliers", timeline.draw, log, sensors)
    return [tag("h2", "The log over time"), drawn, tag("p", text)]


def _checks(estimate: Result) -> list[str]:
    rows = [
        (_CHECKS.get(name, name.replace("_", " ").capitalize()), "passed" if check.passed else "FAILED", check.message)
        for name, check in sorted(estimate.diagnostics.items(), key=lambda item: item[1].passed)
    ]
    return [tag("h2", "Checks"), table(["Assumption", "Result", "Finding"], rows, "words")]


def report(
    estimate: Result,
    digest: LogDigest,
    bounds: Shown,
    bootstrap: Callable[[int], Intervals] | None,
    path: FilePath,
    names: Names,
    title: str | None,
) -> None:
    labels = axis_names(names, estimate.density.ndim)
    if not isinstance(title := "Process noise" if title is None else title, str):
        raise InputError(f"title must be a string, not {title!r}.")
    with write_atomically(path) as file:  # first, so that a bad path fails before the bootstrap
        replicates = _REPLICATES.get(estimate.density.ndim, _FEWEST_REPLICATES)
        intervals = None if bootstrap is None else bootstrap(replicates)
        marginals = NamedAxis.all_of(estimate.density, labels, intervals)
        sections = [
            *_verdict(estimate),
            *_learned(estimate, labels),
            *_density(estimate, marginals),
            *_sensor_noise(estimate),
            *_timeline(digest.timeline),
            *_numbers(estimate, marginals),
            *_bounds(bounds, marginals),
            *([] if digest.timeline else [*_fit(digest.residue_fits, labels), *_tuning(estimate)]),
            *_checks(estimate),
        ]
        file.write(page(title, sections).encode())
