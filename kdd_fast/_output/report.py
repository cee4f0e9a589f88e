"""The report: one HTML page that needs no other file, no network and no script."""

import base64
from collections.abc import Callable, Iterable
from html import escape
from typing import Any

import numpy as np

from .._base.atomic import FilePath, write_atomically
from .._messages import InputError, Message
from .._result.result import LogDigest, ResidueFit, Result
from .._trust.filter_data import Timeline
from .._trust.intervals import Intervals
from .._version import __version__
from . import figures, timeline
from .bounds_record import Shown, bounds_record
from .panels import NamedAxis
from .text import Names, axis_names, visible

# By the density's dimensions. A refit costs more in each, and fewer refits only make the band wider.
_REPLICATES, _FEWEST_REPLICATES = {1: 30, 2: 12}, 5
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2128; background: #fff; max-width: 60rem; margin: 2rem auto;
  padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.7rem; margin-bottom: 0; }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #d5d9de; break-after: avoid; }
img { width: 100%; }
.table { overflow-x: auto; margin: 1rem 0; }
table { border-collapse: collapse; font-size: .92rem; font-variant-numeric: tabular-nums; }
th, td { padding: .3rem .6rem; border-bottom: 1px solid #eceef1; text-align: left; vertical-align: top;
  overflow-wrap: normal; }
