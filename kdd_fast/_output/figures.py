"""Charts laid out as figures. Each function fills an empty figure and sets its size."""

import io
import warnings
from collections.abc import Callable
from itertools import combinations
from math import ceil
from typing import Any

from .._base.optional import needing
from .._density.base import Density
from .._messages import InputError
from .._result.result import ResidueFit, Result
from .._trust.intervals import Intervals
from .text import Names, axis_names

with needing("matplotlib", "A plot or a report", '"kdd-fast[plot]"'):
    from matplotlib import style
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from . import panels
    from .panels import NamedAxis

_WIDTH = 9.6  # inches


def _axes(figure: Figure, count: int, columns: int, height: float = 3.0) -> list[Axes]:
    rows = ceil(count / columns)
    figure.set_size_inches(_WIDTH, rows * height + 0.4)
    figure.set_layout_engine("constrained")
    return [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def _legend(figure: Figure) -> None:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if handles:
        legend = figure.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False)
        for text in legend.get_texts():
            text.set(parse_math=False, usetex=False)


def densities(figure: Figure, estimate: Result, marginals: list[NamedAxis]) -> None:
    """Draw a row for each component: its density, and its tails."""
    axes = _axes(figure, 2 * len(marginals), 2, 3.4 if len(marginals) == 1 else 2.5)
    for marginal, left, right in zip(marginals, axes[::2], axes[1::2], strict=True):
        panels.density(left, marginal)
        panels.tails(right, marginal, estimate.n_residues)
    _legend(figure)


def pairs_of(density: Density, most: int = 6) -> list[tuple[int, int]]:
    """Return the pairs of axes to draw: all of them, or the most correlated."""
    cov = density.cov()
    ranked = sorted(
        combinations(range(density.ndim), 2), key=lambda p: -(cov[p] ** 2) / cov[p[0], p[0]] / cov[p[1], p[1]]
    )
    return sorted(ranked[:most])


def joints(figure: Figure, density: Density, marginals: list[NamedAxis]) -> None:
    pairs = pairs_of(density)
    axes = _axes(figure, len(pairs), min(len(pairs), 3), 4.4 if len(pairs) == 1 else 2.9)
    for ax, (i, j) in zip(axes, pairs, strict=True):
        panels.joint(ax, density.marginal([i, j]), marginals[i], marginals[j])
        ax.set_box_aspect(1)


def residue_fits(figure: Figure, names: list[str], fits: list[ResidueFit]) -> None:
    axes = _axes(figure, 2 * len(fits), 2, 3.0 if len(fits) == 1 else 2.3)
    for i, ax in enumerate(axes):
        panels.residue_fit(ax, names[i // 2], fits[i // 2], log=i % 2 == 1)
    _legend(figure)


def tuning(figure: Figure, estimate: Result) -> None:
    rows = len(estimate.parameters["scores"]) if estimate.tuning and estimate.tuning.parameter == "candidate" else 10
    panels.tuning(_axes(figure, 1, 1, 0.6 + 0.24 * rows)[0], estimate)
    _legend(figure)


def svg(draw: Callable[..., None], *arguments: Any) -> bytes:
    """Return what `draw(figure, *arguments)` draws, whatever the user's style and backend."""
    file = io.BytesIO()
    with style.context(["default", {"svg.fonttype": "none", "svg.hashsalt": "kdd"}]), warnings.catch_warnings():
        # Text stays text, so the browser's fonts draw it.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure()
        draw(figure, *arguments)
        figure.savefig(file, format="svg", metadata={"Date": None})
    return file.getvalue()


def plot(estimate: Result, names: Names, intervals: Intervals | None) -> Figure:
    from matplotlib import pyplot

    density = estimate.density
    if intervals is not None and not (isinstance(intervals, Intervals) and intervals._estimate is density):
        raise InputError(f"intervals must come from this result's intervals(), and {intervals!r} does not.")
    marginals = NamedAxis.all_of(density, axis_names(names, density.ndim), intervals)
    figure = pyplot.figure()
    if density.ndim == 1:
        densities(figure, estimate, marginals)
    else:
        axes = _axes(figure, max(density.ndim, 3), 2 if density.ndim == 4 else 3)
        for ax, marginal in zip(axes, marginals, strict=False):
            panels.density(ax, marginal)
        if density.ndim == 2:
            panels.joint(axes[2], density, *marginals)
        _legend(figure)
    if estimate.warnings:
        figure.suptitle(f"{len(estimate.warnings)} warning(s): read them before you use this density", color=panels.RED)
    return figure