th { font-weight: 600; max-width: 12rem; overflow-wrap: break-word; }
.numbers td { white-space: nowrap; }
.numbers td, .numbers thead th { text-align: right; }
.verdict { padding: .1rem 1rem; border-left: 5px solid #2e7d32; background: #eef7ee; }
.verdict.doubt { border-color: #b3261e; background: #fdf0ef; }
footer { color: #59636e; font-size: .85rem; margin-top: 2rem; }
"""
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


def _tag(name: str, text: str) -> str:
    return f"<{name}>{escape(visible(text))}</{name}>"


def _words(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return _words(value.item() if value.size == 1 else value.tolist())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_words, value))}]"
    if isinstance(value, dict):
        return "; ".join(f"{key}: {_words(item)}" for key, item in value.items())
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return "unknown" if np.isnan(value) else f"{value:.4g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def _place(value: float, marginal: NamedAxis) -> str:
    """Return a value of w with so many digits that a large mean does not hide the spread."""
    offset = abs(marginal.density.mean()[0]) / marginal.density.cov()[0, 0] ** 0.5
    return f"{value:.{4 + int(np.log10(max(offset, 1)))}g}"


def _table(header: list[str], rows: Iterable[Iterable[Any]], kind: str = "numbers") -> str:
    """Return a table whose first column names its rows."""
    head = "".join(_tag("th", text) for text in header)
    body = "".join(
        f"<tr>{''.join(_tag('td' if i else 'th', _words(cell)) for i, cell in enumerate(row))}</tr>" for row in rows
    )
    return f'<div class="table {kind}"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'


def _picture(description: str, draw: Callable[..., None], *arguments: Any) -> str:
    content = base64.b64encode(figures.svg(draw, *arguments)).decode()
    return f'<img alt="{description}" src="data:image/svg+xml;base64,{content}">'


def _verdict(estimate: Result) -> list[str]:
    dropped = [f"{count:,} ({cause.replace('_', ' ')})" for cause, count in estimate.dropped.items() if count]
    source = f"Method {estimate.method}, from {estimate.n_residues:,} {'readings' if estimate.learned else 'residues'}."
    parts = [_tag("p", f"{source} Dropped: {', '.join(dropped)}." if dropped else source)]
    if not estimate.warnings:
        passed = f"All {len(estimate.diagnostics)} checks of the method's assumptions passed."
        return [*parts, f'<div class="verdict"><p><b>No warnings.</b> {passed}</p></div>']
    items = "".join(_tag("li", message) for message in estimate.warnings)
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
        _tag("h2", "Density and tails"),
        _picture("The density of each component, and its tails", figures.densities, estimate, marginals),
        _tag("p", f"The best Gaussian has the density's mean and variance: it is what a Kalman filter assumes. {band}"),
    ]
    if len(marginals) > 1:
        text = (
            "From dark to light, the shades hold 25, 50, 75, 90 and 99% of the mass. The dashed ellipse holds 90% of "
            "the best Gaussian's."
        )
        parts += [
            _tag("h2", "Joint density"),
            _picture("The joint density of pairs of components", figures.joints, estimate.density, marginals),
            _tag("p", text if len(marginals) <= 4 else f"{text} These are the most correlated pairs."),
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
        _tag("h2", "Numbers"),
        _tag(
            "p", "Those of the density. The resolution is the width of the finest detail that this much data can show."
        ),
        _table(header, map(row, marginals, estimate.resolution)),
    ]
    if estimate.learned is not None:
        return of_density
    return [
        *of_density,
        _tag(
            "p",
            "The mean and covariance Q straight from the residues (the measurement difference method). They need no "
            "density and are unbiased, so Q need not be positive definite.",
        ),
        _table(
            ["", "Mean", *(f"Q: {name}" if len(names) > 1 else "Q" for name in names)],
            ([name, mean, *cov] for name, mean, cov in zip(names, estimate.mean, estimate.cov, strict=True)),
        ),
    ]


def _overbound_cells(found: dict[str, float] | None, marginal: NamedAxis) -> list[Any]:
    if found is None:
        return ["none"] * 5
    return [_place(value, marginal) if name.endswith("mean") else value for name, value in found.items()]


def _bounds(bounds: Shown, marginals: list[NamedAxis]) -> list[str]:
    heading = _tag("h2", "Bounds")
    if isinstance(bounds, Message):
        return [heading, _tag("p", bounds)]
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
        _picture("Limits on the tail probabilities of each component", figures.tail_bounds, marginals, bounds),
        _tag(
            "p",
            f"In at least {100 * bounds.confidence:g}% of logs the true distribution lies within all these limits at "
            "once, whatever its shape, if the model and the sensor noise are as stated. They level off at the rarest "
            "tail that a log of this length can show.",
        ),
        _table(["Quantile", *(f"{100 * level:g}%" for level in record["quantiles"])], zip(names, *limits, strict=True)),
        _tag(
            "p",
            "Gaussian overbounds. The distribution function of w lies between those of the paired left and right "
            "Gaussians, which are drawn above. For the tails only, each holds on its own side of the median. Nothing "
            "is claimed of values rarer than the probability shown.",
        ),
        _table(["", "Left mean", "Left sigma", "Right mean", "Right sigma", "Holds down to"], overbounds),
    ]


def _fit(fits: list[ResidueFit] | None, names: list[str]) -> list[str]:
    parts = [_tag("h2", "Fit to the residues")]
    if not fits:
        return [*parts, _tag("p", "This result does not hold its residues' counts.")]
    text = (
        "A residue is what the log shows of the process noise, with sensor noise mixed in. The line is what the "
        "estimate predicts for the residues. It should follow the bars, up to their scatter."
    )
    return [*parts, _picture("Observed and predicted residues", figures.residue_fits, names, fits), _tag("p", text)]


def _tuning(estimate: Result) -> list[str]:
    parts = [_tag("h2", "Tuning")]
    if estimate.tuning is None:
        parts.append(_tag("p", "Nothing was tuned, so there is no curve."))
    else:
        blended = estimate.tuning.parameter == "candidate"
        text = "Blue candidates are used, with the share shown." if blended else "A lower score is better."
        parts += [_picture("The scores behind the choice of settings", figures.tuning, estimate), _tag("p", text)]
    settings = [(name.replace("_", " "), value) for name, value in estimate.parameters.items() if name != "scores"]
    return [*parts, _table(["Setting", "Value"], settings, "words")]


def _learned(estimate: Result, names: list[str]) -> list[str]:
    learned, score = estimate.learned, estimate.score
    if learned is None or score is None:
        return []
    sensors = [f"sensor {i}" for i in range(len(learned.R))]
    usual = "" if learned._statement == "none" else " R is for a row with the usual stated sigmas."
    return [
        _tag("h2", "What was learned"),
        f"<ul>{''.join(_tag('li', sentence) for sentence in learned.description)}</ul>",
        _tag("h2", "Score"),
        _tag("p", f"{score.message} A gain of g is worth predictions that are exp(g) times sharper."),
        _tag("p", f"These are the best Q and R for a plain Kalman filter.{usual}"),
        *(
            _table([title, *labels], ([label, *row] for label, row in zip(labels, matrix, strict=True)))
            for title, labels, matrix in (("Q", names, learned.Q), ("R", sensors, learned.R))
        ),
    ]


def _sensor_noise(estimate: Result) -> list[str]:
    axes = figures.sensor_axes(estimate)
    if not axes:
        return []
    return [
        _tag("h2", "Sensor noise"),
        _picture("The density of each sensor's noise", figures.densities, estimate, axes),
    ]


def _timeline(log: Timeline | None) -> list[str]:
    if log is None:
        return []
    sensors = [f"sensor {i}" for i in range(log.z.shape[1])]
    text = (
        "Under each sensor's readings is the deviation of w that the smoother finds there, over that of the whole "
        "log, and that of v if its terms last. An outlier is a reading that it puts down to a brief, wide term of v."
    )
    picture = _picture("The log, with its regimes and outliers", timeline.draw, log, sensors)
    return [_tag("h2", "The log over time"), picture, _tag("p", text)]


def _checks(estimate: Result) -> list[str]:
    rows = [
        (_CHECKS.get(name, name.replace("_", " ").capitalize()), "passed" if check.passed else "FAILED", check.message)
        for name, check in sorted(estimate.diagnostics.items(), key=lambda item: item[1].passed)
    ]
    return [_tag("h2", "Checks"), _table(["Assumption", "Result", "Finding"], rows, "words")]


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
        lines = [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            _tag("title", title),
            f"<style>{_STYLE}</style>\n</head>\n<body>",
            _tag("h1", title),
            *_verdict(estimate),
            *_learned(estimate, labels),
            *_density(estimate, marginals),
            *_sensor_noise(estimate),
            *_timeline(digest.timeline),
            *_numbers(estimate, marginals),
            *_bounds(bounds, marginals),
            *([] if digest.timeline else [*_fit(digest.residue_fits, labels), *_tuning(estimate)]),
            *_checks(estimate),
            _tag("footer", f"Written by kdd_fast {__version__}."),
            "</body>\n</html>\n",
        ]
        file.write("\n".join(lines).encode())
